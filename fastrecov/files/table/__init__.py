"""CSV and TSV: the columns of values are a batch of signals, and all else is copied as it was."""

from fastrecov.files.table.columns import create, read

__all__ = ["create", "read"]
