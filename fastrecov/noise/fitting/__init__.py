"""Finding a model of the noise from the data, one part at a time."""
