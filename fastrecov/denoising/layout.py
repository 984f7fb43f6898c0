"""The former home of these names."""

from fastrecov.engine.layout import Layout as Layout
from fastrecov.engine.layout import arranged as arranged
