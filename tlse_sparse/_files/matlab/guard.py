"""Walk the tags of a file before SciPy does, which trusts them and can crash, or only warns."""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from ..source import Source

_OPENING = 4096  # bytes that hold the class, the shape and the name
_MATRIX, _COMPRESSED = 14, 15
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # numbers and text
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_SINGLE, _LAST_NUMERIC, _IMAGINARY = 7, 15, 0x800  # two classes, and the flag of a complex array
_NARROW, _DOUBLE = {5: "i4", 6: "u4", 7: "f4"}, 9  # the tags of numbers of four bytes, and of eight
_RESERVED = ("__header__", "__version__", "__globals__")  # SciPy's own entries

_V4_HEADER = 20  # bytes: the type, rows, columns, whether it is complex, the length of the name
_V4_WIDTHS = (8, 4, 4, 2, 2, 1)  # bytes in a number, by the type's tens digit
_V4_SPARSE = 2  # the type's last digit
_V4_NOT_IEEE, _V4_LAST = 2000, 5000  # the types between hold VAX or Cray numbers


class Variable(NamedTuple):
    name: str
    nested: bool  # a struct, which must be opened to learn its fields
    start: int
    stored: int  # bytes, with the tag
    size: int  # bytes, unpacked


def check_version_4(file: BinaryIO) -> None:
    """Raise `ValueError` for numbers that SciPy would misread as IEEE ones."""
    end, _ = file.seek(0, 2), file.seek(0)
    order = "<" if 0 <= struct.unpack("<i", file.read(4))[0] <= _V4_LAST else ">"
    start = file.seek(0)
    while start < end:
        kind, rows, columns, imaginary, name = struct.unpack(order + "5I", file.read(_V4_HEADER))
        if kind >= _V4_NOT_IEEE:
            raise ValueError("its numbers are not in IEEE format")
        parts = 2 if imaginary == 1 and kind % 10 != _V4_SPARSE else 1
        start += _V4_HEADER + name + parts * rows * columns * _V4_WIDTHS[kind // 10 % 10]
        if start > end:
            raise ValueError("a variable promises more than the file holds")
        file.seek(start)


def _order(header: bytes) -> str:
    return "<" if header[126:128] == b"IM" else ">"


def _unpacked(stored: bytes, order: str, most: int) -> tuple[int, memoryview]:
    """The size that a variable claims, and its first `most` bytes."""
    if struct.unpack_from(order + "I", stored)[0] == _COMPRESSED:
        stored = zlib.decompressobj().decompress(memoryview(stored)[8:], 8 + most)
    kind, size = struct.unpack_from(order + "II", stored)
    if kind != _MATRIX:
        raise ValueError("a tag is damaged")
    return size, memoryview(stored)[8:]


def variables(file: BinaryIO) -> Iterator[Variable]:
    """The numeric variables and single structs. Only the start of each variable is unpacked."""
    end, _ = file.seek(0, 2), file.seek(0)
    order, start = _order(file.read(128)), 128
    while opening := file.read(_OPENING):
        stored = 8 + struct.unpack_from(order + "II", opening)[1]
        if start + stored > end:
            raise ValueError("a variable promises more than the file holds")
        size, data = _unpacked(opening[:stored], order, _OPENING)
        if size > 1032 * stored:  # zlib can do no better
            raise ValueError("a variable promises more than the file holds")
        parts = (part for _, part in _elements(data, order))
        form = struct.unpack(order + "II", next(parts))[0] & 0xFF if size else _CELL
        if form not in (_CELL, _OBJECT, _CHAR, _FUNCTION, _OPAQUE):
            shape, name = np.frombuffer(next(parts), order + "i4"), bytes(next(parts)).decode()
            if name and (form != _STRUCT or (shape == 1).all()):
                yield Variable(name, form == _STRUCT, start, stored, size)
        start = file.seek(start + stored)


def extract(source: Source, file: BinaryIO, variable: Variable) -> bytes:
    """A file of this variable alone. Raise `ValueError` unless it holds what its tags promise."""
    source.require(max(variable.size, variable.stored), variable.name)
    if variable.name in _RESERVED:
        raise ValueError(f"a variable is named {variable.name}")
    file.seek(0)
    header, _ = file.read(128), file.seek(variable.start)
    stored = file.read(variable.stored)
    size, data = _unpacked(stored, _order(header), variable.size + 1)
    if len(data) != size:
        raise ValueError("a variable is cut short")
    order = _order(header)
    _check_matrix(data, order)
    widened = _widened(data, order)
    return header + (stored if widened is None else _element(_MATRIX, widened, order))


def _widened(data: memoryview, order: str) -> bytes | None:
    """A sound matrix with its complex numbers safe from SciPy, or None if they are so already.

    MATLAB may pack a real part of whole numbers into four bytes each. SciPy then rounds both parts
    to single precision.
    """
    parts: list[tuple[int, memoryview | bytes]] = []
    flags, changed = 0, False
    for place, (kind, part) in enumerate(_elements(data, order)):
        flags = flags if place else struct.unpack(order + "II", part)[0]
        at_risk = flags & _IMAGINARY and _SPARSE <= flags & 0xFF <= _LAST_NUMERIC
        values = place >= 3 + 2 * (flags & 0xFF == _SPARSE)  # past the name, and any indices
        wide = _widened(part, order) if kind == _MATRIX else None
        if at_risk and values and flags & 0xFF != _SINGLE and kind in _NARROW:
            wide = np.frombuffer(part, order + _NARROW[kind]).astype(order + "f8").tobytes()
            kind = _DOUBLE
        parts.append((kind, part if wide is None else wide))
        changed |= wide is not None
    return b"".join(_element(kind, part, order) for kind, part in parts) if changed else None


def _element(kind: int, content: memoryview | bytes, order: str) -> bytes:
    return struct.pack(order + "II", kind, len(content)) + content + bytes(-len(content) % 8)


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
    form, imaginary = flags & 0xFF, bool(flags & _IMAGINARY)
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
