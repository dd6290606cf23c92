"""Some columns of a frame or a mapping. Narwhals tells their types, and `meaning` reads text."""

import datetime
import re
import sys
from collections import defaultdict
from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np

from ..._base.arrays import Array, Indices
from ..._base.errors import InputError
from ..._base.values import is_number
from ..._problem.labels import NO_LABELS, Axis, is_series
from ..text import quote
from . import dates
from .meaning import Interpreter, complete, is_blank, label, merged
from .numbers import values_of
from .records import Column, Columns, Dialect, Ledger, Levels, Meaning
from .splitting import spelt

_LISTED = 20  # names that fit in a message
_NONE = "NoneType", "NAType", "NaTType", "MaskedConstant"
_TIMES = datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64
_REMEDY = "; give dates as such, numbers in another unit, and name a column of labels in factors"
_FLAG = re.compile(r"; [^;]*--.*")


class _FrameLedger(Ledger):
    """A line is the position of a row, and a remedy can't be a flag."""

    def __init__(self, places: Any) -> None:
        super().__init__("")
        self.places, self.column = places, ""

    def _row(self, line: int) -> str:
        return f"row {quote(place) if isinstance(place := self.places[line], str) else place}"

    def placed(self, message: str, line: int | None) -> str:
        message = _FLAG.sub(_REMEDY, message)
        if line is not None:
            return f"column {self.column}, {self._row(line)}: {message}"
        return message if self.column in message else f"column {self.column}: {message}"

    def no_number(self, what: str, hint: str, line: int) -> InputError:
        hint = hint if hint and "--" not in hint else ". Correct that, or name an input in factors"
        where = f"{self._row(line)} has {what}"
        return InputError(f"column {self.column} must hold real numbers, but {where}{hint}")

    def infinite(self, line: int) -> InputError:
        return InputError(f"column {self.column} is infinite in {self._row(line)}")


def frame_names(table: Any) -> list[Any]:
    if isinstance(table, Mapping):
        return list(table)
    for attribute in ("column_names", "colnames", "columns"):  # PyArrow, astropy, and the others
        if hasattr(type(table), "__len__") and hasattr(table, attribute):
            return list(getattr(table, attribute))
    if names := getattr(getattr(table, "dtype", None), "names", None):
        return list(names)
    raise InputError(
        "table must be a pandas or Polars frame, a PyArrow or astropy table, a mapping of columns "
        f"or a path, not a {type(table).__name__}"
    )


def _column(table: Any, names: list[Any], name: Any) -> Any:
    if (found := names.count(name)) != 1:
        listed = ", ".join(quote(str(other)) for other in names[:_LISTED])
        fault = f"are {found} columns named" if found else "is no column"
        raise InputError(f"there {fault} {quote(str(name))}; the columns are {listed}")
    column = table[name]
    listing = hasattr(column, "__len__") and not isinstance(column, str | bytes | Mapping | set)
    if not listing or len(getattr(column, "shape", [0])) != 1:
        raise InputError(f"column {quote(str(name))} must be a list or a vector of values")
    return column.to("s") if type(column).__name__ == "TimeDelta" else column  # astropy's


def _native(column: Any, labels: bool) -> tuple[np.ndarray | list[Any], list[Any] | None]:
    """An array of numbers, flags or times, or else a list; and the levels, if it is categorical."""
    if hasattr(type(column), "datetime64"):  # astropy's Time
        return np.asarray(column.datetime64), None
    if isinstance(column, list | tuple | range):
        return list(column), None
    if isinstance(column, np.ndarray):
        if not np.ma.is_masked(column) and column.dtype.kind in "biufmM":
            return np.asarray(column), None
        return column.tolist(), None
    if hasattr(getattr(column, "dtype", None), "ordered"):  # pandas' categorical, in its order
        return column.tolist(), list(column.dtype.categories)

    import narwhals.stable.v2 as nw  # only frames pay for the import

    if type(column).__module__.startswith("pyarrow") and not hasattr(column, "chunks"):
        column = sys.modules["pyarrow"].chunked_array([column])
    series = nw.from_native(column, series_only=True, pass_through=True)
    if not isinstance(series, nw.Series):
        return list(getattr(column, "tolist", lambda: column)()), None
    if (dtype := series.dtype).is_integer():
        plain = dtype not in (nw.Int128, nw.UInt128) and not series.null_count()
        return series.to_numpy() if plain else series.to_list(), None
    if dtype.is_numeric():
        return series.cast(nw.Float64).fill_null(np.nan).to_numpy(), None
    timed = dtype in (nw.Datetime, nw.Duration) and not labels
    if timed and (times := series.to_numpy()).dtype.kind in "mM":
        return times, None
    if dtype not in (nw.Categorical, nw.Enum):
        return series.to_list(), None
    if is_series(column) or not nw.is_ordered_categorical(series):
        return series.to_list(), []
    if isinstance(dtype, nw.Enum):  # an older narwhals can't ask Polars 2 for its categories
        return series.to_list(), list(dtype.categories)
    return series.to_list(), series.cat.get_categories().to_list()


