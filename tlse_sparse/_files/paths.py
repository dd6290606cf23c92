"""File names, and the system's failures as `InputError`."""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath
from typing import TypeAlias

from .._base.errors import InputError
from .target import COMPRESSORS

FilePath: TypeAlias = str | os.PathLike[str]


def label_of(path: FilePath) -> str:
    try:
        label = os.fsdecode(path)
    except TypeError:
        raise InputError(f"path must be a file name, not {type(path).__name__}") from None
    if not label or "\0" in label:
        raise InputError(f"{label!r} is not a file name")
    return label


def split_label(label: str) -> tuple[str, str | None]:
    """FILE:NAME, unless a file has that whole name."""
    path, _, name = label.rpartition(":")
    named = name and os.path.basename(name) == name and not os.path.exists(label)
    return (path, name) if named and os.path.exists(path) else (label, None)


def extension(label: str) -> str:
    """In lower case, and without that of a compressor."""
    path = PurePath(label.lower())
    return PurePath(path.stem).suffix if path.suffix in COMPRESSORS else path.suffix


@contextmanager
def reporting(verb: str, label: str) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error) as error:
        # The decompressors' errors are the ones with no word from the system.
        reason = getattr(error, "strerror", None) or f"the compressed data are damaged ({error})"
        raise InputError(f"can't {verb} {label}: {reason}") from error
    except MemoryError:
        raise InputError(f"can't {verb} {label}: there is not enough memory") from None
