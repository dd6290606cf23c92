"""Write Matrix Market, with the shortest digits that read back exactly."""

from collections.abc import Iterator

import numpy as np

from ..._base.arrays import Array, Sparse

_BATCH = 2**16


def encode(matrix: Array | Sparse) -> Iterator[bytes]:
    """The text of a 2-D float64 matrix, in pieces."""
    rows, columns = matrix.shape
    if isinstance(matrix, np.ndarray):
        yield f"%%MatrixMarket matrix array real general\n{rows} {columns}\n".encode()
        line, fields = "{!r}\n", [matrix.ravel(order="F")]
    else:
        entries = matrix.tocoo()
        yield b"%%MatrixMarket matrix coordinate real general\n"
        yield f"{rows} {columns} {entries.nnz}\n".encode()
        line, fields = "{} {} {!r}\n", [entries.row + 1, entries.col + 1, entries.data]
    for start in range(0, len(fields[0]), _BATCH):
        batch = (field[start : start + _BATCH].tolist() for field in fields)
        yield "".join(map(line.format, *batch)).encode()
