"""Fits over a whole window, for data whose spectrum is a few lines."""
