"""The former home of this name."""

from fastrecov.engine.casting import store as store
