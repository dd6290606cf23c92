"""A whole piece of clean text at once, by a compiled loop. Any doubt leaves it unread."""

import re
from typing import NamedTuple

import numpy as np

from ..._base import kernels
from ..._base.arrays import Array, Indices
from ..._base.kernels.twins import NUMBER, UNWANTED, WORD
from .layout import SUMMARY
from .numbers import is_missing
from .splitting import is_comment

_MARKS = (",", ";", "\t", " ", "|")
_SUMMARY = re.compile(f"^{SUMMARY}", re.MULTILINE)
_REMARK = re.compile(r"#(?!\S)")


class Piece(NamedTuple):
    """By the place of each wanted column. A blank among numbers is NaN."""

    values: dict[int, Array]
    codes: dict[int, Indices]  # of the `words`, and −1 for a number
    words: list[str]


def used(codes: Indices, words: list[str]) -> Indices:
    """The distinct codes of words."""
    return np.flatnonzero(np.bincount(codes[codes >= 0], minlength=len(words)))


def parse(
    text: str, delimiter: str, point: str, size: int, numeric: list[int], textual: list[int]
) -> Piece | None:
    """If each line is a row of `size` cells, with numbers or blanks in the `numeric` ones."""
    if delimiter not in _MARKS or delimiter == point or ("#" in text and _REMARK.search(text)):
        return None
    kinds = bytes(
        NUMBER if j in numeric else WORD if j in textual else UNWANTED for j in range(size)
    )
    if (found := kernels.loops.cells(text.encode(), ord(delimiter), ord(point), kinds)) is None:
        return None
    values, (*codes, leads), words = found[0], found[1], found[2].decode().split("\n")[:-1]
    firsts = [words[i].strip() for i in used(leads, words)]
    if _SUMMARY.search("\n".join(firsts)) or any(map(is_comment, firsts)) or np.isinf(values).any():
        return None
    places = sorted({*numeric, *textual})
    piece = Piece(
        dict(zip(places, values, strict=True)), dict(zip(places, codes, strict=True)), words
    )
    odd = (words[i] for j in numeric for i in used(piece.codes[j], words))
    return piece if all(map(is_missing, odd)) else None
