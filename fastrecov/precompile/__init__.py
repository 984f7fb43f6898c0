"""Compiling kernels before they are needed: for this machine, or for a wheel."""
