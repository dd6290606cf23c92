"""The banner and the size line, and the limits on what they may claim."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.memory import fits
from ..contents import MAX_DIMENSION, MAX_ENTRIES
from ..source import Source
from ..text import pieces, quote

MAX_PADDING = 2**24
BYTES_PER_ENTRY = 200

_LINE = re.compile(rb"\s*+(.+)\n")
# One match passes a whole run of comments, since a file may hold millions.
_LINE_AFTER_COMMENTS = re.compile(rb"(?:\s++|\xc2\xa0|%.*+)*+(.+)\n")
_EXAMPLE = "'%%MatrixMarket matrix coordinate real general'"
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_QUALIFIERS = (
    ("matrix", "vector"),
    ("coordinate", "array"),
    ("real", "double", "complex", "integer", "unsigned-integer", "pattern"),
    tuple(_MIRRORS),
)


@dataclass(frozen=True)
class Header:
    """What a file says of itself."""

    shape: tuple[int, ...]  # one length for a vector
    indices: int  # on each line of entries: none in a dense file
    field: str  # "real", "complex", "integer" or "pattern"
    mirror: int  # the factor from an entry to its mirror image: 0 in a general file
    entries: int
    line: int  # of the sizes
    hermitian: bool = False  # a mirror image is a conjugate too

    @property
    def parts(self) -> int:
        """How many numbers make a value."""
        return {"pattern": 0, "complex": 2}.get(self.field, 1)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(complex if self.field == "complex" else float)

    def image(self, values: Array) -> Array:
        """What stands across the diagonal from these."""
        return values.conj() if self.hermitian else -values if self.mirror < 0 else values

    @property
    def width(self) -> int:
        """How many numbers make an entry."""
        return self.indices + self.parts


def is_padded(length: int, entries: int) -> bool:
    """Whether this much text is too much for so few entries, as in a decompression bomb."""
    return length > MAX_PADDING + BYTES_PER_ENTRY * entries


def read_header(source: Source) -> tuple[Header, Iterator[bytes]]:
    """The header, and the pieces of text that follow it."""
    qualifiers: list[str] = []
    line = length = 0
    remaining = pieces(source)
    for piece in remaining:
        position = 0
        while match := (_LINE_AFTER_COMMENTS if qualifiers else _LINE).match(piece, position):
            line += piece.count(b"\n", position, match.end())
            text, position = match[1].decode(errors="replace").strip(), match.end()
            if not qualifiers:
                qualifiers = _banner(source, text, line)
            else:
                header = _sizes(source, qualifiers, text, line)
                _check_limits(source, header)
                return header, chain([piece[position:]], remaining)
        line += piece.count(b"\n", position)
        length += len(piece)
        if is_padded(length, 0):
            raise source.error(f"no sizes within the limit of {MAX_PADDING // 2**20} MiB", line)
    if not qualifiers:
        raise source.error("the file is empty")
    raise source.error("the file ends before the line that gives its sizes", line)


def _banner(source: Source, text: str, line: int) -> list[str]:
    match = re.match(r"%+\s*matrixmarket(?!\S)", text, re.IGNORECASE)
    if not match:
        raise source.error(
            f"not a Matrix Market file: it starts with {quote(text)}, not a line like {_EXAMPLE}",
            line,
        )
    words = text[match.end() :].lower().split(maxsplit=4)
    if len(words) != 4:
        raise source.error(f"the banner needs four words after its first, like {_EXAMPLE}", line)
    for word, known in zip(words, _QUALIFIERS, strict=True):
        if word not in known:
            raise source.error(f"{quote(word)} should be one of: {', '.join(known)}", line)
    if words[1:3] == ["array", "pattern"]:
        raise source.error("an array lists values, so it can't be a pattern", line)
    if words[0] == "vector" and words[3] != "general":
        raise source.error(f"a vector can't be {words[3]}", line)
    return words


def _sizes(source: Source, qualifiers: list[str], text: str, line: int) -> Header:
    kind, layout, field, symmetry = qualifiers
    axes = ["length"] if kind == "vector" else ["rows", "columns"]
    names = [*axes, "entries"] if layout == "coordinate" else axes
    words = text.partition("%")[0].split(maxsplit=3)
    if len(words) != len(names) or not all(re.fullmatch(r"\+?[0-9]{1,30}", w) for w in words):
        raise source.error(f"expected the sizes ({', '.join(names)}), not {quote(text)}", line)
    sizes = [int(word) for word in words]
    shape, mirror = tuple(sizes[: len(axes)]), _MIRRORS[symmetry]
    if mirror and shape[0] != shape[1]:
        raise source.error(f"a {symmetry} matrix is square, not {shape[0]} x {shape[1]}", line)
    if layout == "coordinate" or kind == "vector":
        entries = sizes[-1]
    else:
        entries = shape[0] * (shape[0] + mirror) // 2 if mirror else shape[0] * shape[1]
    field = {"double": "real", "unsigned-integer": "integer"}.get(field, field)
    indices = len(axes) if layout == "coordinate" else 0
    hermitian = (field, symmetry) == ("complex", "hermitian")
    return Header(shape, indices, field, mirror, entries, line, hermitian)


def _check_limits(source: Source, header: Header) -> None:
    """Refuse before anything is allocated."""
    claim = f"the header promises {header.entries:,} entries"
    stored = header.entries * (2 if header.mirror else 1)
    memory = stored * (32 if header.indices else 8) * max(header.parts, 1)
    if header.indices:
        memory += 8 * header.shape[0]
    if 2 * header.width * header.entries > source.capacity:  # a digit and a blank each
        fault = f"{claim}, more than a file of this size can hold"
        if source.packed:
            fault += " within the limit on expansion; if you trust it, decompress it first"
    elif header.entries > MAX_ENTRIES:
        fault = f"{claim}, and the limit is {MAX_ENTRIES:,}"
    elif max(header.shape) > MAX_DIMENSION:
        fault = f"{max(header.shape):,} rows or columns are past the limit of {MAX_DIMENSION:,}"
    elif not fits(memory):
        fault = f"these sizes need {memory / 1e9:.1f} GB, more memory than can be spared"
    else:
        return
    raise source.error(fault, header.line)
