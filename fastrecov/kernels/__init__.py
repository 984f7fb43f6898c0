"""Compiled kernels: serial, free of the GIL, and writing into buffers that they are given."""
