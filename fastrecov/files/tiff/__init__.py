"""TIFF in all its kinds: plain, ImageJ, OME and BigTIFF."""

from fastrecov.files.tiff.checking import reopen
from fastrecov.files.tiff.reading import read
from fastrecov.files.tiff.writing import create

__all__ = ["create", "read", "reopen"]
