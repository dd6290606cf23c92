"""Text as people save it, turned into pieces of whole lines that end in a line feed."""

import codecs
import io
from collections.abc import Iterator

from .source import Source

PIECE_SIZE = 2**20
MAX_LINE = 2**24
SPREADSHEET = "it is an archive, or no .xlsx, .xls or .ods file. Export CSV from it, or unpack it"
ZIP = (b"PK\x03\x04", b"PK\x05\x06")  # .npz, .xlsx and .ods
OLE = b"\xd0\xcf\x11\xe0"  # .xls

# The end mark of DOS, marks of direction and of no width, and byte-order marks that editors kept.
_INVISIBLE = ("\x1a", "\u200b", "\u200e", "\u200f", "\ufeff", "ï»¿")

# UTF-32 goes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def pieces(source: Source) -> Iterator[bytes]:
    """The text, a megabyte at a time, in an encoding that agrees with ASCII."""
    rest, split_pair = b"", False
    for block in _blocks(source):
        if split_pair:
            block = block.removeprefix(b"\n")
        split_pair = block.endswith(b"\r")
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = block.rfind(b"\n") + 1
        if end:
            yield b"".join((rest, memoryview(block)[:end]))
            rest = b""
        rest += block[end:]
        if len(rest) > MAX_LINE:
            raise source.error(f"a line is longer than the limit of {MAX_LINE // 2**20} MiB")
    if rest:
        yield rest + b"\n"


def lines(source: Source, encoding: str | None = None) -> Iterator[str]:
    """The text by lines, with their ends."""
    for text in decoded(source, encoding):
        yield from io.StringIO(text, newline="\n")


def decoded(source: Source, encoding: str | None = None) -> Iterator[str]:
    """The text in pieces of whole lines. What is not UTF-8 is taken as Windows-1252."""
    if source.start().startswith((*ZIP, OLE)):
        raise source.error(SPREADSHEET)
    source.measure()
    for piece in pieces(source):
        if b"\0" in piece:
            raise source.error("it is not text, nor a binary format that can be read")
        try:
            text = piece.decode()
        except UnicodeDecodeError:
            text = piece.decode(encoding or "cp1252", "replace")
        for mark in _INVISIBLE:
            text = text.replace(mark, "") if mark[0] in text else text  # a search is faster
        yield text


def opening(source: Source) -> str:
    """The first lines, to tell the format by."""
    start = source.start()
    return start.decode(_wide_encoding(start) or "utf-8-sig", "replace")


def without_controls(text: str) -> str:
    """A user's words, with a blank for each character that is not printable."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def quote(text: str) -> str:
    """A short form of a file's own words that is safe to show."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def _blocks(source: Source) -> Iterator[bytes]:
    block = source.read(2**16)  # small, so that a bad header is refused before much is unpacked
    encoding = _wide_encoding(block)
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    block = block.removeprefix(codecs.BOM_UTF8)
    while block:
        yield decoder.decode(block).encode() if decoder else block
        block = source.read(PIECE_SIZE)
    if decoder:
        yield decoder.decode(b"", final=True).encode()


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, the zero bytes around the first ASCII letters tell.
    zeros = "".join("x" if byte else "0" for byte in start[:4])
    unmarked = {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}
    return unmarked.get(zeros)
