"""CSV, TSV and plain columns, as people and spreadsheets save them."""

from .dates import as_dates
from .layout import Dialect
from .reader import read_columns, read_matrix, read_series
from .records import Columns, LeftOut, Levels, Notes, Series
from .writer import encode

__all__ = [
    "Columns",
    "Dialect",
    "LeftOut",
    "Levels",
    "Notes",
    "Series",
    "as_dates",
    "encode",
    "read_columns",
    "read_matrix",
    "read_series",
]
