"""Tables in formats that another library reads: Parquet, Arrow, Stata, and those of astronomy."""

import io
import re
from collections.abc import Callable
from importlib import import_module
from typing import Any, BinaryIO, NamedTuple

from .._base.errors import InputError
from .._base.machine import ignoring_warning
from .paths import extension
from .source import Source
from .text import without_controls


class _Format(NamedTuple):
    name: str
    start: bytes  # a pattern in its first bytes
    module: str
    extra: str  # of ours, which installs that
    read: Callable[[Any, BinaryIO], Any]  # from the module and the file


def _text(form: str) -> Callable[[Any, BinaryIO], Any]:
    def read(ascii: Any, file: BinaryIO) -> Any:
        lines = file.read().decode(errors="replace").splitlines()
        return ascii.read(lines, format=form, guess=False)

    return read


def _parquet(parquet: Any, file: BinaryIO) -> Any:
    """PyArrow would drop the units and masks that astropy keeps beside the columns."""
    notes = parquet.read_schema(file).metadata or {}
    for key, form in _PARQUET_OF_ASTROPY.items():
        if re.search(rb"\bunit[:=]|__serialized_columns__", notes.get(key, b"")):
            try:
                return import_module("astropy.table").Table.read(file, format=form)
            except ImportError:
                lack = "it has units or masks, which need astropy"
                raise ImportError(f"{lack}: pip install 'tlse-sparse[astropy]'") from None
    return parquet.read_table(file)


_PARQUET_OF_ASTROPY = {
    b"IVOA.VOTable-Parquet.content": "parquet.votable",
    b"table_meta_yaml": "parquet",
}
_STATA = _Format("a Stata", rb"\A<stata_dta>", "pandas", "stata", lambda m, f: m.read_stata(f))
_ASCII = "astropy.io.ascii", "astropy"
_ECSV = _Format("an ECSV", rb"\A# %ECSV", *_ASCII, _text("ecsv"))
_FORMATS = (
    _Format("a Parquet", rb"\APAR1", "pyarrow.parquet", "parquet", _parquet),
    _Format("an Arrow", rb"\AARROW1", "pyarrow.feather", "parquet", lambda m, f: m.read_table(f)),
    _STATA,
    _Format(
        "a FITS",
        rb"\ASIMPLE  =",
        "astropy.table",
        "astropy",
        lambda m, f: m.Table.read(f, format="fits"),
    ),
    _Format("an AAS machine-readable", rb"(?m)^Byte-by-byte Description of", *_ASCII, _text("mrt")),
    _Format(
        "an IPAC",
        rb"(?m)^\|.*\|\s*\n\|[ -]*(char|int|long|double|float|real|date|[cildfr])\b",
        *_ASCII,
        _text("ipac"),
    ),
)


def unread_units(source: Source) -> list[str]:
    """A warning, for a text that `open_foreign` has passed over."""
    if not re.search(_ECSV.start, source.start()):
        return []
    return ["any units of this ECSV file are not read without astropy, which converts errors"]


def open_foreign(source: Source, *, units: bool = False) -> Any:
    """The frame or the table that the source holds, or None if it has none of these formats.

    ECSV is plain text too, and needs its own reader only where `units` count.
    """
    start = source.start()
    known = (form for form in (*_FORMATS, *[_ECSV] * units) if re.search(form.start, start))
    old_stata = extension(source.label) == ".dta" and b"\0" in start
    if (form := next(known, _STATA if old_stata else None)) is None:
        return None
    try:
        module = import_module(form.module)
    except ImportError:
        if form is _ECSV:
            return None
        raise source.error(
            f"it is {form.name} file, which needs {form.module.partition('.')[0]}: pip install "
            f"'tlse-sparse[{form.extra}]', or save the table as CSV"
        ) from None
    content = io.BytesIO(source.seekable().read())
    try:
        with ignoring_warning(".*"):  # of odd encodings and spellings of units
            return form.read(module, content)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        fault = without_controls(str(error)[:100])
        raise source.error(f"it can't be read as {form.name} file ({fault})") from None
