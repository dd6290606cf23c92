"""Parse entries line by line, to take unusual spellings and to say where a fault is."""

import math
import re
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Indices
from ..source import Source
from ..text import quote
from .header import Header

_NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eEdD][+-]?[0-9]++)?")
_INDEX = re.compile(r"\+?[0-9]{1,30}")
# What is left of a line after any run of blanks and comments.
_CONTENT = re.compile(r"(?:\s++|%.*+)*+([^%\n]*+)")


class Entries(NamedTuple):
    """The content of some lines."""

    indices: tuple[Indices, ...]  # from 0; one array for each index on a line
    values: Array


def parse_carefully(source: Source, text: bytes, header: Header, room: int, line: int) -> Entries:
    """Up to `room` entries from the text that follows `line`, or an error that gives the line."""
    decoded = text.decode(errors="replace")
    shape, width, field = header.shape[: header.indices], header.width, header.field
    indices: list[int] = []
    values: list[complex] = []
    for match in _CONTENT.finditer(decoded):
        words = match[1].split(maxsplit=width)
        if not words:
            break
        try:
            if len(values) == room:
                raise ValueError(
                    f"{quote(match[1])} follows the {header.entries:,} entries "
                    "that the header promises"
                )
            if len(words) != width:
                raise ValueError(f"expected {_layout(header)}, not {quote(match[1])}")
            indices.extend(map(_index, words, shape))
            if field == "complex":
                values.append(complex(_value(words[-2], field), _value(words[-1], field)))
            else:
                values.append(1.0 if field == "pattern" else _value(words[-1], field))
        except ValueError as fault:
            line += decoded.count("\n", 0, match.start(1)) + 1
            raise source.error(str(fault), line) from None
    table = np.array(indices, np.int32).reshape(len(values), header.indices)
    return Entries(tuple(table.T), np.array(values, header.dtype))


def _layout(header: Header) -> str:
    names = [[], ["index"], ["row", "column"]][header.indices]
    names += [[], ["value"], ["real part", "imaginary part"]][header.parts]
    return f"one entry on a line ({', '.join(names)})"


def _index(word: str, length: int) -> int:
    if not _INDEX.fullmatch(word):
        raise ValueError(f"{quote(word)} is not an index")
    index = int(word)
    if not 1 <= index <= length:
        raise ValueError(f"index {index} is outside the range 1 to {length}")
    return index - 1


def _value(word: str, field: str) -> float:
    if not _NUMBER.fullmatch(word):
        hint = "; write decimals with a point" if "," in word else ""
        raise ValueError(f"{quote(word)} is not a finite number{hint}")
    value = float(word.lower().replace("d", "e"))
    if math.isinf(value):
        raise ValueError(f"{quote(word)} is too large for double precision")
    if field == "integer" and not value.is_integer():
        raise ValueError(f"{quote(word)} is not an integer; if it is right, call the file 'real'")
    return value
