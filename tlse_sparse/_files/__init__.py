"""Matrices in files. `reading` and `writing` choose among the formats, one module each."""

from .reading import read
from .writing import check_output, write

__all__ = ["check_output", "read", "write"]
