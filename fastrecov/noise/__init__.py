"""Measuring the noise: its level, and whether it is white and the same everywhere."""
