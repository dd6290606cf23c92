"""A regression as the `Curve` of its noisy inputs, where each of those fills several entries."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices, Matrix, Sparse
from .._problem.noise.feet import Function, horner
from .design import Design
from .table import Table


@dataclass(frozen=True)
class RegressionCurve:
    """It is a sum of a polynomial in each noisy input, and of a part that they don't change."""

    design: Design
    table: Table
    noisy: list[Any]

    @property
    def measured(self) -> Array:
        return np.column_stack([np.asarray(self.table.columns[key]) for key in self.noisy])

    @property
    def straight(self) -> bool:
        return all(t.input.degree == 1 for key in self.noisy for t in self.design.of_number(key))

    def rows(self, moves: Array) -> tuple[Matrix, list[Sparse]]:
        each, design = dict(zip(self.noisy, moves.T, strict=True)), self.design
        slopes = [design.slopes(self.table, key, own) for key, own in each.items()]
        return design.matrix(self.table, each), slopes

    def _polynomial(self, key: Any, x: Array) -> tuple[Array, Array]:
        """For each row, the coefficients of that in one input, and the input minus its centre."""
        terms = self.design.of_number(key)
        total = np.zeros((len(self.table), 1 + max(term.input.degree for term in terms)))
        for term in terms:
            total[:, : term.input.degree + 1] += x[term.columns(self.table)] @ term.basis
        return total, np.asarray(self.table.columns[key]) - terms[0].centre

    def function(self, x: Array) -> Function:
        polynomials, others = [self._polynomial(key, x) for key in self.noisy], x.copy()
        for term in (term for key in self.noisy for term in self.design.of_number(key)):
            others[term.places] = 0.0
        return partial(_at, self.design.matrix(self.table) @ others, polynomials)

    @property
    def past_kinks(self) -> None:
        return None


def _at(
    exact: Array, polynomials: list[tuple[Array, Array]], rows: Indices, moves: Array
) -> tuple[Array, Array, Array]:
    pairs = zip(polynomials, moves.T, strict=True)
    parts = [horner(own.take(rows, 0), u[rows] + move) for (own, u), move in pairs]
    values, slopes, bends = map(np.column_stack, zip(*parts, strict=True))
    return exact[rows] + values.sum(axis=1), slopes, bends
