"""Tables as people and spreadsheets save them.

A line that looks unlike its neighbours is never used or dropped in silence. `splitting` cuts text
into rows, `layout` gives each row a verdict, `matrix` and `columns` take the rows of data, and
`oddities` looks for values that don't belong. All of them write in one `Ledger`. `meaning` says
what a column holds, for these and for `frames` alike.
"""

from .columns import read_columns
from .dates import as_dates
from .frames import frame_columns, frame_names
from .matrix import read_matrix
from .records import Column, Columns, Dialect, Grid, LeftOut, Levels, Matrix, Meaning, Notes, Series
from .splitting import Text, sheet_row
from .writer import encode

__all__ = [
    "Column",
    "Columns",
    "Dialect",
    "Grid",
    "LeftOut",
    "Levels",
    "Matrix",
    "Meaning",
    "Notes",
    "Series",
    "Text",
    "as_dates",
    "encode",
    "frame_columns",
    "frame_names",
    "read_columns",
    "read_matrix",
    "sheet_row",
]
