"""Text that any stream can take, and that can't command a terminal."""

import os
import sys
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO

_SPELLINGS = {
    "σ̄": "sigma_bar",
    "σ": "sigma",
    "χ": "chi",
    "²": "^2",
    "√": "sqrt ",
    "κ": "kappa",
    "λ": "lambda",
    "×": "x",
    "−": "-",
    "≈": "~",
    "≤": "<=",
    "≥": ">=",
    "ᵀ": "^T",
    "‖": "||",
    "…": "...",
}


def printable(text: str, stream: TextIO) -> str:
    """One line, with control characters escaped and symbols spelt out if the stream lacks them."""
    if not text.isprintable():
        text = "".join(ascii(letter)[1:-1] if _is_control(letter) else letter for letter in text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    for symbol, spelling in _SPELLINGS.items():
        if symbol in text and symbol.encode(encoding, "replace").decode(encoding) != symbol:
            text = text.replace(symbol, spelling)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def show(lines: Iterable[str]) -> None:
    """Print to standard output, and raise `OSError` now if that fails."""
    _emit(lines, sys.stdout)


def complain(message: str) -> None:
    """Print one line to standard error, if there still is one."""
    with suppress(OSError):
        _emit([f"tlse-sparse: {message}"], sys.stderr)


def _emit(lines: Iterable[str], stream: TextIO | None) -> None:
    if stream is None:  # closed by the caller
        return
    try:
        stream.write("".join(printable(line, stream) + "\n" for line in lines))
        stream.flush()
    except OSError:
        # Python flushes again at exit, where a second failure would change the exit status.
        with suppress(OSError), open(os.devnull, "wb") as sink:
            os.dup2(sink.fileno(), stream.fileno())
        raise


def _is_control(letter: str) -> bool:
    return unicodedata.category(letter) in ("Cc", "Cf", "Cs", "Zl", "Zp")
