"""Write a table, with the shortest digits that read back exactly."""

from collections.abc import Iterator, Sequence

from ..._base.arrays import Array
from ..text import without_controls

_BATCH = 2**14


def _as_text(name: str) -> str:
    """A cell that no spreadsheet runs as a formula, and that no terminal obeys.

    It is quoted, or a spreadsheet that splits at semicolons could find a formula inside it.
    """
    name = without_controls(name).strip().replace('"', '""')
    guard = "'" * name.startswith(("=", "+", "-", "@", "＝", "＋", "－", "＠"))
    return f'"{guard}{name}"'


def _cells(values: Array) -> Iterator[str]:
    """Of numbers, dates, or objects that are text."""
    if values.dtype.kind == "O":
        return map(_as_text, values)
    return map(str, values if values.dtype.kind == "M" else values.tolist())


def encode(columns: Sequence[Array], names: Sequence[str], delimiter: str) -> Iterator[bytes]:
    if names:
        plain = all(name.replace("_", "").isalnum() for name in names)
        yield (delimiter.join(names if plain else map(_as_text, names)) + "\n").encode()
    for start in range(0, len(columns[0]), _BATCH):
        texts = [_cells(column[start : start + _BATCH]) for column in columns]
        yield "".join(delimiter.join(row) + "\n" for row in zip(*texts, strict=True)).encode()
