"""Zarr arrays and groups in local folders, in format 2 or 3, OME-Zarr among them."""

from fastrecov.files.zarr_store.checking import reopen
from fastrecov.files.zarr_store.consolidated import tell_groups_above
from fastrecov.files.zarr_store.reading import read
from fastrecov.files.zarr_store.writing import create

__all__ = ["create", "read", "reopen", "tell_groups_above"]
