"""Cutting large arrays into tiles, and running the pieces on threads or Dask."""
