"""Write a table, with the shortest digits that read back exactly."""

from collections.abc import Iterator, Sequence

from ..._base.arrays import Array
from ..text import without_controls

_BATCH = 2**14


def _as_text(name: str) -> str:
    """A name that no spreadsheet runs as a formula, and that no terminal obeys."""
    name = without_controls(name).strip()
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "＝", "＋", "－", "＠")) else name


def encode(columns: Sequence[Array], names: Sequence[str], delimiter: str) -> Iterator[bytes]:
    if names:
        # Quoted, or a spreadsheet that splits at semicolons could find a formula inside a name.
        plain = all(name.replace("_", "").isalnum() for name in names)
        cells = (name if plain else '"' + _as_text(name).replace('"', '""') + '"' for name in names)
        yield (delimiter.join(cells) + "\n").encode()
    for start in range(0, len(columns[0]), _BATCH):
        parts = [column[start : start + _BATCH] for column in columns]
        texts = [map(str, part if part.dtype.kind == "M" else part.tolist()) for part in parts]
        yield "".join(delimiter.join(row) + "\n" for row in zip(*texts, strict=True)).encode()
