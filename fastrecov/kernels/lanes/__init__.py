"""A vector of 16 floats, with its FFT and small matrices."""