def unit_of(column: Any) -> Any:
    """astropy's, if it has one."""
    unit = getattr(column, "unit", None) if hasattr(type(column), "unit") else None
    return unit if hasattr(unit, "to") else None


def _distinct(items: np.ndarray | list[Any], name: str) -> tuple[list[Any], Indices]:
    """The values of a column, each once, and which of them each row has."""
    if isinstance(items, np.ndarray):
        values, codes = np.unique(items, return_inverse=True)
        return list(values) if items.dtype.kind in "mM" else values.tolist(), codes
    index: defaultdict[Any, int] = defaultdict(count().__next__)
    try:
        codes = np.fromiter(map(index.__getitem__, items), np.intp, len(items))
    except TypeError:
        raise InputError(f"column {name} must hold numbers or text") from None
    return list(index), codes


def _is_absent(item: Any) -> bool:
    return type(item).__name__ in _NONE or bool(item != item)


def _has_a_spelling(item: Any) -> bool:
    known = isinstance(item, (str, bytes, *_TIMES)) or type(item).__name__ == "Period"
    return known or is_number(type(item))


def _text(item: Any, asked: Meaning) -> str:
    """As a file would spell it."""
    if isinstance(item, str | bytes):
        return item if isinstance(item, str) else item.decode(errors="replace")
    if _is_absent(item):
        return ""
    if asked.kind == "labels":
        return str(int(item) if isinstance(item, float) and item.is_integer() else item)
    return spelt(item.item() if isinstance(item, np.floating) else item, ".")


def _typed(items: list[Any], present: list[Any]) -> np.ndarray | None:
    """As an array, if they are all numbers, or all durations."""
    kinds = set(map(type, present))
    if kinds and all(issubclass(kind, bool | np.bool_) for kind in kinds):
        return None  # their text says what they are
    if all(map(is_number, kinds)):
        return np.array([np.nan if _is_absent(item) else _float(item) for item in items])
    if all(issubclass(kind, datetime.timedelta | np.timedelta64) for kind in kinds):
        own = (None if _is_absent(item) else item for item in items)
        return np.array([np.timedelta64(item, "us") for item in own])
    return None


def _float(item: Any) -> float:
    return float(item) if not isinstance(item, int) or abs(item) < 2**1023 else np.inf


def _read(column: Any, asked: Meaning, name: str) -> tuple[Any, Meaning, dict[str, int] | None]:
    """An array or `Levels` of words; what it is asked to be after all; and the ranks of labels."""
    items, levels = _native(column, asked.kind == "labels")
    if isinstance(items, np.ndarray) and asked.kind != "labels":
        return items, asked, None
    distinct, codes = _distinct(items, name)
    present = [item for item in distinct if not _is_absent(item)]
    if present and all(hasattr(item, "left") for item in present):  # intervals
        levels = levels or sorted(present)
    asked = Meaning("labels") if levels is not None and asked.kind == "any" else asked
    if asked.kind != "labels" and (typed := _typed(distinct, present)) is not None:
        return typed[codes], asked, None
    # Only text is a factor unasked: complex numbers, say, would get a level for each row.
    if asked.kind == "any" and not all(map(_has_a_spelling, present)):
        asked = Meaning("numbers")
    names = [_text(item, asked) for item in distinct]
    ranks = levels and {label(_text(item, asked)): i for i, item in enumerate(levels)}
    words = Levels(codes, names, {}, dict(zip(names, distinct, strict=True)))
    return merged(words, str.strip), asked, ranks or None


