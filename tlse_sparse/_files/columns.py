"""Some columns of a table, by name or by number."""

from collections.abc import Collection

from . import tables
from .paths import reporting
from .source import open_source
from .tables import Columns, Dialect


def read_columns(
    label: str,
    dialect: Dialect,
    wanted: list[str],
    *,
    labels: Collection[str] = (),
    numbers: Collection[str] = (),
    sheet: str | None = None,
) -> Columns:
    """The wanted columns, without the rows in which one of them is blank."""
    with reporting("read", label), open_source(label) as source:
        return tables.read_columns(source, dialect, wanted, labels, numbers)
