"""Write Matrix Market, with the shortest digits that read back exactly."""

from collections.abc import Iterator

import numpy as np

from ..._base.arrays import Array, Sparse

_BATCH = 2**16


def encode(matrix: Array | Sparse) -> Iterator[bytes]:
    """The text of a 2-D float64 or complex128 matrix, in pieces."""
    rows, columns = matrix.shape
    kind = "complex" if matrix.dtype.kind == "c" else "real"
    if isinstance(matrix, np.ndarray):
        yield f"%%MatrixMarket matrix array {kind} general\n{rows} {columns}\n".encode()
        indices, values = [], matrix.ravel(order="F")
    else:
        entries = matrix.tocoo()
        yield f"%%MatrixMarket matrix coordinate {kind} general\n".encode()
        yield f"{rows} {columns} {entries.nnz}\n".encode()
        indices, values = [entries.row + 1, entries.col + 1], entries.data
    fields = [*indices, *([values.real, values.imag] if kind == "complex" else [values])]
    line = " ".join(["{!r}"] * len(fields)) + "\n"
    for start in range(0, len(fields[0]), _BATCH):
        batch = (field[start : start + _BATCH].tolist() for field in fields)
        yield "".join(map(line.format, *batch)).encode()
