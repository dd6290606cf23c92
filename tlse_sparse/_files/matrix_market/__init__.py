"""The Matrix Market format, in all its variants."""

from .reader import BANNER, read
from .writer import encode

__all__ = ["BANNER", "encode", "read"]
