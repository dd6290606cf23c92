"""One regression for each label of a column. Small groups are solved as stacks, others alone."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices
from .._base.caching import cached_property
from .._base.errors import TLSEError
from .._base.errstate import quietly
from .._base.monitor import Callback, Monitor
from .._files.tables import Levels
from .._files.text import quote
from .._report.answer import LEVEL, how_found, on_bounds, t_table
from .._report.groups import GroupReport, unique_name
from .._small.single import is_small
from .._small.stack import Answers, Stack, solve_stack
from .._solution import Solution
from .._solutions import refusal
from .._solve.answering import small_solution
from .._solve.posing import checked_settings
from .._solve.solve import DEFAULTS, solve_silently
from .._statistics.cautions import may_caution
from .._statistics.options import FORMULAS, Options
from .design import Design
from .model import Model
from .result import Regression
from .table import Table

_PADDING = 1.25  # the groups of a stack differ in length by at most this factor
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?")  # "007" is a name


@dataclass(frozen=True)
class _Groups:
    """Group i has the rows `order[starts[i] : starts[i + 1]]`."""

    rows: Table
    by: str
    names: list[str]
    labels: list[Any]
    order: Indices
    starts: Indices
    dropped: Mapping[str, int]

    @staticmethod
    def of(rows: Table, by: Any) -> "_Groups":
        levels = rows.columns[by]
        assert isinstance(levels, Levels)
        names = list(dict.fromkeys([*levels.names, *levels.dropped]))
        labels = [levels.values[name] for name in names] if levels.values else _typed(names)
        starts = np.append(0, np.cumsum(np.bincount(levels.codes, minlength=len(names))))
        order = np.argsort(levels.codes, kind="stable")
        return _Groups(rows, rows.names[by], names, labels, order, starts, levels.dropped)

    def table(self, i: int) -> Table:
        own = self.order[self.starts[i] : self.starts[i + 1]]
        return self.rows.of_rows(own, self.dropped.get(self.names[i], 0))

    def stacks(self, n: int) -> Iterator[tuple[Indices, Indices, Array]]:
        """Small groups of about one length, their rows, and weights that are 0 for padding."""
        lengths = np.diff(self.starts)
        small = np.flatnonzero(is_small(lengths, n))
        classes = (np.log(lengths[small]) / np.log(_PADDING)).astype(int)
        for some in (small[classes == one] for one in np.unique(classes)):
            own, places = lengths[some, None], np.arange(lengths[some].max())
            rows = self.order[self.starts[some, None] + np.minimum(places, own - 1)]
            yield some, rows, (places < own).astype(float)


def _typed(names: list[str]) -> list[Any]:
    """The labels in a file are numbers if that loses nothing."""
    if not all(map(_PLAIN_NUMBER.fullmatch, names)):
        return names
    numbers = list(map(float if any("." in name for name in names) else int, names))
    return numbers if len(set(numbers)) == len(names) else names


@dataclass(frozen=True, eq=False, repr=False)
class Regressions(Mapping[Any, Regression]):
    """The result of `regress` with `by`: a mapping from each label to its `Regression`.

    Attributes
    ----------
    errors
        For each group that has no fit, by its label: the exception that `regress` raises for its
        rows alone. Such a label is no key of the mapping, and looking it up raises that exception.

    Examples
    --------
    >>> from tlse_sparse import regress
    >>> table = {"run": [7, 7, 7, 8], "t": [0, 1, 2, 1], "y": [1, 3, 6, 2]}
    >>> fits = regress(table, "y", "t", std={"y": 1}, by="run")
    >>> round(fits[7].coefficients["t"], 9), list(fits.errors)
    (2.5, [8])
    >>> fits.table()["run"], fits.table()["value"].round(2).tolist()
    ([7, 7, 8, 8], [0.83, 2.5, nan, nan])
    """

    errors: dict[Any, TLSEError]
    _model: Model
    _design: Design  # of all rows
    _groups: _Groups
    _answers: Answers  # of the stacks
    _fits: dict[int, Regression]  # those solved alone, and the others once they are asked for

    @cached_property
    def _places(self) -> dict[Any, int]:
        return {label: i for i, label in enumerate(self._groups.labels) if label not in self.errors}

    def __len__(self) -> int:
        return len(self._places)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._places)

    def __contains__(self, label: object) -> bool:
        return label in self._places

    @quietly
    def __getitem__(self, label: Any) -> Regression:
        if label in self.errors:
            raise self.errors[label].with_traceback(None)
        if (i := self._places[label]) not in self._fits:
            self._fits[i] = self._model.fit(self._groups.table(i), partial(self._solved, i))
        return self._fits[i]

    def _solved(self, i: int, **arguments: Any) -> Solution:
        own = checked_settings(DEFAULTS | arguments)
        return small_solution(own, self._answers, i, rank=len(own["d"]))

    @cached_property
    def _columns(self) -> tuple[Indices, list[str], Array, Array, Array]:
        """For each coefficient its group, name, value and error; and `GroupReport.figures`."""
        answers, model, design = self._answers, self._model, self._design
        alone = {i: fit for i, fit in self._fits.items() if not answers.found[i]}
        common = design.names_without_factors
        counts = np.full(len(answers.x), len(common))
        counts[list(alone)] = [len(fit.solution.x) for fit in alone.values()]
        groups, starts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
        names, (values, errors) = np.empty(len(groups), object), np.full((2, len(groups)), np.nan)

        others = np.setdiff1d(np.arange(len(counts)), list(alone), assume_unique=True)
        figures = np.column_stack([answers.variance_factor, answers.degrees_of_freedom])
        noise = 1.0 if model.absolute else figures[others, :1]
        at = starts[others, None] + np.arange(len(common))
        names[at], values[at] = common, answers.x[others]
        column = FORMULAS.index(model.formula) if model.is_plain else 0
        errors[at] = np.sqrt(noise * answers.variances[others, column])
        for i, fit in alone.items():
            own = slice(starts[i], starts[i] + counts[i])
            names[own], values[own] = fit._design.names, fit._values
            figures[i] = fit.solution.variance_factor, fit.solution.degrees_of_freedom
            with suppress(TLSEError):
                errors[own] = fit._deviations
        return groups, names.tolist(), values, errors, figures

    @quietly
    def table(self, level: float = LEVEL) -> dict[str, Any]:
        """The tables of all the fits in one, after a column of labels that is named as `by` is.

        A group with no fit has NaN. If `by` is the name of another column, it gains a "_".
        """
        groups, names, values, errors, figures = self._columns
        freedom = np.where(self._model.absolute, np.inf, figures[:, 1])
        bounded = np.zeros(len(groups), bool)
        for i, fit in self._fits.items():
            freedom[i], first = fit._options.freedom(fit.solution), np.searchsorted(groups, i)
            bounded[first : first + len(fit.solution.x)] = on_bounds(fit.solution)
        columns = {"name": list(names)} | t_table(values, errors, freedom[groups], level, bounded)
        labels = list(map(self._groups.labels.__getitem__, groups.tolist()))
        return {unique_name(self._groups.by, columns): labels} | columns

    @quietly
    def _report(self) -> GroupReport:
        model, groups, rows = self._model, self._groups, self._groups.rows
        inputs = self._design.in_words
        spelt = dict(zip(groups.labels, groups.names, strict=True))
        return GroupReport(
            f"Regression of {quote(rows.names[model.errors.y])} on {inputs}, by {quote(groups.by)}",
            groups.by,
            groups.names,
            self._columns[0],
            self.table(),
            self._columns[-1],
            {spelt[label]: str(error) for label, error in self.errors.items()},
            model.errors.in_words(self._design, rows),
            how_found(Options(model.absolute or model.scatter, model.formula)),
            [rows.notes],
            list(self._cautions()),
        )

    def _cautions(self) -> Iterator[tuple[int, str]]:
        """Each group's warnings. Only a fit of a stack that may have one is built."""
        answers, labels = self._answers, self._groups.labels
        figures = answers.variances[:, 0], answers.sigma**2, answers.degrees_of_freedom
        for i in np.flatnonzero(may_caution(answers.x, *figures)).tolist():
            if labels[i] in self:
                yield from ((i, sentence) for sentence in self[labels[i]].solution.warnings)

    def __repr__(self) -> str:
        return f"Regressions({len(self):,} by {self._groups.by!r}, {len(self.errors):,} refused)"


