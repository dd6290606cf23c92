"""Arguments are matched by position. Labels of pandas and Polars must not say otherwise.

Nothing is reordered: a plain array beside two labelled ones could follow either of them.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.values import is_polars_frame
from . import inputs


class Layout(NamedTuple):
    """What the axes of an argument run over, if it has two and if it has one."""

    table: tuple[str, str]
    vector: str


LIKE_A = Layout(("rows", "unknowns"), "unknowns")
LIKE_B = Layout(("rows", "right-hand sides"), "rows")
LIKE_C = Layout(("constraints", "unknowns"), "unknowns")
LIKE_D = Layout(("constraints", "right-hand sides"), "constraints")
LIKE_X = Layout(("unknowns", "right-hand sides"), "unknowns")


class Axis(NamedTuple):
    name: str  # of the argument
    over: str
    labels: Any  # a pandas Index, or a list


@dataclass(frozen=True)
class Labels:
    """The labelled axes of the arguments so far."""

    axes: tuple[Axis, ...] = ()

    def matched(self, name: str, value: Any, layout: Layout) -> "Labels":
        """With this argument's labels too, or `InputError` if they contradict earlier ones."""
        return reduce(Labels.with_axis, axes_of(name, value, layout), self)

    def with_axis(self, axis: Axis) -> "Labels":
        others = [other for other in self.axes if other.over == axis.over]
        if any(_same(axis.labels, other.labels) for other in others):
            return self
        for other in others:
            _require_agreement(other, axis)
        return Labels((*self.axes, axis))

    def over(self, *kinds: str) -> "Labels":
        return Labels(tuple(axis for axis in self.axes if axis.over in kinds))


NO_LABELS = Labels()


def is_series(value: Any) -> bool:
    return hasattr(type(value), "iloc") and value.ndim == 1


def is_default(labels: Any) -> bool:
    """Whether these are 0, 1, 2, …, which pandas gives to data that have no labels."""
    return _counts_from_0(labels) and bool(labels.is_monotonic_increasing)


def _counts_from_0(labels: Any) -> bool:
    """In any order."""
    if getattr(labels, "inferred_type", None) != "integer" or labels.hasnans:
        return False
    return np.array_equal(np.sort(labels), np.arange(len(labels)))


def axes_of(name: str, value: Any, layout: Layout) -> list[Axis]:
    """Those along which the values differ, so that their order matters."""
    if isinstance(value, list | tuple):
        if not any(hasattr(kind, "iloc") for kind in set(map(type, value))):
            return []
        row = layout._replace(vector=layout.table[1])
        return [axis for i, item in enumerate(value) for axis in axes_of(f"{name}[{i}]", item, row)]
    if is_series(value):
        if len(value) == 1 and layout.vector == "unknowns":  # it may be spread over all of them
            return [Axis(name, layout.vector, value.index)]
        found = {0: Axis(name, layout.vector, value.index)}
    elif hasattr(type(value), "iloc"):
        found = {i: Axis(name, layout.table[i], value.axes[i]) for i in (0, 1)}
    elif is_polars_frame(value):
        found = {1: Axis(name, layout.table[1], value.columns)}
    else:
        return []
    values = inputs.array(value, name, days=True, imaginary=True)
    return [axis for i, axis in found.items() if _varies(values, i)]


def _varies(values: np.ndarray, axis: int) -> bool:
    along = values.swapaxes(0, axis)
    return bool((along != along[:1]).any())


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, list) or isinstance(second, list):
        return list(first) == list(second)
    return bool(first.equals(second))


def _lagged(first: list[Any], second: list[Any]) -> bool:
    """Whether `second` is a later window of the same series, as in a fit of y[1:] to y[:-1]."""
    lag = first.index(second[0]) if second[0] in first else 0
    return lag > 0 and first[lag:] == second[:-lag] and set(first).isdisjoint(second[-lag:])


def _require_agreement(known: Axis, new: Axis) -> None:
    both = known.labels, new.labels
    if all(map(is_default, both)):
        return
    if any(map(is_default, both)) and not all(map(_counts_from_0, both)):
        return  # one has no labels, and the other is no reordering of it
    first, second = map(list, both)
    if new.over == "rows" and (_lagged(first, second) or _lagged(second, first)):
        return
    shared = set(first) & set(second)
    advice = "Give both the same labels in one order, or pass .to_numpy() to match by position"
    if shared and len(first) != len(second):
        raise InputError(
            f"{known.name} has labels for {len(first):,} {new.over}, but {new.name} for "
            f"{len(second):,}. {advice}"
        )
    for place, (one, other) in enumerate(zip(first, second, strict=False)):
        if (one in shared or other in shared) and len({one, other}) > 1:
            raise InputError(
                f"{known.name} and {new.name} label the {new.over} differently: at position "
                f"{place}, {known.name} has {one!r} and {new.name} has {other!r}. {advice}"
            )
