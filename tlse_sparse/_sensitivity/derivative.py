"""The derivative of x as SciPy operators."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._base.arrays import Array, norm
from .._base.errors import InputError
from .._base.memory import fits
from .._problem import inputs
from .._problem.labels import LIKE_A, LIKE_B, LIKE_C, LIKE_D, Labels
from .._problem.operators import Products, Side
from .._problem.solution import Solution, reporting_stalls
from .._rows.rows import Block
from .linearization import ROUNDING, Linearization, from_rows, to_rows, u_of
from .swamping import require_digits

Product = Callable[[Array], Array]


def as_operator(
    shape: tuple[int, int],
    forward: Product,
    backward: Product,
    labels: Labels,
    over: str = "",
) -> LinearOperator:
    """An operator into the unknowns, from two block products. `over` is as in `Side`."""
    right = Side(partial(_apply, forward, shape[0]), over)
    return Products(shape, right, Side(partial(_apply, backward, shape[1]), "unknowns"), labels)


def into_unknowns(product: Product, n: int) -> Side:
    """A side of an operator from the unknowns to themselves."""
    return Side(partial(_apply, product, n), "unknowns")


def _apply(product: Product, rows: int, V: Any) -> Array:
    if np.iscomplexobj(V):
        raise InputError("this operator is real: apply it to each part of a complex vector")
    block = inputs.array(V, "the operand")
    if not block.size:
        return np.zeros((rows, 0))
    with reporting_stalls("the product"):
        return product(block.reshape(len(block), -1))


def pull_rows(block: Block, V: Array) -> tuple[Array, Array]:
    return from_rows(block, V[block.span])


class Derivative:
    """The first-order change of x with L = [C; A] and h = [d; b] (Theorem 3.4):

        Δx = K_{L,h} vec([ΔL Δh]) = H₁(ΔL x − Δh) − 𝒦 ΔLᵀt,    t = [λ; r].

    Each product of each operator costs one saddle-point solve, to rounding, with the solution's
    own factors. With dependent constraints it holds for changes that keep them dependent. Active
    bounds and inequalities stay active: they are rows of C here, after the caller's own.

    Attributes
    ----------
    K : 𝒦 = Q₂(Q₂ᵀAᵀAQ₂ − σ²I)⁻¹Q₂ᵀ, n × n.
    H1 : H₁ = 2ρ⁻²𝒦x tᵀ − [C_A†, 𝒦Aᵀ], n × m with m = p + q.
    kronecker : K_{L,h}, n × m(n + 1), for the stacked columns of [ΔL Δh]. It is never formed, but
        its adjoint returns vectors of that length, and refuses those that can't fit in memory.

    Raises
    ------
    InputError
        The solution has several right-hand sides, or a change has the wrong shape.
    ConvergenceError
        A solve fell short, or the rows differ so much in weight that rounding would prevail.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> derivative = Derivative(solve([[1], [2], [3]], [2, 4, 6]))
    >>> derivative(db=[1, 2, 3]).round(12).tolist()
    [1.0]
    """

    @np.errstate(all="ignore")
    def __init__(self, solution: Solution) -> None:
        self._at = Linearization(solution)
        require_digits(self._at)
        (q, self._n), self._p = solution._problem.rows.shape, len(solution._problem.d)
        self._m, self._labels = self._p + q, solution._problem.labels

    # Made on demand: a stored operator would refer back to self, and keep the factors alive.
    @property
    def K(self) -> LinearOperator:
        return as_operator(
            (self._n, self._n), self._inverse, self._inverse, self._labels, "unknowns"
        )

    @property
    def H1(self) -> LinearOperator:
        over = "" if self._p else "rows"
        return as_operator((self._n, self._m), self._forward, self._adjoint, self._labels, over)

    @property
    def kronecker(self) -> LinearOperator:
        shape = (self._n, self._m * (self._n + 1))
        return as_operator(shape, self._stacked, self._stacked_adjoint, self._labels)

    def _inverse(self, V: Array) -> Array:
        return self._at.inverse(V, ROUNDING)

    def _forward(self, V: Array, W: Array | float = 0.0) -> Array:
        """H₁V − 𝒦W."""
        along, back = self._at.rows.sum(pull_rows, V[self._p :])
        return self._at.forward(V[: self._p], along, back + W, ROUNDING)

    def _backward(self, V: Array) -> tuple[Array, Array]:
        """H₁ᵀV and 𝒦V."""
        adjoint = self._at.adjoint(V, ROUNDING)
        bottom = self._at.rows.stack(to_rows, adjoint.Y, adjoint.s, width=V.shape[1])
        return np.vstack([adjoint.top, np.asarray(bottom)]), adjoint.Y

    def _adjoint(self, V: Array) -> Array:
        return self._backward(V)[0]

    @property
    def _t(self) -> Array:
        return np.vstack([self._at.multipliers, np.asarray(self._at.rows.stack(u_of, width=1))])

    def _stacked(self, V: Array) -> Array:
        changes = V.reshape(self._m, -1, V.shape[1], order="F")
        moved = np.einsum("ijk,j->ik", changes, np.append(self._at.x, -1))
        return self._forward(moved, np.einsum("ijk,i->jk", changes[:, :-1], self._t[:, 0]))

    def _stacked_adjoint(self, V: Array) -> Array:
        size = 8.0 * self.kronecker.shape[1] * V.shape[1]
        if not fits(2 * size):
            raise InputError(
                f"this product with the adjoint of kronecker needs {size / 1e9:,.1f} GB of memory. "
                "Use H1 and K, which give its two factors, or compact()"
            )
        H, Y = self._backward(V)
        changes = np.einsum("ik,j->kji", H, np.append(self._at.x, -1))
        changes[:, :-1] -= np.einsum("i,jk->kji", self._t[:, 0], Y)
        stacked: Array = changes.reshape(V.shape[1], -1).T
        return stacked

    @np.errstate(all="ignore")
    def compact(self, alpha: float = 1.0, beta: float = 1.0) -> LinearOperator:
        """The n × (m + n) operator Z of Theorem 4.2, with the singular values of K_{L,h}.

        Z = [−cH₁ + (c + 1/β)H₁t̂t̂ᵀ, (‖t‖𝒦 − H₁t̂xᵀ)/α], where c² = ‖x‖²/α² + 1/β², t̂ = t/‖t‖ or 0,
        and α and β weigh ΔL and Δh.
        """
        alpha, beta = inputs.number(alpha, "alpha"), inputs.number(beta, "beta")
        x, t = self._at.x, self._t
        length, c = norm(t), float(np.hypot(norm(x) / alpha, 1 / beta))
        Z = _Compact(self, alpha, beta, c, length, t / (length or 1.0))
        return as_operator((len(x), self._m + len(x)), Z.forward, Z.backward, self._labels)

    @np.errstate(all="ignore")
    def __call__(self, *, dA: Any = None, db: Any = None, dC: Any = None, dd: Any = None) -> Array:
        """The first-order Δx for these changes of the data, dense or sparse."""
        labels = self._labels.matched("dA", dA, LIKE_A).matched("db", db, LIKE_B)
        labels.matched("dC", dC, LIKE_C).matched("dd", dd, LIKE_D)
        x, t, p, given = self._at.x, self._t, self._p, self._at.problem.given_constraints
        V, W = np.zeros_like(t), np.zeros_like(x)
        for name, change, rows in (("dC", dC, slice(0, given)), ("dA", dA, slice(p, None))):
            if change is not None:
                matrix = inputs.matrix(change, name, one_row=True)
                _require_shape(name, matrix.shape, (len(t[rows]), len(x)))
                V[rows] += matrix @ x
                W += matrix.T @ t[rows]
        for name, change, rows in (("dd", dd, slice(0, given)), ("db", db, slice(p, None))):
            if change is not None:
                vector = np.atleast_1d(inputs.array(change, name))
                _require_shape(name, vector.shape, (len(t[rows]), 1)[: vector.ndim])
                V[rows] -= vector.reshape(-1, 1)
        with reporting_stalls("Δx"):
            moved: Array = self._at.problem.shaped(self._forward(V, W))
        return moved


@dataclass(frozen=True)
class _Compact:
    """The products of `Derivative.compact`."""

    of: Derivative
    alpha: float
    beta: float
    c: float
    length: float  # ‖t‖
    unit: Array  # t̂

    def forward(self, V: Array) -> Array:
        x, (top, rest) = self.of._at.x, np.split(V, [len(self.unit)])
        along = (self.c + 1 / self.beta) * (self.unit.T @ top) - x.T @ rest / self.alpha
        return self.of._forward(self.unit * along - self.c * top, -self.length / self.alpha * rest)

    def backward(self, V: Array) -> Array:
        H, Y = self.of._backward(V)
        along = self.unit.T @ H
        top = (self.c + 1 / self.beta) * self.unit * along - self.c * H
        return np.vstack([top, (self.length * Y - self.of._at.x * along) / self.alpha])


def _require_shape(name: str, shape: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    if shape != wanted:
        raise InputError(f"{name} must have shape {wanted}, not {shape}")
