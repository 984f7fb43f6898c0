"""HDF5, and the conventions built on it: HSPY, NeXus and EMD. Over h5py."""

from fastrecov.files.hdf5.checking import reopen
from fastrecov.files.hdf5.reading import read
from fastrecov.files.hdf5.writing import create

__all__ = ["create", "read", "reopen"]
