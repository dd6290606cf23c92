"""A validated problem: minimise ‖Ax − b‖² / (xᵀDx + D_b), and any penalty, subject to Cx = d."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Indices, Matrix, Sparse
from .._base.caching import cached_property
from .._rows.rows import Block, Rows
from .._rows.stacked import Stacked
from . import real_form
from .column_norms import measure, measure_b
from .combinations import Feature, require_supported
from .data import Data
from .forms import Form
from .labels import Labels
from .matrix_free import Operator
from .noise import circular
from .noise.derived import without_denominator
from .noise.model import Model, Noise
from .penalty import PenaltyRows, penalty_rows
from .sides import Sides


@dataclass(frozen=True)
class Problem:
    """Right-hand sides are always blocks here, and `vector` says whether the caller's was not."""

    C: Matrix
    d: Array
    column_norms: Array  # of the weighted A; never 0, and only rough for an operator
    b_norms: Array
    vector: bool
    model: Model
    labels: Labels  # against which later arguments are matched
    given_constraints: int  # the caller's rows of C. Then come exact rows, and active inequalities
    sides: Sides  # if they are complex, all else here is in the real form
    forms: dict[str, Form]  # in which the caller gave A and C
    exact_rows: Indices = field(default_factory=lambda: np.arange(0))  # of A, which were moved to C
    penalty: PenaltyRows | None = None  # with one, the model is `without_denominator`
    stacked: Stacked | None = None  # a field, so that copies share it and all that it led to

    def __post_init__(self) -> None:
        if (penalty := self.penalty) is not None:
            old, below = self.stacked, penalty.entrywise if self.model.varying else penalty.fixed
            if old is None or old.data is not self.model.rows or old.below is not below:
                vars(self)["stacked"] = Stacked(self.model.rows, below, penalty.sums)

    @property
    def rows(self) -> Rows:
        """All of the objective's: those of the model, and then those of any penalty."""
        return self.stacked or self.model.rows

    @property
    def D(self) -> Array:
        return self.model.D

    @cached_property
    def root_D(self) -> Array:
        return np.sqrt(self.model.D)

    @property
    def D_b(self) -> float:
        return self.model.D_b

    @property
    def features(self) -> dict[Feature, object]:
        """For the table of combinations that are refused."""
        return {
            "complex data": self.sides.width > 1,
            "several right-hand sides": self.k > 1,
            "Dask": self.rows.remote,
            "sizes that are not separable": self.model.varying,
            "a penalty": self.penalty,
        }

    @property
    def plain(self) -> bool:
        """Whether every entry has an error of size 1."""
        return not self.model.weighted and self.D_b == 1 and bool((self.D == 1).all())

    @property
    def observations(self) -> int:
        """The rows that have any weight."""
        return self.model.rows.shape[0] - self.model.ignored

    def under(self, model: Model) -> "Problem":
        """The same data with other errors."""
        return replace(self, model=model).measured()

    def measured(self) -> "Problem":
        column_norms, b_norms = measure(self.rows)
        return replace(self, column_norms=column_norms, b_norms=b_norms)

    def penalised(self, penalty: Any) -> "Problem":
        """With the caller's `Penalty`, unless that is none, or has no strength."""
        if penalty is None:
            return self
        own = penalty_rows(penalty, self.rows.shape, self.sides, self.labels)
        if not own.strength:
            return self
        require_supported(self.features | {"a penalty with a noisy A": self.D.any()})
        model = without_denominator(self.model)
        if self.sides.width > 1 and self.D.any():
            model = model._replace(rows=model.rows.transform(circular.with_complex_correction))
        return replace(self, model=model, penalty=own).measured()

    def constrained(self, K: Sparse, h: Array) -> "Problem":
        """With Kx = h too."""
        d = np.vstack([self.d, h[:, None]])
        if scipy.sparse.issparse(self.C):
            return replace(self, C=scipy.sparse.vstack([self.C, K], format="csr"), d=d)
        top = self.C
        if isinstance(stacked := top.operator, Above):  # the caller's own C stays apart
            top, K = stacked.top, scipy.sparse.vstack([stacked.bottom, K], format="csr")
        C = Operator(Above(top, K), "C")
        C.precision = self.C.precision
        return replace(self, C=C, d=d)

    @property
    def n(self) -> int:
        return self.rows.shape[1]

    @property
    def k(self) -> int:
        return len(self.b_norms)

    @property
    def D_joint(self) -> Array:
        """The squared error sizes of the columns of [A b]."""
        return np.append(self.D, np.full(self.k, self.D_b))

    def shaped(self, block: Any) -> Any:
        """A block of results, as the caller's b was."""
        if self.sides.width > 1:
            block = np.ascontiguousarray(self.sides.numbers(block[:, : self.sides.k]))
        return block[:, 0] if self.vector else block

    def widened(self) -> "Problem":
        """With iB beside B, if several complex right-hand sides need that to share their E."""
        if self.sides.width == 1 or self.k == 1 or not self.D.any():
            return self
        model = self.model._replace(rows=self.rows.transform(circular.with_both_phases))
        d, b_norms = self.sides.widened(self.d), np.tile(self.b_norms, 2)
        return replace(self, model=model, d=d, b_norms=b_norms)


