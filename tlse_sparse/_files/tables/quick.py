"""A whole piece of clean text at once, by a compiled parser. Any doubt leaves it unread."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base import kernels
from ..._base.arrays import Array
from .layout import SUMMARY
from .records import BLANKS

_SUMMARY_ROW = re.compile(rf'\n[ \t",;|]*+(?=[^-0-9]){SUMMARY}')
_MARKS = (",", ";", "\t", " ", "|")
_BLANK_CELLS = ("", "NA")


def parse_numbers(piece: str, delimiter: str, size: int) -> Array | None:
    """Rows of `size` finite numbers and nothing else."""
    if not (piece.isascii() and delimiter in _MARKS):
        return None
    values = kernels.loops.decimals(piece.encode(), ord(delimiter), size)
    return values if values is not None and np.isfinite(values).all() else None


def parse(
    piece: str, delimiter: str, size: int, numeric: list[int], textual: list[int]
) -> NDArray[Any] | None:
    """A record for each line, with a field for each of `size` cells, and NaN for a blank."""
    quotes = '"' in piece
    if "#" in piece or ("%" in piece and re.search(r'(?m)^[ \t"]*%', piece)):
        return None
    if quotes and (delimiter == BLANKS or not _is_plainly_quoted(piece, delimiter)):
        return None
    if size > len(numeric) and _SUMMARY_ROW.search("\n" + piece):
        return None
    # A column that is not wanted is cut to one letter.
    kinds = ["f8" if j in numeric else "O" if j in textual else "U1" for j in range(size)]
    form = np.dtype([(str(j), kind) for j, kind in enumerate(kinds)])
    records = _load(piece, delimiter, form)
    if records is None and delimiter != BLANKS and not quotes:
        if f"\n{delimiter * (size - 1)}\n" in f"\n{piece}":  # an empty row is no row of blanks
            return None
        records = _load(_with_nan(piece, delimiter), delimiter, form)
    if records is None or any(np.isinf(records[str(j)]).any() for j in numeric):
        return None
    return records


def _load(piece: str, delimiter: str, form: np.dtype[Any]) -> NDArray[Any] | None:
    lines = piece.split("\n")[:-1]
    if not lines[0].strip():  # NumPy would warn of a piece with no rows
        return None
    between = None if delimiter == BLANKS else delimiter
    try:
        records = np.loadtxt(lines, form, comments=None, delimiter=between, quotechar='"', ndmin=1)
    except ValueError:
        return None
    return records if len(records) == len(lines) else None


def _is_plainly_quoted(piece: str, delimiter: str) -> bool:
    """Whether each pair of quotes encloses a whole cell, on one line."""
    mark = re.escape(delimiter)
    return bool(re.fullmatch(rf'(?:[^"]*+(?<![^{mark}\n])"[^"\n]*+"[{mark}\n])*+[^"]*+', piece))


def _with_nan(piece: str, delimiter: str) -> str:
    text = "\n" + piece
    for cell in _BLANK_CELLS:
        # Twice between delimiters, since neighbouring blanks share one.
        for left, right in [("\n", delimiter), (delimiter, "\n"), *[(delimiter, delimiter)] * 2]:
            text = text.replace(left + cell + right, f"{left}nan{right}")
    return text[1:]
