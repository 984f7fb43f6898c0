"""Images and cubes in FITS files, over Astropy's headers."""

from fastrecov.files.fits.checking import reopen
from fastrecov.files.fits.reading import read
from fastrecov.files.fits.writing import create

__all__ = ["create", "read", "reopen"]
