"""Matrices in files. Each format is one module, listed in `formats`."""

from .formats import check_output, read, write

__all__ = ["check_output", "read", "write"]
