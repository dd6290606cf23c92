"""Check the grammar of all lines at once, so that `mmread` sees only what it reads right.

A set of positions in the text is an array of bits. Every line gets one cursor, and all cursors
step through the grammar together; one that meets the wrong character is dropped. Adding a
cursor to a run of set bits carries it to the end of the run, so a step costs a few operations
for each 64 characters. The text is valid if a cursor arrives at every line end.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .header import Header

Bits: TypeAlias = NDArray[np.uint64]


class Scan(NamedTuple):
    """What valid text holds."""

    entries: int
    respell: bool  # a D exponent or a leading plus, which `mmread` does not know


def scan(text: bytes, header: Header) -> Scan | None:
    """None unless each line is surely blank or one whole entry. `text` ends in a line feed."""
    codes = np.frombuffer(text, np.uint8)

    def among(characters: bytes) -> Bits:
        bits = np.zeros(len(codes) // 64 + 1, np.uint64)
        for character in characters:
            if character in text:  # much cheaper than an empty mask
                bits |= _pack(codes == character)
        return bits

    digit, blank, newline = _pack(codes - ord("0") < 10), among(b" \t"), among(b"\n")
    at = _step(newline)
    at[0] |= 1
    at = _skip(at, blank)
    empty = at & newline
    respell = False
    for index in range(header.indices):
        at = _skip(at & digit, digit)
        if index + 1 < header.width:
            at = _skip(at & blank, blank)
    for part in range(header.parts):
        if part:
            at = _skip(at & blank, blank)
        plus = among(b"+")
        sign = plus | among(b"-")
        respell |= bool((at & plus).any())
        at = _add(at, at & sign)
        whole = _skip(at & digit, digit)
        if header.field == "integer":
            at = whole
        else:
            point, fortran = among(b"."), among(b"dD")
            letter = among(b"eE") | fortran
            respell |= bool(fortran.any())
            bare = at & point & _before(digit)  # .5 needs its digit, and 5. does not
            at = (whole & ~point) | _skip(_step(whole & point | bare), digit)
            exponent = _step(at & letter)
            at = (at & ~letter) | _skip(_add(exponent, exponent & sign) & digit, digit)
    at = _skip(at, blank) & newline
    if ((at | empty) != newline).any():
        return None
    return Scan(int(np.bitwise_count(at).sum()), respell)


def _pack(mask: NDArray[np.bool_]) -> Bits:
    packed = np.zeros(8 * (len(mask) // 64 + 1), np.uint8)
    packed[: (len(mask) + 7) // 8] = np.packbits(mask, bitorder="little")
    return packed.view("<u8")


def _add(first: Bits, second: Bits) -> Bits:
    """The sum as long integers. A carry across a whole word is lost, which only drops a cursor."""
    total = first + second
    total[1:] += total[:-1] < first[:-1]
    return total


def _skip(cursors: Bits, characters: Bits) -> Bits:
    """Move each cursor past any run of these characters."""
    return _add(cursors, characters) & ~characters


def _step(cursors: Bits) -> Bits:
    """Move each cursor past one character."""
    moved = cursors << np.uint64(1)
    moved[1:] |= cursors[:-1] >> 63
    return moved


def _before(characters: Bits) -> Bits:
    """The positions just before these."""
    moved = characters >> np.uint64(1)
    moved[:-1] |= characters[1:] << 63
    return moved
