"""A `Denoiser` that 0.1.0 pickled looks for its `Settings` in this module."""

from fastrecov.denoising.settings import Settings as Settings
