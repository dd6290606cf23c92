"""Parse entries with `scipy.io.mmread`, which is shown only what the guard vouches for."""

import io
import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy.io

from ..._base.memory import warm_allocator
from .careful import Entries
from .guard import scan
from .header import Header, is_padded

_EXPONENTS = bytes.maketrans(b"dD", b"ee")


def parse_quickly(pieces: Iterable[bytes], header: Header, count: int) -> Entries | None:
    """Exactly `count` entries, or None if anything is unusual.

    SciPy's threads parse one piece while this one checks the next.
    """
    if header.indices == 1 or count == 0:  # SciPy refuses vectors, and crashes on empty arrays
        return None
    if not _room_for_threads(count * max(header.parts, 1)):
        return None
    warm_allocator()
    complete = False

    def checked() -> Iterator[bytes]:
        nonlocal complete
        yield _plain_header(header, count)
        seen = length = 0
        for piece in pieces:
            found = scan(piece, header)
            if found is None:
                return
            seen, length = seen + found.entries, length + len(piece)
            if seen > count or is_padded(length, seen):
                return
            yield piece.translate(_EXPONENTS, b"+") if found.respell else piece
        complete = seen == count

    try:
        matrix = scipy.io.mmread(io.BufferedReader(_Stream(checked()), 2**18), spmatrix=False)
    except (ValueError, OverflowError, RuntimeError):  # a bad index, too few entries, no threads
        return None
    indices, values = (matrix.coords, matrix.data) if header.indices else ((), matrix.ravel())
    return Entries(indices, values) if complete and np.isfinite(values).all() else None


def _room_for_threads(count: int) -> bool:
    """SciPy aborts the process if address space runs out while it starts a thread per core."""
    try:
        np.empty(16 * count + 2**25 * (os.cpu_count() or 1), np.uint8)  # reserved, never touched
    except MemoryError:
        return False
    return True


def _plain_header(header: Header, count: int) -> bytes:
    """A header that keeps symmetry and integer overflow away from SciPy."""
    field = "real" if header.field == "integer" else header.field
    if not header.indices:
        return f"%%MatrixMarket matrix array {field} general\n{count} 1\n".encode()
    rows, columns = header.shape
    return f"%%MatrixMarket matrix coordinate {field} general\n{rows} {columns} {count}\n".encode()


class _Stream(io.RawIOBase):
    """Pieces of bytes as a file."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._rest = filter(None, pieces), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._pieces, b""))
        size = min(len(buffer), len(rest))
        buffer[:size], self._rest = rest[:size], rest[size:]
        return size
