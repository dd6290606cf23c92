"""A validated problem: minimise ‖Ax − b‖² / (xᵀDx + D_b) subject to Cx = d."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Indices, Matrix, Sparse, dots
from .._base.caching import cached_property
from .._base.errors import InputError
from .._base.sparse import no_rows
from .._rows.rows import Block, LocalRows, Rows, column_squares
from .._saddle.normal import row_census
from . import inputs, real_form
from .column_norms import operator_squares
from .combinations import Feature, require_supported
from .labels import LIKE_A, LIKE_B, LIKE_C, LIKE_D, NO_LABELS, Labels
from .lazy import dask_rows, sized
from .matrix_free import Operator
from .noise.model import Model, Noise
from .noise.sizes import Sizes
from .sides import Sides

_RANGE = 1e250  # the largest squared column norm lies in (1/this, this): room for sums and ratios
_NEGLIGIBLE = 1e-280  # a squared column norm ≤ this is near underflow, and counts as 0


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
        model = self.model._replace(rows=self.rows.transform(real_form.with_both_phases))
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


def make_problem(A: Any, b: Any, C: Any, d: Any, noise: Noise) -> Problem:
    imaginary = any(map(real_form.is_complex, (A, b, C, d)))
    given = not isinstance(noise, Sizes)
    require_supported({"complex data": imaginary, "Dask": inputs.is_lazy(A), "noise": given})
    rows, vector, k = _lazy_rows(A, b) if inputs.is_lazy(A) else _local_rows(A, b, imaginary)
    labels = NO_LABELS.matched("A", A, LIKE_A).matched("b", b, LIKE_B)
    matrix, rhs = _constraints(C, d, rows.shape[1], k, vector, imaginary)
    # A vector given for one constraint runs over the right-hand sides.
    like_d = LIKE_D._replace(vector=LIKE_D.table[len(rhs) == 1])
    labels = labels.matched("C", C, LIKE_C).matched("d", d, like_d)
    model, labels, sides = noise._model(rows), noise._matched(labels), Sides(k, 1 + imaginary)
    if imaginary:
        model, matrix = real_form.real_model(model), real_form.real_matrix(matrix, "C")
        matrix = scipy.sparse.csr_array(matrix) if isinstance(matrix, np.ndarray) else matrix
        rhs = sides.reals(rhs)
    unequal = model.varying or model.revised
    require_supported({"sizes that are not separable": unequal, "several right-hand sides": k > 1})
    return Problem(matrix, rhs, *measure(model.rows), vector, model, labels, len(rhs), sides)


def _local_rows(A: Any, b: Any, imaginary: bool) -> tuple[Rows, bool, int]:
    """Complex ones are not yet in their real form."""
    parts = real_form.given_parts(A, "A") if imaginary else inputs.matrix_parts(A, "A")
    given = inputs.array(b, "b", imaginary=True)
    starts = np.cumsum([0] + [part.shape[0] for part in parts]).tolist()
    _check_shapes((starts[-1], parts[0].shape[1]), given.shape)
    B = given.reshape(len(given), -1)
    blocks = [Block(part, B[starts[i] : starts[i + 1]], starts[i]) for i, part in enumerate(parts)]
    if isinstance(parts[0], Operator):
        parts[0].check_adjoint()
        return LocalRows(blocks, parts[0].precision), given.ndim == 1, B.shape[1]
    return LocalRows(blocks), given.ndim == 1, B.shape[1]


def _lazy_rows(A: Any, b: Any) -> tuple[Rows, bool, int]:
    A, b = sized(A), sized(b) if inputs.is_lazy(b) else inputs.array(b, "b")
    _check_shapes(A.shape, b.shape)
    k = b.shape[1] if b.ndim == 2 else 1
    return dask_rows(A, b, k, _squares, row_census), b.ndim == 1, k


def _check_shapes(A: tuple[int, ...], b: tuple[int, ...]) -> None:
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
    C = (real_form.given_matrix if imaginary else inputs.matrix)(C, "C", one_row=True)
    p = C.shape[0]
    if C.shape[1] != n:
        raise InputError(f"C must have A's {n} columns, but has shape {C.shape}")
    if isinstance(C, Operator) and p:
        C.check_adjoint()
    if d is None:
        return C, np.zeros((p, k))
    given = inputs.array(d, "d", imaginary=True)
    # A shape may leave out an axis of length 1, since that can't be misread.
    same_lengths = [m for m in given.shape if m != 1] == [m for m in (p, k) if m != 1]
    if not same_lengths or (given.ndim > 1 and given.shape != (p, k)):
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
        A, (b, b_nonzero) = operator_squares(rows), rows.sum(_b_squares)
    else:
        A, (b, b_nonzero) = rows.sum(_squares)
    for name, squares, nonzero in (("A", A, rows.entries or A.any()), ("b", b, b_nonzero)):
        if nonzero and not 1 / _RANGE < squares.max() < _RANGE:
            raise InputError(f"the entries of {name} are too large or too small to square: rescale")
    present = A > _NEGLIGIBLE
    if not present.all():
        A = np.where(present, A, np.median(A[present]) if present.any() else 1.0)
    return np.sqrt(A), np.sqrt(b)
