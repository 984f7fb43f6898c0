"""The level of white noise, and doubts that it is white."""
