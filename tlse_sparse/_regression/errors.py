"""The arguments `std` and `correlation` of a regression."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.values import is_number
from .._files.tables import Meaning
from .._files.text import quote
from .._problem.combinations import require_supported
from .._problem.noise.abscissae import Abscissae
from .._problem.noise.by_row import ByRow
from .._problem.noise.relative import Relative, beside_fixed_sizes
from .._problem.noise.sizes import varies
from .curve import RegressionCurve
from .design import Design
from .table import Spread, Table

_IMPOSSIBLE = -1e-9  # an eigenvalue of a correlation matrix that rounding does not explain
_PERCENT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*%\s*")
_PLUS_MINUS = "±", "+-", "+/-"


class Percent(float):
    """A size that is this many hundredths of the true value."""


def _size(name: Any, given: Any, is_column: Callable[[str], bool]) -> Any:
    """A real column of that name wins."""
    if isinstance(given, str) and given in _PLUS_MINUS and not is_column(given):
        return Spread(name)
    match = _PERCENT.fullmatch(given) if isinstance(given, str) else None
    return Percent(match[1]) if match and not is_column(given) else given


@dataclass(frozen=True)
class Errors:
    """Each size and each correlation is a number, or the name of a column."""

    y: Any
    std: dict[Any, Any] | None
    correlation: dict[tuple[Any, Any], Any]

    @staticmethod
    def of(
        y: Any, x: list[Any], std: Any, correlation: Any, is_column: Callable[[str], bool]
    ) -> "Errors":
        for name, given, form in (
            ("std", std, "{'y': 0.1}"),
            ("correlation", correlation, "{('x', 'y'): 0.5}"),
        ):
            if not isinstance(given, Mapping | None):
                raise InputError(f"{name} must be a mapping such as {form}, not {given!r}")
        pairs = dict(correlation or {})
        if not all(isinstance(pair, tuple) and len(set(pair)) == len(pair) == 2 for pair in pairs):
            raise InputError("each key of correlation must be a pair of two different columns")
        if len(set(map(frozenset, pairs))) < len(pairs):
            raise InputError("correlation gives one pair of columns twice")
        for name in [*(std or ()), *(name for pair in pairs for name in pair)]:
            if name not in [y, *x]:
                raise InputError(f"{quote(str(name))} is given an error, but is neither y nor an x")
        sizes = None if std is None else {name: _size(name, std[name], is_column) for name in std}
        errors = Errors(y, sizes, pairs)
        require_supported({"sizes in percent": errors.relative, "correlation": pairs})
        return errors

    @property
    def sources(self) -> list[Any]:
        """The columns that hold sizes and correlations."""
        given = [*(self.std or {}).values(), *self.correlation.values()]
        return [value for value in given if not is_number(type(value))]

    @property
    def asked(self) -> dict[Any, Meaning]:
        """Of a table. A column that is its own size may hold that after a ±."""
        own = [Spread(name) for name, size in (self.std or {}).items() if size == name]
        return dict.fromkeys([*self.sources, *own], Meaning("numbers"))

    def _of(self, table: Table, name: Any, size: Any) -> Array:
        """One size, or one for each row, in the unit of the column `name`."""
        if is_number(type(size)):
            return np.array([float(size)])
        size = Spread(name) if size == name and Spread(name) in table.columns else size
        if size not in table.columns:
            raise InputError(f"the cells of {quote(table.names[name])} have no ± to give its size")
        return table.in_unit(size, table.meanings.get(name, Meaning()).unit, quote(str(name)))

    @property
    def relative(self) -> bool:
        return any(isinstance(size, Percent) for size in (self.std or {}).values())

    def sizes(self, design: Design) -> dict[Any, Any]:
        """For each column that has an error, in the order of [A b]."""
        order = [*design.numeric, self.y]
        if self.std is None:
            return {name: 1.0 for name in order if name not in design.flags}
        if labels := [name for name in self.std if name not in order]:
            raise InputError(
                f"{quote(str(labels[0]))} holds labels, which can't have an error size"
            )
        exact = [name for name, size in self.std.items() if is_number(type(size)) and size == 0]
        return {name: self.std[name] for name in order if name in self.std and name not in exact}

    def covariances(
        self, design: Design, table: Table, y: Array | None = None
    ) -> tuple[Array, Array | None]:
        """The sizes, (q, k) or (1, k), and the correlation matrices if there are any.

        One in percent is taken of the table's value, or of `y` if that is given.
        """
        sizes = self.sizes(design)
        if not sizes:
            raise InputError("std leaves every column exact. For least squares, give y a size of 1")
        parts = [
            _checked(
                table,
                self._of(table, name, size),
                f"the error size of {quote(str(name))}",
                0,
                np.inf,
            )
            for name, size in sizes.items()
        ]
        for j, (name, size) in enumerate(sizes.items()):
            if isinstance(size, Percent):
                values = y if name == self.y and y is not None else table.columns[name]
                parts[j] = size / 100 * np.abs(np.asarray(values))
        std = np.array(np.broadcast_arrays(*parts)).T
        if y is None and not (present := std.any(axis=1)).all():
            raise InputError(
                f"{table.where(int(np.argmin(present)))} has an error size of 0 in every column"
            )
        if not self.correlation:
            return std, None
        place = {name: j for j, name in enumerate(sizes)}
        rho = [
            _checked(
                table,
                self._of(table, None, given),
                f"the correlation of {quote(str(a))} and {quote(str(b))}",
                -1,
                1,
            )
            for (a, b), given in self.correlation.items()
        ]
        matrices = np.tile(np.eye(len(sizes)), (np.broadcast(*rho).size, 1, 1))
        for pair, values in zip(self.correlation, rho, strict=True):
            if exact := [name for name in pair if name not in place]:
                raise InputError(
                    f"{quote(str(exact[0]))} is exact, so it has no correlation: give it a size"
                )
            i, j = (place[name] for name in pair)
            matrices[:, i, j] = matrices[:, j, i] = values
        if (
            len(self.correlation) > 1
            and (wrong := np.linalg.eigvalsh(matrices)[:, 0] < _IMPOSSIBLE).any()
        ):
            where = f" in {table.where(int(np.argmax(wrong)))}" * (len(wrong) > 1)
            raise InputError(
                f"the correlations{where} contradict each other: no errors can have them all"
            )
        return std, matrices

    def unchecked(self, design: Design, table: Table) -> Array:
        """The sizes of [A b], in one row if that serves for all."""
        sizes, n = self.sizes(design), len(design.names)
        std = np.zeros((len(table) if self.sources else 1, n + 1))
        for name, size in sizes.items():
            std[:, _column_of(design, name)] = self._of(table, name, size)
        return std

    def is_entrywise(self, design: Design) -> bool:
        """Whether each noisy input is one column of A, as it stands."""
        each = [design.of_number(name) for name in self.sizes(design)]
        return all(len(terms) <= 1 and all(term.is_plain for term in terms) for terms in each)

    def _abscissae(
        self, design: Design, table: Table, std: Array, matrices: Array | None
    ) -> Abscissae:
        sizes = self.sizes(design)
        curve = RegressionCurve(design, table, [name for name in sizes if name != self.y])
        fractions = np.array([isinstance(s, Percent) and s / 100 for s in sizes.values()], float)
        true_sizes = bool(fractions.any() or matrices is not None or varies(std))
        exact_y = 0, int(self.y not in sizes)
        std, fractions = (
            np.pad(std * (fractions == 0), ((0, 0), exact_y)),
            np.pad(fractions, exact_y),
        )
        matrices = None if matrices is None else np.pad(matrices, ((0, 0), exact_y, exact_y))
        return Abscissae(curve, std, true_sizes, matrices, fractions)

    def arguments(self, design: Design, table: Table) -> dict[str, Any]:
        """For `solve`."""
        (std, matrices), n = self.covariances(design, table), len(design.names)
        sizes = self.sizes(design)
        if not self.is_entrywise(design):
            return {"noise": self._abscissae(design, table, std, matrices)}
        columns = np.array([_column_of(design, name) for name in sizes])
        if matrices is not None:
            stack = std[:, :, None] * matrices * std[:, None]
            return {"noise": ByRow(stack if len(stack) > 1 else stack[0], columns=columns)}
        fractions = np.zeros(n + 1)
        fractions[columns] = [s / 100 if isinstance(s, Percent) else 0 for s in sizes.values()]
        std = std * (fractions[columns] == 0)
        of_A, std_b = columns < n, std[:, columns == n].sum(axis=1)
        parts = (
            std[:, of_A].ravel(),
            np.tile(columns[of_A], len(std)),
            of_A.sum() * np.arange(len(std) + 1),
        )
        std_A = scipy.sparse.csr_array(parts, shape=(len(std), n))
        if fractions.any():
            std_A.eliminate_zeros()
            return {
                "noise": beside_fixed_sizes(Relative(fractions[:n], fractions[n]), std_A, std_b)
            }
        return {"std_A": std_A if of_A.any() else 0.0, "std_b": std_b}

    def residual_variances(self, design: Design, table: Table, x: Array, y: Array) -> Array:
        """Of the residual of a new row, whose fitted value is y."""
        std, matrices = self.covariances(design, table, y)
        slopes = (
            np.full(len(y), -1.0) if name == self.y else design.slopes(table, name) @ x
            for name in self.sizes(design)
        )
        z = std * np.column_stack(list(slopes))
        return np.asarray(
            (z * (z if matrices is None else (matrices @ z[:, :, None])[:, :, 0])).sum(axis=1)
        )

    def in_words(self, design: Design, table: Table) -> str:
        def spelt(value: Any) -> str:
            return (
                f"is {float(value):g}{'%' * isinstance(value, Percent)}"
                if is_number(type(value))
                else f"from {quote(table.names[value])}"
            )

        sizes, name = self.sizes(design), {key: quote(text) for key, text in table.names.items()}
        exact = [name[key] for key in [*design.numeric, self.y] if key not in sizes]
        if self.std is None and len(sizes) > 1:
            words = [
                f"of one size in {', '.join(name[key] for key in sizes)} "
                "(orthogonal regression, so their units matter)"
            ]
        else:
            each = ", ".join(f"σ of {name[key]} {spelt(size)}" for key, size in sizes.items())
            words = [each + " (least squares)" * (list(sizes) == [self.y])]
        words += [
            f"correlation of {name[a]} and {name[b]} {spelt(rho)}"
            for (a, b), rho in self.correlation.items()
        ]
        return "; ".join(words + [f"exact: {', '.join(exact)}"] * bool(exact))


def _column_of(design: Design, name: Any) -> int:
    """Of [A b]."""
    return next((term.first for term in design.of_number(name)), len(design.names))


def _checked(table: Table, values: Array, what: str, low: float, high: float) -> Array:
    if not (fine := (low <= values) & (values <= high) & np.isfinite(values)).all():
        row = int(np.argmin(fine))
        where = f" in {table.where(row)}" if len(values) == len(table) > 1 else ""
        limits = "0 or more" if low == 0 else "from −1 to 1"
        raise InputError(f"{what} must be {limits}, but is {values[row]:g}{where}")
    return values
