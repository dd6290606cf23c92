"""The numbers in a caller's container, where `np.asarray` alone would misread them.

It drops masks, and counts dates in whatever unit they are stored. pandas and Polars are recognised
by their attributes, and never imported.
"""

import datetime
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from .errors import InputError

_LARGE = 10_000  # entries from which a temporary array costs more than a second call
_TIMES = (np.datetime64, np.timedelta64, datetime.date, datetime.time, datetime.timedelta)
_MISSING = ("NoneType", "NAType", "NaTType")  # the types of None, pd.NA and pd.NaT


def is_number(kind: type) -> bool:
    """NumPy files its durations under the integers, and Python keeps Decimal out of the reals."""
    return issubclass(kind, Real | Decimal | np.bool_) and not issubclass(kind, np.timedelta64)


def is_polars_frame(value: Any) -> bool:
    return hasattr(type(value), "get_columns")


def _nests(kind: type) -> bool:
    flat = str | bytes | memoryview
    return issubclass(kind, np.ndarray | Sequence) and not issubclass(kind, flat)


def _masked(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        if (masked := np.ma.is_masked(value)) or value.dtype != object:
            return bool(masked)
        value = value.ravel().tolist()
    # Looking at the types first spares a long list of numbers a call for each.
    nested = _nests(type(value)) and any(map(_nests, set(map(type, value))))
    return nested and any(map(_masked, value))


def require_unmasked(value: Any, name: str) -> None:
    """At any depth of lists."""
    if _masked(value):
        raise InputError(f"{name} has masked entries; remove or fill them")


def _refuse_times(name: str, kind: Any) -> NoReturn:
    raise InputError(
        f"{name} must hold numbers, not dates or durations ({kind}). Choose their unit, as in "
        "(t - start) / np.timedelta64(1, 'D')"
    )


def as_numbers(value: Any, name: str, *, days: bool, gaps: bool) -> np.ndarray:
    """An array, perhaps the caller's own, with objects and dates converted. See `inputs.array`."""
    require_unmasked(value, name)
    if is_polars_frame(value):  # beside numbers, Polars casts times to counts of their ticks
        for column, dtype in value.schema.items():
            if dtype.is_temporal() and str(dtype) != "Date":
                _refuse_times(f"column {column!r} of {name}", dtype)
    given = np.asarray(value)
    if given.dtype.kind in "mM":
        if not (days and np.datetime_data(given.dtype) == ("D", 1)):
            _refuse_times(name, given.dtype)
        return np.where(np.isnat(given), np.nan, given.astype(float))
    if gaps and given.dtype.kind in "SU":
        return given.astype(float)
    if given.dtype != object:
        return given
    if all(map(is_number, set(map(type, given.flat)))):
        return given.astype(float)
    items = [_item(item, name, place, days, gaps) for place, item in np.ndenumerate(given)]
    return np.reshape(items, given.shape)


def _item(item: Any, name: str, place: tuple[int, ...], days: bool, gaps: bool) -> float:
    if is_number(type(item)):
        return float(item)
    if isinstance(item, np.datetime64 | np.timedelta64) or (gaps and isinstance(item, str)):
        return float(as_numbers(item, name, days=days, gaps=gaps))
    where = f" at {list(place)}" if place else ""
    if type(item).__name__ in _MISSING:
        if gaps:
            return np.nan
        raise InputError(f"{name} has a missing value, {item!r}{where}; remove or fill it")
    if isinstance(item, _TIMES):
        _refuse_times(name, type(item).__name__)
    raise InputError(f"{name} must hold numbers, not the {type(item).__name__} object{where}")


def require_real(dtype: Any, name: str, *, imaginary: bool = False) -> None:
    if np.dtype(dtype).kind == "c" and not imaginary:
        raise InputError(f"{name} is complex, and must be real here")
    if np.dtype(dtype).kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {np.dtype(dtype)}")


def require_finite(values: np.ndarray, name: str) -> None:
    # A finite sum settles it with no temporary array. An infinite one may be only an overflow.
    if settled := values.size > _LARGE:
        with np.errstate(all="ignore"):
            settled = np.isfinite(values.sum())
    if not (settled or np.isfinite(values).all()):
        raise InputError(
            f"{name} holds a NaN or an infinity, or a missing value such as NA or null; "
            "remove or replace those entries"
        )
