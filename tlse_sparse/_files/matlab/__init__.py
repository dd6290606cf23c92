"""MATLAB files, from version 4 to 7.3."""

from .classic import encode, read_classic
from .hdf5 import read_hdf5

__all__ = ["encode", "read_classic", "read_hdf5"]
