"""Tables of text: the columns of values are a batch of signals, and all else is copied."""

from fastrecov.files.table.checking import reopen
from fastrecov.files.table.columns import create, read
from fastrecov.files.table.sheet import looks_like_table

PROBED_SAMPLES = 1 << 6  # few, since parsing a cell costs more than denoising it

__all__ = ["create", "looks_like_table", "read", "reopen"]