def _of_array(interpret: Interpreter, values: np.ndarray, asked: Meaning, name: str) -> Column:
    if (kind := values.dtype.kind) in "mM":
        whole_days = np.datetime_data(values.dtype) == ("D", 1)
        if asked.kind in ("numbers", "flags") and not whole_days:
            raise interpret.ledger.error("it must hold numbers, not dates or durations")
        if kind == "M":
            days = (values - np.datetime64(0, "D")) / np.timedelta64(1, "D")
            return interpret.dates(days, asked, name)
        uneven = np.datetime_data(values.dtype)[0] in ("Y", "M")
        seconds = (values.astype("timedelta64[s]") if uneven else values) / np.timedelta64(1, "s")
        in_days = whole_days and asked.kind != "times"
        return interpret.times(seconds, Meaning("days") if in_days else asked, name)
    numbers = values.astype(float)
    if (infinite := np.isinf(numbers)).any():
        raise interpret.ledger.infinite(int(interpret.lines[infinite.argmax()]))
    if _are_dates(interpret, numbers, asked, name):
        distinct, codes = np.unique(numbers, return_inverse=True)
        words = Levels(codes, [f"{own:.15g}" for own in distinct])
        return interpret.of_dates(words, asked, name)
    return Column(numbers, Meaning("flags" if kind == "b" else "numbers"))


def _are_dates(interpret: Interpreter, numbers: Array, asked: Meaning, name: str) -> bool:
    """Whether they spell dates. After a fit to dates, smaller numbers count days."""
    if asked.kind == "dates":
        return bool((numbers >= dates.LEAST_SPELT).any())
    if asked.kind not in ("any", "values") or interpret.dialect.dates == "none":
        return False
    if dates.MOST < (share := dates.spell_dates(numbers, name)) < 1:
        interpret.ledger.warn(
            f"most values of {quote(name)} spell dates, but some don't, so all are used as plain "
            "numbers. If they are dates, correct those",
            doubt=True,
        )
    return share == 1


def _blanks(column: Array | Levels, asked: Meaning, missing: tuple[str, ...]) -> np.ndarray:
    """A frame has its own mark for a missing label, so there "NA" is a label like any other."""
    if isinstance(column, Levels):
        blank = is_blank(column, asked, "".__eq__) | np.isin(column.names, missing)
        return np.asarray(blank[column.codes])
    coded = bool(missing) and column.dtype.kind in "iuf"
    return np.asarray((column != column) | (coded and np.isin(column, [*values_of(missing)])))


def frame_columns(table: Any, wanted: list[Any], asked: list[Meaning], dialect: Dialect) -> Columns:
    every, names = frame_names(table), list(map(str, wanted))
    given = [_column(table, every, name) for name in wanted]
    if len(lengths := set(map(len, given))) > 1:
        sizes = ", ".join(f"{quote(n)} has {len(c):,}" for n, c in zip(names, given, strict=True))
        raise InputError(f"the columns must have one length, but {sizes}")
    matched, places = NO_LABELS, np.arange(lengths.pop())
    for name, column in zip(names, given, strict=True):
        if is_series(column):
            matched, places = matched.with_axis(Axis(name, "rows", column.index)), column.index

    read = list(map(_read, given, asked, map(quote, names)))
    blanks = [_blanks(column, own, dialect.missing) for column, own, _ in read]
    kept = ~np.logical_or.reduce(blanks)
    for name, blank, own in zip(names, blanks, asked, strict=True):
        if len(blank) and blank.all() and not own.fitted:
            raise InputError(f"column {quote(name)} has no value in any row: leave it out")
    ledger, columns = _FrameLedger(places), []
    interpret = Interpreter(ledger, np.flatnonzero(kept), dialect, "\t")
    for k, column in enumerate(complete([column for column, _, _ in read], blanks, kept)):
        (_, own, ranks), ledger.column = read[k], quote(names[k])
        if isinstance(column, Levels):
            found = interpret(column, own, names[k], ranks)
        else:
            found = _of_array(interpret, column, own, names[k])
        columns.append(found._replace(meaning=found.meaning._replace(unit=unit_of(given[k]))))
    return Columns(names, columns, places[kept], kept, int((~kept).sum()), ledger.notes(), "row")
