"""A regression for each group: as text, as columns for a file, and as JSON."""

import json
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices
from .._files.tables import Notes
from .._files.text import quote, without_controls
from .answer import cells
from .record import left_out_json
from .summary import aligned, count, left_out


def unique_name(name: str, others: Collection[str]) -> str:
    return unique_name(name + "_", others) if name in others else name


@dataclass(frozen=True)
class GroupReport:
    title: str
    by: str
    labels: list[str]
    groups: Indices  # of each row of the table
    table: dict[str, Any]
    figures: Array  # of each group: the variance factor, and the degrees of freedom
    refused: dict[str, str]
    errors: str  # the error model, in words
    formula: str  # and how the standard errors were found
    notes: Sequence[Notes]
    cautions: list[tuple[int, str]]  # each with its group

    def _rows(self) -> list[tuple[Any, ...]]:
        """Of the groups that have a fit."""
        columns = (self.table[name].tolist() for name in ("value", "standard_error", "upper"))
        rows = zip(self.groups.tolist(), self.table["name"], *columns, strict=True)
        return [row for row in rows if self.labels[row[0]] not in self.refused]

    @property
    def _warnings(self) -> list[str]:
        of_fits = [f"for {quote(self.labels[i])}, {sentence}" for i, sentence in self.cautions]
        return [warning for notes in self.notes for warning in notes.warnings] + of_fits

    def columns(self) -> dict[str, Any]:
        """Those of a single regression, after the labels."""
        table = self.table
        found = {"name": np.array(table["name"], object)}
        found |= {name: table[name] for name in ("value", "standard_error")}
        found |= {"lower_95": table["lower"], "upper_95": table["upper"]}
        return {unique_name(self.by, found): np.array(self.labels, object)[self.groups]} | found

    def lines(self) -> list[str]:
        table, last = [[self.by, "name", "value", "standard error", "95% interval", "MSWD"]], None
        for i, name, value, error, upper in self._rows():
            own, factor = cells(value, error, upper - value), self.figures[i, 0]
            if math.isnan(upper):
                own = [own[0], "", "on its bound" * (error >= 0)]
            first, last = i != last, i
            table.append(
                [self.labels[i], name, *own, f"{factor:.4g}" * bool(first and factor >= 0)]
            )
        fitted = count(len(self.labels) - len(self.refused), "group")
        lines = [
            f"{self.title}: {fitted}"
            + f", and {len(self.refused):,} with no fit" * bool(self.refused),
            "",
            *aligned([list(map(without_controls, row)) for row in table]),
            "",
            f"Errors: {self.errors}",
            f"Standard errors: {self.formula}",
            *left_out(self.notes),
            *(f"Warning: {warning}" for warning in self._warnings),
            *(f"No fit for {quote(label)}: {reason}" for label, reason in self.refused.items()),
        ]
        return list(map(without_controls, lines))

    def as_json(self) -> str:
        fits: dict[str, Any] = {}
        for i, name, value, error, _ in self._rows():
            if (label := self.labels[i]) not in fits:
                factor, freedom = self.figures[i].tolist()
                fits[label] = {"coefficients": {}, "standard_errors": {}}
                fits[label] |= {
                    "degrees_of_freedom": int(freedom),
                    "variance_factor": _finite(factor),
                }
            fits[label]["coefficients"][name] = _finite(value)
            fits[label]["standard_errors"][name] = _finite(error)
        result = {"by": self.by, "groups": fits, "errors": self.refused, "warnings": self._warnings}
        return json.dumps(result | {"left_out": left_out_json(self.notes)}, default=int)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
