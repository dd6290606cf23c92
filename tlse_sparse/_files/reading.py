"""Tell the format of a file from its content and its name, and pick the variable wanted."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .._base.arrays import Array, Sparse
from .._base.errors import InputError
from .._problem import inputs
from . import harwell_boeing, matlab, matrix_market, numpy_formats, tables
from .columns import read_series as read_series
from .contents import ONLY, Contents
from .foreign import open_foreign
from .paths import FilePath, extension, label_of, reporting, split_label
from .source import Source, open_source
from .tables import Dialect
from .text import ZIP, opening, quote
from .workbooks import Workbook, open_workbook

_HARWELL_BOEING = r"\.(rb|hb|[rpic][surhz][ae])"
KNOWN = re.compile(rf"\.(mtx|mm|np[yz]|mat|[ct]sv|txt|dat)|{_HARWELL_BOEING}")
_WORKBOOKS = (".xlsx", ".xls", ".ods")
PARTS = "AbCd"
_UNBOUNDED = ("lower", "upper", "h")  # the roles in which a table may hold infinities

Witness: TypeAlias = Callable[[tables.Matrix], None]  # is shown each table that is read


def read(
    path: FilePath,
    name: str | None = None,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    missing: str | float | Iterable[str | float] = (),
    skip: int = 0,
) -> Array | Sparse:
    """The matrix or vector in a file.

    The formats are Matrix Market, Harwell-Boeing and Rutherford-Boeing, MATLAB v4 to v7.3, .npy and
    .npz, CSV, TSV or plain columns, and .xlsx, .xls and .ods. Parquet, Stata and astronomical
    tables need the library that reads them. Any may be compressed by gzip or bzip2.
    Every number is checked, and nothing is unpickled. Matrix Market takes 2 to 3 times as
    long as SciPy's reader.

    Parameters
    ----------
    name : the variable to take from a bundle, the file to take from a folder, or the sheet to take
        from a workbook. By default that is A, or the only one, or the first sheet. The right-hand
        sides of a Harwell-Boeing file are "b".
    delimiter, decimal, header : settle a table that could be read in two ways. `delimiter` is one
        character, or " " for any run of blanks; `decimal` is "." or ",".
    missing : codes that stand for a blank in a table, such as -999. A matrix can't have one.
    skip : the number of lines to pass over at the top of a table.

    Returns
    -------
    A `csr_array` for a sparse matrix, and otherwise an array of the stored shape. It is complex128
    if the file says that it is complex, which a table can't, and otherwise float64.

    Raises
    ------
    InputError
        The file is unreadable, malformed, ambiguous, not finite or past a limit on size.
        The message gives the file, and the line where there is one.

    Warns
    -----
    UserWarning
        A table has a line or a value that looks unlike its neighbours.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "A.csv")
    ...     _ = path.write_text("east;north\\n1,5;2\\n-3;4,25")
    ...     read(path).tolist()
    [[1.5, 2.0], [-3.0, 4.25]]
    """
    if not isinstance(name, str | None):
        raise InputError(f"name must be a string, not {name!r}")
    label, name = split_label(label_of(path)) if name is None else (label_of(path), name)
    dialect = make_dialect(delimiter, decimal, header, missing=missing, skip=skip)
    seen: list[tables.Matrix] = []
    matrix = read_part(label, name, dialect, witness=seen.append)
    for message in (message for table in seen for message in table.notes.warnings):
        warnings.warn(message, stacklevel=2)
    return matrix


def make_dialect(
    delimiter: str | None,
    decimal: str | None,
    header: bool | None,
    encoding: str | None = None,
    dates: str | None = None,
    missing: str | float | Iterable[str | float] | None = (),
    skip: int = 0,
) -> Dialect:
    if delimiter is not None:
        delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(delimiter), str(delimiter))
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise InputError(
                f"delimiter must be one character, 'tab' or 'space', not {delimiter!r}"
            )
    if decimal is not None:
        inputs.choice(decimal, "decimal", (".", ","))
    try:
        b"a".decode(encoding or "ascii", "replace")
    except (LookupError, ValueError, TypeError):
        raise InputError(f"{encoding!r} is not a known encoding; try one like cp1250") from None
    if isinstance(missing, str) or not isinstance(missing, Iterable):
        missing = () if missing is None else [missing]
    codes = tuple(str(code).strip() for code in missing)
    return Dialect(delimiter, decimal, header, encoding, dates, codes, inputs.count(skip, "skip"))


def read_part(
    label: str, name: str | None, dialect: Dialect, role: str = "A", witness: Witness | None = None
) -> Array | Sparse:
    """The named variable, or else the only one, or the one that `role` names."""
    with contents(label, dialect, role, witness) as found:
        if isinstance(found, _Sheets):
            return found.load(name or (role if role in found else None))
        if name is None and len(found) == 1 and (role == "A" or "A" not in found):
            return next(iter(found.values()))()
        if (key := _match(found, name or role)) is not None:
            return found[key]()
        if ONLY in found:
            raise InputError(
                f"{label} holds one matrix, and no variable {name!r}; leave the name out"
            )
        raise _absent(label, name or role, found)


def read_problem(
    label: str, dialect: Dialect, parts: str = PARTS, witness: Witness | None = None
) -> dict[str, Array | Sparse]:
    """Those of `parts` that a folder or a bundle holds. A and b are required."""
    with contents(label, dialect, witness=witness) as found:
        if ONLY in found:
            raise InputError(f"{label} holds one matrix; name the file of b too")
        keys = {part: _match(found, part) for part in parts}
        for part, key in keys.items():
            if key is None and part in "Ab":
                raise _absent(label, part, found)
            if key is None and _match(found, part.swapcase()):  # it may or may not be meant
                raise InputError(
                    f"{label} holds {part.swapcase()} but no {part}. Pass -{part} "
                    f"{label}:{part.swapcase()} to use it, or name the file twice to leave it"
                )
        loaded = {part: found[key]() for part, key in keys.items() if key is not None}
    return {part: value for part, value in loaded.items() if part in "Ab" or 0 not in value.shape}


def _match(found: Contents, name: str) -> str | None:
    """The variable of this name, or else the only such field of a struct."""
    fields = [key for key in found if key.partition(".")[2] == name]
    return name if name in found else fields[0] if len(fields) == 1 else None


def _absent(label: str, name: str, found: Contents) -> InputError:
    names = ", ".join(map(quote, list(found)[:30]))
    held = f"it holds {names}. Name one, as in {label}:NAME" if found else "it holds no matrix"
    return InputError(f"{label} has no variable {name!r}; {held}")


def folder_files(label: str) -> dict[str, list[str]]:
    """The readable files of a folder, by their names without extensions."""
    files: dict[str, list[str]] = {}
    for entry in sorted(os.listdir(label), key=lambda name: (extension(name) in _WORKBOOKS, name)):
        book = (form := extension(entry)) in _WORKBOOKS
        if (book or KNOWN.fullmatch(form)) and not entry.startswith("."):
            stem = entry[: entry.lower().rindex(form)]
            stem = next((part for part in PARTS if part.lower() == stem.lower()), stem)
            # A workbook often lies beside the files that were exported from it.
            if book and (stem in files or stem not in tuple(PARTS)):
                continue
            files.setdefault(stem, []).append(os.path.join(label, entry))
    return files


@contextmanager
def contents(
    label: str, dialect: Dialect, role: str = "A", witness: Witness | None = None
) -> Iterator[Contents]:
    def only_file(stem: str, paths: list[str]) -> Array | Sparse:
        if len(paths) > 1:
            raise InputError(
                f"{' and '.join(paths)} could each be {stem}; name the files one by one"
            )
        return read_part(paths[0], None, dialect, stem, witness)

    def table(grid: tables.Grid) -> Array:
        vector, infinite = role not in ("A", "C", "G", "L"), role in _UNBOUNDED
        matrix = tables.read_matrix(grid, dialect, vector=vector, infinite=infinite)
        if witness:
            witness(matrix)
        return matrix.values

    with reporting("read", label):
        if os.path.isdir(label):
            yield {stem: partial(only_file, stem, at) for stem, at in folder_files(label).items()}
        else:
            with open_source(label) as source:
                yield _open(source, dialect, table)


class _Sheets(Contents):
    """A workbook as a bundle, from which a sheet may also be taken by number or by default."""

    def __init__(
        self, book: Workbook, dialect: Dialect, table: Callable[[tables.Grid], Array]
    ) -> None:
        self._book, self._dialect, self._table = book, dialect, table
        super().__init__({name: partial(self.load, name) for name in book.names})

    def load(self, choice: str | None) -> Array:
        return self._table(self._book.grid(choice, self._dialect))


def _whole(source: Source, frame: Any, dialect: Dialect) -> Array:
    """Another library's table as a matrix."""
    try:
        names = tables.frame_names(frame)
        found = tables.frame_columns(
            frame, names, [tables.Meaning("numbers")] * len(names), dialect
        )
    except InputError as error:
        raise source.error(str(error)) from None
    if not found.kept.all():
        raise source.error(f"row {found.kept.argmin()} has a blank, and a matrix can't have one")
    return np.column_stack([np.asarray(column.values) for column in found.columns])


