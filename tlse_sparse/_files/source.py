"""The bytes of an input file: decompressed, and bounded."""

import bz2
import gzip
import io
import math
import os
import re
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO, cast

from .._base.errors import InputError
from .._base.memory import fits

# Real matrices compress 3 to 20 times. Constant ones compress far more, hence the free part.
FREE_EXPANSION = 2**28
MAX_EXPANSION = 200


class Source:
    """An open input. It gives at most `capacity` bytes. A pipe has no `size`."""

    def __init__(self, label: str, stream: io.BufferedIOBase, size: int | None, *, packed: bool):
        self.label, self.packed, self.rewindable = label, packed, size is not None
        self.expansion = max(FREE_EXPANSION, MAX_EXPANSION * (size or 0))
        self.capacity = self.expansion if packed else math.inf if size is None else size
        self._stream, self._given = stream, 0
        self.cleanup = ExitStack()  # for what a reader opens on the stream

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

    def start(self) -> bytes:
        """The first few thousand bytes, without using them up."""
        return bytes(self._stream.peek(4096))  # type: ignore[attr-defined]

    def seekable(self) -> BinaryIO:
        """All of the content, for a reader that jumps about in it."""
        if self.rewindable and not self.packed:
            return cast(BinaryIO, self._stream)
        self.require(self.measure(), "it")
        return io.BytesIO(b"".join(iter(lambda: self.read(2**20), b"")))

    def measure(self) -> int:
        """Unpack a compressed file and keep nothing, to refuse a bomb before slow work on it."""
        if not (self.packed and self.rewindable):
            return 0
        size = sum(map(len, iter(lambda: self.read(2**20), b"")))
        self.rewind()
        return size

    def require(self, size: float, what: str) -> None:
        """Refuse content that would expand to more bytes than this file or the memory allows."""
        if size > self.expansion:
            raise self.error(
                f"{what} expands past the limit of {self.expansion / 2**20:,.0f} MiB for a file of "
                "this size; if you trust it, save it without compression"
            )
        if not fits(2 * size):
            raise self.error(f"{what} needs {size / 1e9:.1f} GB, more memory than can be spared")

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
    with ExitStack() as stack:
        stream: io.BufferedIOBase
        stream = file = stack.enter_context(open(label, "rb"))
        status = os.fstat(file.fileno())
        size = status.st_size if stat.S_ISREG(status.st_mode) else None
        if file.peek(3).startswith(b"\x1f\x8b"):
            stream = stack.enter_context(gzip.GzipFile(fileobj=file))
        elif re.match(rb"BZh[1-9]", file.peek(4)):
            stream = stack.enter_context(bz2.BZ2File(file))
        source = Source(label, stream, size, packed=stream is not file)
        with source.cleanup:
            yield source
