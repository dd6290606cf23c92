"""Output files that appear whole or not at all."""

import bz2
import errno
import os
import secrets
import shutil
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

COMPRESSORS: dict[str, Callable[[], Any]] = {
    ".gz": lambda: zlib.compressobj(wbits=31),  # 31 asks for the gzip wrapper
    ".bz2": bz2.BZ2Compressor,
}


def check_target(label: str) -> None:
    """Raise `OSError` unless a file may be put there."""
    path = Path(os.path.realpath(label))
    if not path.parent.is_dir():
        raise OSError(errno.ENOENT, "its folder does not exist")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise OSError(errno.EACCES, "its folder is read-only")
    # A rename would replace a device or a protected file without complaint.
    if path.exists() and not path.is_file():
        raise OSError(errno.EINVAL, "it is not an ordinary file")
    if path.exists() and not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, "it is read-only")


def replace(label: str, content: Iterable[bytes]) -> None:
    """Write beside the target, then rename. A link is followed, and permissions are kept."""
    path = Path(os.path.realpath(label))
    make_compressor = COMPRESSORS.get(Path(label).suffix.lower())
    compressor = make_compressor() if make_compressor else None
    draft = path.with_name(f".tlse-{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            with suppress(OSError):  # a new file, or a file system without permissions
                shutil.copymode(path, draft)
            for piece in content:
                file.write(compressor.compress(piece) if compressor else piece)
            if compressor:
                file.write(compressor.flush())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
