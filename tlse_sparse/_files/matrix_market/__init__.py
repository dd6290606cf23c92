"""The Matrix Market format, in all its variants."""

from .reader import read
from .writer import encode

__all__ = ["encode", "read"]
