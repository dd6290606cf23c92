"""CSV, TSV and plain columns, as people and spreadsheets save them."""

from .dates import as_dates
from .layout import Dialect
from .reader import Series, read_matrix, read_series
from .writer import encode

__all__ = ["Dialect", "Series", "as_dates", "encode", "read_matrix", "read_series"]
