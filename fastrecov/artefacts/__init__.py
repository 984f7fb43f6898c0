"""Samples that do not measure the scene: finding them, and carrying them past the filters."""
