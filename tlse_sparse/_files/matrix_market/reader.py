"""Gather the entries of a Matrix Market file into its matrix."""

import re
from collections.abc import Iterable

import numpy as np
import scipy.sparse

from ..._base.arrays import Array, Sparse
from ..source import Source
from .careful import Entries, parse_carefully
from .guard import scan
from .header import BYTES_PER_ENTRY, MAX_PADDING, Header, is_padded, read_header
from .quick import parse_quickly

_SMALL = 1000  # fewer entries are not worth starting SciPy's threads

BANNER = re.compile(r"\s*%+\s*matrixmarket", re.IGNORECASE)


def read(source: Source) -> Array | Sparse:
    """The one matrix or vector in the file."""
    header, (indices, values) = _parse(source)
    if not header.indices:
        return _dense(source, header, values)
    if len(header.shape) == 1:
        sums = matrix = np.zeros(header.shape, header.dtype)
        with np.errstate(all="ignore"):
            np.add.at(matrix, indices[0], values)
    else:
        matrix = scipy.sparse.coo_array((values, indices), header.shape).tocsr()
        sums = matrix.data
    if not np.isfinite(sums).all():
        raise source.error("the sum of repeated entries is too large for double precision")
    del indices, values  # mirroring needs the room
    return _mirrored(source, matrix, header) if header.mirror else matrix


def _parse(source: Source) -> tuple[Header, Entries]:
    """Try the whole file in one quick pass, if there can be a second."""
    header, pieces = read_header(source)
    if header.entries >= _SMALL and source.rewindable:
        if entries := parse_quickly(pieces, header, header.entries):
            return header, entries
        source.rewind()
        header, pieces = read_header(source)
    return header, _gather(source, header, pieces)


def _gather(source: Source, header: Header, pieces: Iterable[bytes]) -> Entries:
    """Take each piece alone, so that only the unusual ones are slow."""
    indices = tuple(np.empty(header.entries, np.int32) for _ in range(header.indices))
    values = np.empty(header.entries, header.dtype)
    count, length, line = 0, 0, header.line
    for piece in pieces:
        room = header.entries - count
        found, scanned = None, scan(piece, header)
        if scanned and _SMALL <= scanned.entries <= room:
            found = parse_quickly([piece], header, scanned.entries)
        found = found or parse_carefully(source, piece, header, room, line)
        place = slice(count, count + len(found.values))
        values[place] = found.values
        for whole, part in zip(indices, found.indices, strict=True):
            whole[place] = part
        count, length, line = place.stop, length + len(piece), line + piece.count(b"\n")
        if is_padded(length, count):
            raise source.error(
                f"comments and padding are past the limit of {MAX_PADDING // 2**20} MiB, "
                f"plus {BYTES_PER_ENTRY} bytes an entry",
                line,
            )
    if count < header.entries:
        raise source.error(
            f"the header promises {header.entries:,} entries, "
            f"but the file ends at line {line} with {count:,}",
            header.line,
        )
    return Entries(indices, values)


def _dense(source: Source, header: Header, values: Array) -> Array:
    if not header.mirror:
        return values.reshape(header.shape, order="F")
    matrix, start = np.zeros(header.shape, header.dtype, order="F"), 0
    for column in range(len(matrix)):
        first = column + (header.mirror < 0)  # a skew-symmetric file leaves out its diagonal
        below = values[start : start + len(matrix) - first]
        matrix[column, first:], matrix[first:, column] = header.image(below), below
        start += len(below)
    _check_diagonal(source, header, matrix)
    return matrix


def _check_diagonal(source: Source, header: Header, matrix: Array | Sparse) -> None:
    if header.hermitian and len(faults := np.flatnonzero(matrix.diagonal().imag)):
        i = faults[0] + 1
        raise source.error(
            f"entry ({i}, {i}) is {matrix.diagonal()[i - 1]}, but the diagonal of a Hermitian "
            "matrix is real; if it is right, call the file 'general' and list both triangles"
        )


def _mirrored(source: Source, listed: Sparse, header: Header) -> Sparse:
    """Add the mirror images that the file leaves out. A listed diagonal stays as it is."""
    _check_diagonal(source, header, listed)
    entries = listed.tocoo()
    rows, columns, values = entries.row, entries.col, entries.data
    missing = rows != columns
    if (rows < columns).any() and (rows > columns).any():
        # Positions, not values, so that a listed zero counts as listed.
        numbers = np.arange(1, listed.nnz + 1)
        positions = scipy.sparse.csr_array((numbers, listed.indices, listed.indptr), listed.shape)
        twin = positions[columns, rows] - 1
        conflicts = np.flatnonzero(missing & (twin >= 0) & (values[twin] != header.image(values)))
        if len(conflicts):
            k = conflicts[0]
            i, j = rows[k] + 1, columns[k] + 1
            raise source.error(
                f"entry ({i}, {j}) is {values[k]} and entry ({j}, {i}) is {values[twin[k]]}, "
                "against the banner's symmetry; if both are right, call the file 'general'"
            )
        missing &= twin < 0
    coordinates = np.append(rows, columns[missing]), np.append(columns, rows[missing])
    values = np.append(values, header.image(values[missing]))
    return scipy.sparse.coo_array((values, coordinates), listed.shape).tocsr()
