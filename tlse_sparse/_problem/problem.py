"""A validated problem: minimise ‖Ax − b‖² / (xᵀDx + D_b) subject to Cx = d."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse

from .._base.arrays import (
    Array,
    Indices,
    Matrix,
    Sparse,
    batches,
    dots,
    gaussian,
    no_rows,
    stream,
    unit_vectors,
)
from .._base.errors import InputError
from .._rows.rows import Block, LocalRows, Rows, column_squares, image_squares
from .._saddle.normal import row_census
from . import inputs
from .combinations import Feature, require_supported
from .labels import LIKE_A, LIKE_B, LIKE_C, LIKE_D, NO_LABELS, Labels, Layout
from .lazy import dask_rows, sized
from .matrix_free import Operator
from .noise.model import Model, Noise
from .noise.sizes import Sizes
from .real_form import (
    given_matrix,
    given_parts,
    is_complex,
    real_matrix,
    real_model,
    with_both_phases,
)
from .sides import Sides

_RANGE, _ABSENT = 1e250, 1e-280  # squares that leave room for sums and ratios; and that count as 0
_PROBES = 32  # they give an operator's column norms to 12%
_FEW_COLUMNS = 100  # whose exact norms cost about as much
# A squared Gaussian is below _LOW/n² with a chance of 0.001/n, and above _HIGH with one of 3e-10.
_LOW, _HIGH = 1e-6, 40
_MILD = 0.2  # more variance in their logarithms means norms 25% apart, which costs no step
_SAMPLING = 30  # over √n: two and a half standard errors of that variance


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
    exact_rows: Indices = field(default_factory=lambda: np.arange(0))  # of A, which were moved to C

    @property
    def rows(self) -> Rows:
        return self.model.rows

    @property
    def D(self) -> Array:
        return self.model.D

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
        }

    @property
    def plain(self) -> bool:
        """Whether every entry has an error of size 1."""
        return not self.model.weighted and self.D_b == 1 and bool((self.D == 1).all())

    @property
    def observations(self) -> int:
        """The rows that have any weight."""
        return self.rows.shape[0] - self.model.ignored

    def under(self, model: Model) -> "Problem":
        """The same data with other errors."""
        column_norms, b_norms = measure(model.rows)
        return replace(self, model=model, column_norms=column_norms, b_norms=b_norms)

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
        model = self.model._replace(rows=self.rows.transform(with_both_phases))
        return replace(
            self, model=model, d=self.sides.widened(self.d), b_norms=np.tile(self.b_norms, 2)
        )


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


def make_problem(A: Any, b: Any, C: Any, d: Any, noise: Noise) -> Problem:
    imaginary = any(map(is_complex, (A, b, C, d)))
    given = not isinstance(noise, Sizes)
    require_supported({"complex data": imaginary, "Dask": inputs.is_lazy(A), "noise": given})
    rows, vector, k = _lazy_rows(A, b) if inputs.is_lazy(A) else _local_rows(A, b, imaginary)
    labels = NO_LABELS.matched("A", A, LIKE_A).matched("b", b, LIKE_B)
    constraints, sides = (
        _constraints(C, d, rows.shape[1], k, vector, imaginary),
        Sides(k, 1 + imaginary),
    )
    labels = labels.matched("C", C, LIKE_C).matched("d", d, _layout(constraints[1]))
    model, labels = noise._model(rows), noise._matched(labels)
    if imaginary:
        model, C = real_model(model), real_matrix(constraints[0], "C")
        constraints = (
            scipy.sparse.csr_array(C) if isinstance(C, np.ndarray) else C,
            sides.reals(constraints[1]),
        )
    unequal = model.varying or model.revised
    require_supported({"sizes that are not separable": unequal, "several right-hand sides": k > 1})
    return Problem(
        *constraints, *measure(model.rows), vector, model, labels, len(constraints[1]), sides
    )


def _layout(d: Array) -> Layout:
    """A vector given for one constraint runs over the right-hand sides."""
    return LIKE_D._replace(vector=LIKE_D.table[len(d) == 1])


def _local_rows(A: Any, b: Any, imaginary: bool) -> tuple[Rows, bool, int]:
    """Complex ones are not yet in their real form."""
    parts = given_parts(A, "A") if imaginary else inputs.matrix_parts(A, "A")
    given = inputs.array(b, "b", imaginary=True)
    starts = np.cumsum([0] + [part.shape[0] for part in parts]).tolist()
    check_shapes((starts[-1], parts[0].shape[1]), given.shape)
    B = given.reshape(len(given), -1)
    blocks = [
        Block(part, B[i : i + part.shape[0]], i) for part, i in zip(parts, starts, strict=False)
    ]
    if isinstance(parts[0], Operator):
        parts[0].check_adjoint(stream())
        return LocalRows(blocks, parts[0].precision), given.ndim == 1, B.shape[1]
    return LocalRows(blocks), given.ndim == 1, B.shape[1]


def _lazy_rows(A: Any, b: Any) -> tuple[Rows, bool, int]:
    A, b = sized(A), sized(b) if inputs.is_lazy(b) else inputs.array(b, "b")
    check_shapes(A.shape, b.shape)
    k = b.shape[1] if b.ndim == 2 else 1
    return dask_rows(A, b, k, _squares, row_census), b.ndim == 1, k


def check_shapes(A: tuple[int, ...], b: tuple[int, ...]) -> None:
    if len(A) != 2 or 0 in A:
        raise InputError(f"A must be a matrix with rows and columns, but has shape {A}")
    if len(b) not in (1, 2) or b[0] != A[0] or 0 in b:
        raise InputError(f"b must have one entry for each of A's {A[0]} rows, but has shape {b}")


def _constraints(
    C: Any, d: Any, n: int, k: int, vector: bool, imaginary: bool
) -> tuple[Matrix, Array]:
    if C is None and d is not None and inputs.array(d, "d", imaginary=True).size:
        raise InputError("d was given without C")
    if C is None or (isinstance(C, list | tuple) and not C):
        return no_rows(n), np.zeros((0, k))
    C = (given_matrix if imaginary else inputs.matrix)(C, "C", one_row=True)
    p = C.shape[0]
    if C.shape[1] != n:
        raise InputError(f"C must have A's {n} columns, but has shape {C.shape}")
    if isinstance(C, Operator) and p:
        C.check_adjoint(stream())
    if d is None:
        return C, np.zeros((p, k))
    given = inputs.array(d, "d", imaginary=True)
    # A shape may leave out an axis of length 1, since that can't be misread.
    if [m for m in given.shape if m != 1] != [m for m in (p, k) if m != 1] or (
        given.ndim > 1 and given.shape != (p, k)
    ):
        wanted = (p,) if vector else (p, k)
        raise InputError(f"d must have shape {wanted} to match C and b, but has {given.shape}")
    return C, given.reshape(p, k)


def _b_squares(block: Block) -> tuple[Array, int]:
    b = block.whiten(block.b)
    return dots(b, b), int(b.any())


def _squares(block: Block) -> tuple[Array, tuple[Array, int]]:
    with np.errstate(over="ignore"):
        return column_squares(block), _b_squares(block)


def measure(rows: Rows) -> tuple[Array, Array]:
    """The norms of the weighted columns of A and of b."""
    if rows.entries is None:
        A, (b, b_nonzero) = _operator_squares(rows), rows.sum(_b_squares)
    else:
        A, (b, b_nonzero) = rows.sum(_squares)
    for name, squares, nonzero in (("A", A, rows.entries or A.any()), ("b", b, b_nonzero)):
        if nonzero and not 1 / _RANGE < squares.max() < _RANGE:
            raise InputError(f"the entries of {name} are too large or too small to square: rescale")
    present = A > _ABSENT
    if not present.all():
        A = np.where(present, A, np.median(A[present]) if present.any() else 1.0)
    return np.sqrt(A), np.sqrt(b)


def _probe(block: Block, seed: int, count: int) -> Array:
    """Squared column norms, each times a chi-squared variable with `count` degrees of freedom."""
    rng = block.random(seed)
    squares = (block.backward(gaussian(rng, len(block.b)))[:, 0] ** 2 for _ in range(count))
    return sum(squares, np.zeros(block.A.shape[1]))


def _operator_squares(rows: Rows) -> Array:
    n = rows.shape[1]
    if n <= _FEW_COLUMNS:
        groups = batches(np.arange(n), rows.shape[0])
        return np.concatenate([rows.sum(image_squares, unit_vectors(n, g)) for g in groups])
    squares = rows.sum(_probe, 0, 1)
    mean = squares.mean()
    # Columns of one size leave the logarithms a variance of π²/2, and no far outlier.
    no_outlier = mean * _LOW / n**2 < squares.min() and squares.max() < _HIGH * mean
    if no_outlier and np.log(squares).var() < np.pi**2 / 2 + _MILD + _SAMPLING / np.sqrt(n):
        return np.full(n, mean)
    return rows.sum(_probe, 1, _PROBES) / _PROBES
