"""Walk the tags of a version 5 file before SciPy does, which trusts them and can crash."""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from ..source import Source

_MATRIX, _COMPRESSED = 14, 15
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # numbers and text
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17


def check(source: Source, file: BinaryIO) -> None:
    """Raise `ValueError` unless every variable holds what its tags promise."""
    end, _ = file.seek(0, 2), file.seek(0)
    order = "<" if file.read(128)[126:] == b"IM" else ">"
    while tag := file.read(8):
        kind, size = struct.unpack(order + "II", tag)
        if size > end - file.tell() or kind not in (_MATRIX, _COMPRESSED):
            raise ValueError("a variable promises more than the file holds")
        source.require(size, "a variable")
        data = memoryview(file.read(size))
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            kind, size = struct.unpack(order + "II", stream.decompress(data, 8))
            source.require(size, "a variable")
            data = memoryview(stream.decompress(stream.unconsumed_tail, size + 1))
        if kind != _MATRIX or len(data) != size:
            raise ValueError("a variable is cut short")
        _check_matrix(data, order)
    file.seek(0)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        start, step = position + 8, 8 + size + -size % 8
        if kind >> 16:  # a short element, packed into its tag
            kind, size, start, step = kind & 0xFFFF, kind >> 16, position + 4, 8
        if start + size > min(len(data), position + step) or kind not in _PLAIN | {_MATRIX}:
            raise ValueError("a tag is damaged")
        yield kind, data[start : start + size]
        position += step


def _check_matrix(data: memoryview, order: str) -> None:
    parts = list(_elements(data, order))
    if not parts:
        return
    flags = struct.unpack(order + "II", parts[0][1])[0]
    form, imaginary = flags & 0xFF, bool(flags & 0x800)
    plain, nested = 3, 1
    if form != _OPAQUE:
        shape = np.frombuffer(parts[1][1], order + "i4").tolist()
        count = math.prod(shape)
        if len(shape) < 2 or min(shape) < 0 or (form != _SPARSE and count > max(len(data), 4096)):
            raise ValueError("a variable has impossible sizes")
        if form in (_STRUCT, _OBJECT):
            plain = 5 + (form == _OBJECT)
            fields = len(parts[plain - 1][1]) // struct.unpack(order + "i", parts[plain - 2][1])[0]
            nested = count * fields
        elif form == _CELL:
            nested = count
        elif form != _FUNCTION:
            plain, nested = 4 + 2 * (form == _SPARSE) + (imaginary and form != _CHAR), 0
    else:
        plain = 4
    if len(parts) != plain + nested or any(
        (kind == _MATRIX) != (place >= plain) for place, (kind, _) in enumerate(parts)
    ):
        raise ValueError("a variable has the wrong parts")
    for _, inner in parts[plain:]:
        _check_matrix(inner, order)