def fit_groups(model: Model, rows: Table, by: Any, callback: Callback | None) -> Regressions:
    design, groups, monitor = model.design(rows), _Groups.of(rows, by), Monitor(callback)
    # A fault in the arguments is no group's.
    limits = design.constraints()[0]
    model.errors.covariances(design, rows.of_rows(np.arange(0)))

    count = len(groups.names)
    answers = Answers.none(count, n := len(design.names_without_factors))
    if n == len(design.names) and model.is_plain and set(limits) == {"C", "d"}:
        A, b = np.asarray(design.matrix(rows)), np.asarray(rows.columns[model.errors.y])
        std = model.errors.unchecked(design, rows)  # the kernel leaves a group with a bad size
        C, d = limits["C"].toarray()[None], limits["d"].reshape(1, -1, 1)
        for some, own, weights in groups.stacks(n):
            sizes = (
                part.take(own, 0) if len(std) > 1 else part[None] for part in np.hsplit(std, [n])
            )
            parts = A.take(own, 0), b[own, None], *sizes, weights[:, :, None], C, d
            found = solve_stack(Stack(*map(np.ascontiguousarray, parts)))
            for whole, part in zip(answers, found, strict=True):
                whole[some] = part
            monitor.step("groups", 1 - answers.found.mean())

    fits, errors, left = {}, {}, np.flatnonzero(~answers.found).tolist()
    for done, i in enumerate(left, 1):
        try:
            fits[i] = model.fit(groups.table(i), solve_silently)
        except TLSEError as error:
            errors[groups.labels[i]] = refusal(error)
        monitor.step("groups", (len(left) - done) / count)
    return Regressions(errors, model, design, groups, answers, fits)
