"""The bytes of an input file: decompressed, and bounded."""

import bz2
import gzip
import io
import math
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager

from .._core.errors import InputError

# Real matrices compress 3 to 20 times. Constant ones compress far more, hence the free part.
FREE_EXPANSION = 2**28
MAX_EXPANSION = 200


class Source:
    """An open input. It gives at most `capacity` bytes. A pipe has no `size`."""

    def __init__(self, label: str, stream: io.BufferedIOBase, size: int | None, *, packed: bool):
        self.label, self.packed, self.rewindable = label, packed, size is not None
        self.capacity = math.inf if size is None else size
        if packed:
            self.capacity = max(FREE_EXPANSION, MAX_EXPANSION * (size or 0))
        self._stream, self._given = stream, 0

    def read(self, size: int) -> bytes:
        """The next `size` bytes; fewer only at the end."""
        data = self._stream.read(size)
        self._given += len(data)
        if self.packed and self._given > self.capacity:
            raise self.error(
                f"it expands past the limit of {self.capacity / 2**20:,.0f} MiB for a compressed "
                "file of its size; if you trust it, decompress it first"
            )
        return data

    def rewind(self) -> None:
        """Go back to the start, if `rewindable`."""
        self._given = self._stream.seek(0)

    def error(self, message: str, line: int | None = None) -> InputError:
        """An error that says where the fault is."""
        place = self.label if line is None else f"{self.label}, line {line}"
        return InputError(f"{place}: {message}")


@contextmanager
def open_source(label: str) -> Iterator[Source]:
    """Open a file. Its content tells its compression, since browsers unpack without renaming."""
    with open(label, "rb") as file:
        status = os.fstat(file.fileno())
        size = status.st_size if stat.S_ISREG(status.st_mode) else None
        magic = file.peek(3)
        if not magic.startswith((b"\x1f\x8b", b"BZh")):
            yield Source(label, file, size, packed=False)
            return
        with bz2.BZ2File(file) if magic.startswith(b"B") else gzip.GzipFile(fileobj=file) as stream:
            yield Source(label, stream, size, packed=True)
