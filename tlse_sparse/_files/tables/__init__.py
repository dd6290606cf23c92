"""Tables as people and spreadsheets save them.

A line that looks unlike its neighbours is never used or dropped in silence. `splitting` cuts text
into rows, `layout` gives each row a verdict, `matrix` and `columns` take the rows of data, and
`oddities` looks for values that don't belong. All of them write in one `Ledger`.
"""

from .columns import read_columns, read_series
from .dates import as_dates
from .matrix import read_matrix
from .records import Columns, Dialect, Grid, LeftOut, Levels, Matrix, Notes, Series
from .splitting import Text, sheet_row
from .writer import encode

__all__ = [
    "Columns",
    "Dialect",
    "Grid",
    "LeftOut",
    "Levels",
    "Matrix",
    "Notes",
    "Series",
    "Text",
    "as_dates",
    "encode",
    "read_columns",
    "read_matrix",
    "read_series",
    "sheet_row",
]