def _open(source: Source, dialect: Dialect, table: Callable[[tables.Grid], Array]) -> Contents:
    start, form = source.start(), extension(source.label)
    if start.startswith(b"\x93NUMPY"):
        return numpy_formats.read_npy(source)
    file = source.seekable() if start.startswith(ZIP) else None
    if file and (arrays := numpy_formats.read_npz(source, file)):
        return arrays
    if book := open_workbook(source, file):
        return _Sheets(book, dialect, table)
    if start.startswith(b"MATLAB 7.3") or start[124:128] == b"\x00\x02IM":
        return matlab.read_hdf5(source)
    if start[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or (form == ".mat" and b"\0" in start[:4]):
        return matlab.read_classic(source)
    if form in (".npy", ".npz"):
        raise source.error("it is not a NumPy file; if it is a pickle, those are never opened")

    if (frame := open_foreign(source)) is not None:
        return {ONLY: partial(_whole, source, frame, dialect)}

    text = opening(source)
    if form in (".mtx", ".mm") or matrix_market.BANNER.match(text):
        return {ONLY: partial(matrix_market.read, source)}
    third = "".join(text.splitlines()[2:3])
    if re.fullmatch(_HARWELL_BOEING, form) or (
        harwell_boeing.TYPE_LINE.fullmatch(third) and "(" in text
    ):
        return harwell_boeing.read(source)
    return {ONLY: lambda: table(tables.Text(source, dialect))}