@dataclass(frozen=True)
class Above:
    """An operator above a sparse matrix."""

    top: Matrix
    bottom: Sparse

    @property
    def shape(self) -> tuple[int, int]:
        return self.top.shape[0] + self.bottom.shape[0], self.top.shape[1]

    def matvec(self, v: Array) -> Array:
        return np.concatenate([self.top @ v, self.bottom @ v])

    def rmatvec(self, u: Array) -> Array:
        upper, lower = np.split(u, [self.top.shape[0]])
        return np.asarray(self.top.T @ upper + self.bottom.T @ lower)


class Checked(NamedTuple):
    """The problem as it was posed, before any row moved or any size was revised, and its data."""

    data: Data
    problem: Problem


def make_problem(data: Data, noise: Noise, earlier: Checked | None, same_errors: bool) -> Problem:
    """An `earlier` one lends what its data share with these, and for `same_errors` its model."""
    imaginary = bool(data.complex)
    labels, sides = data.labels, Sides(data.k, 1 + imaginary)
    model, column_norms, b_norms = _weighted(data, noise, sides, earlier if same_errors else None)
    C, rhs = data.C, sides.reals(data.rhs)
    if earlier is not None and earlier.data.C is C and earlier.problem.sides.width == sides.width:
        C = earlier.problem.C
    elif imaginary:
        C = real_form.real_matrix(C, "C")
        C = scipy.sparse.csr_array(C) if isinstance(C, np.ndarray) else C
    parts = column_norms, b_norms, data.b.ndim == 1, model, noise._matched(labels), len(rhs)
    return Problem(C, rhs, *parts, sides, data.forms)


def _with_b(block: Block, B: Array) -> Block:
    return replace(block, b=B[block.span])


def _weighted(
    data: Data, noise: Noise, sides: Sides, earlier: Checked | None
) -> tuple[Model, Array, Array]:
    """The model, and the norms of its columns of A and of b."""
    same_A = earlier is not None and earlier.data.A is data.A and earlier.data.k == data.k
    old = earlier.problem if earlier and same_A else None
    old = None if old is None or old.model.revised else old  # such weights depend on b
    if old is not None and not data.rows.remote and old.model.measurements is None:
        rows = old.rows.transform(_with_b, sides.reals(data.b.reshape(len(data.b), -1)))
        return old.model._replace(rows=rows.like(old.rows)), old.column_norms, measure_b(rows)

    model = noise._model_of(data.rows, sides.width > 1)
    features: dict[Feature, object] = {
        "sizes that are not separable": model.varying or model.revised,
        "several right-hand sides": data.k > 1,
    }
    require_supported(features)
    column_norms, b_norms = measure(model.rows)
    if old is not None:
        model.rows.like(old.rows)
    return model, column_norms if old is None else old.column_norms, b_norms
