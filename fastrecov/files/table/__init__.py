"""Tables of text: the columns of values are a batch of signals, and all else is copied."""

from fastrecov.files.table.checking import probes, reopen
from fastrecov.files.table.columns import create, read
from fastrecov.files.table.sheet import looks_like_table

__all__ = ["create", "looks_like_table", "probes", "read", "reopen"]
