"""The derivative of x as SciPy operators.

Every product reduces to H₁V − 𝒦W or to its adjoint, which `Linearization` applies in one solve.
This file converts between the caller's vectors and the stacks of the real form.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._base.arrays import Array, norm
from .._base.errors import InputError
from .._base.errstate import quietly
from .._base.failures import reporting_stalls
from .._base.memory import fits
from .._linalg.doubled import rounded
from .._problem import inputs
from .._problem.combinations import require_supported
from .._problem.labels import LIKE_A, LIKE_B, LIKE_C, LIKE_D, LIKE_X
from .._problem.operators import Products, Side
from .._problem.real_form import given_matrix, real_matrix
from .._problem.sides import Sides
from .._solution import Solution, minimum_of, require_own_unknowns
from .adjoint_identity import require_digits
from .gradient import Gradient, gradient
from .linearization import MIN_RTOL, Linearization, own_rows, to_rows, u_of

Product = Callable[[Array], Array]


def side(product: Product, sides: Sides, rows: int, over: str, *, stacked: bool = True) -> Side:
    """A product of stacks in the real form, as one on the caller's vectors."""
    return Side(partial(_apply, product, sides, rows, stacked), over if sides.k == 1 else "")


def _apply(product: Product, sides: Sides, rows: int, stacked: bool, V: Any) -> Any:
    if np.iscomplexobj(V) and sides.width == 1:
        raise InputError("this operator is real: apply it to each part of a complex vector")
    block = inputs.array(V, "the operand", imaginary=True)
    if not block.size:
        return np.zeros((rows, 0), sides.dtype)
    block = sides.reals(block.reshape(len(block), -1))
    with reporting_stalls("the product"):
        image = product(sides.stack(block) if stacked else block)
    return sides.numbers(image).reshape(rows, -1, order="F")


class Derivative:
    """The first-order change of x with L = [C; A] and h = [d; b] (Theorem 3.4):

        Δx = K_{L,h} vec([ΔL Δh]) = H₁(ΔL x − Δh) − 𝒦 ΔLᴴt,    t = [λ; u].

    u is the residual r = Ax − b times the inverse of its rows' covariance, up to a factor. So it is
    r itself in the plain model, and wᵢ²rᵢ under weights. Changes are in the caller's own rows and
    units, and the error sizes, any scatter, robust weights and penalty are held fixed.

    Each product of each operator costs one saddle-point solve for each right-hand side, to
    rounding, with the solution's own factors. With dependent constraints it holds for changes that
    keep them dependent. Active bounds and inequalities stay active: they are rows of C here, after
    the caller's own.

    With k right-hand sides the operators act on the stacked columns of a matrix, and so are k times
    as large. For complex data they take and give complex vectors, but are linear over the reals
    only, since x also depends on the conjugate of a change. Their adjoints are those for Re(uᴴv).

    Attributes
    ----------
    K
        𝒦 = Q₂(Q₂ᵀAᵀAQ₂ − σ²I)⁻¹Q₂ᵀ, n × n.
    H1
        H₁ = 2ρ⁻²𝒦x tᵀ − [C_A†, 𝒦Aᵀ], n × m with m = p + q.
    kronecker
        K_{L,h}, n × m(n + 1), for the stacked columns of [ΔL Δh]. It is never formed, but its
        adjoint returns vectors of that length, and refuses those that can't fit in memory.

    Raises
    ------
    InputError
        The solution is nongeneric, or a change has the wrong shape.
    ConvergenceError
        A solve fell short, or the rows differ so much in weight that rounding would prevail.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> derivative = Derivative(solve([[1], [2], [3]], [2, 4, 6]))
    >>> derivative(db=[1, 2, 3]).round(12).tolist()
    [1.0]
    """

    @quietly
    def __init__(self, solution: Solution) -> None:
        require_own_unknowns(solution)
        self._at = Linearization(minimum_of(solution))
        require_digits(self._at)
        problem, self._sides = self._at.problem, self._at.sides
        self._p, self._labels = len(problem.d), problem.labels  # p counts rows of the real form
        self._n = problem.n // self._sides.width
        self._m = (self._p + problem.model.rows.shape[0]) // self._sides.width

    def _operator(
        self, size: int, forward: Product, adjoint: Product, over: str = "", *, stacked: bool = True
    ) -> LinearOperator:
        """With `size` columns. One that was stored would make a cycle that keeps the factors."""
        sides, rows = self._sides, self._n * self._sides.k
        right = side(forward, sides, rows, over, stacked=stacked)
        left = side(adjoint, sides, size, "unknowns")
        return Products((rows, size), right, left, self._labels, sides.dtype)

    @property
    def K(self) -> LinearOperator:
        at = self._at
        return self._operator(self._n * at.sides.k, at.inverse, at.inverse_transposed, "unknowns")

    @property
    def H1(self) -> LinearOperator:
        over = "" if self._p else "rows"
        return self._operator(self._m * self._sides.k, self._forward, self._H1_transposed, over)

    @property
    def kronecker(self) -> LinearOperator:
        columns = self._m * (self._n + self._sides.k)
        return self._operator(columns, self._stacked, self._stacked_adjoint, stacked=False)

    def _forward(self, V: Array, W: Array | float = 0.0) -> Array:
        """H₁V − 𝒦W."""
        return self._at.forward((V[: self._p], W), MIN_RTOL, self._at.rows, own_rows, V[self._p :])

    def _backward(self, V: Array) -> tuple[Array, Array]:
        """H₁ᵀV and 𝒦ᵀV."""
        adjoint = self._at.adjoint(V, MIN_RTOL)
        bottom = self._at.rows.stack(to_rows, self._sides, adjoint.Y, adjoint.s, width=V.shape[1])
        return np.vstack([adjoint.top, np.asarray(bottom)]), rounded(adjoint.Y)

    def _H1_transposed(self, V: Array) -> Array:
        return self._backward(V)[0]

    @property
    def _t(self) -> Any:
        """[λ; u]."""
        u = self._at.rows.stack(u_of, self._sides, width=self._sides.k)
        return self._sides.numbers(np.vstack([self._at.multipliers, np.asarray(u)]))

    @property
    def _z(self) -> Any:
        """[X; −I]."""
        return np.vstack([self._sides.numbers(self._at.x), -np.eye(self._sides.k)])

    def _stacked(self, V: Array) -> Array:
        changes = self._sides.numbers(V).reshape(self._m, -1, V.shape[1], order="F")
        U = np.einsum("ijc,jk->ick", changes, self._z).reshape(self._m, -1)  # ΔL X − Δh
        W = np.einsum("ijc,ik->jck", changes[:, : self._n].conj(), self._t).reshape(self._n, -1)
        return self._forward(self._sides.reals(U), self._sides.reals(W))

    def _stacked_adjoint(self, V: Array) -> Array:
        sides, count = self._sides, V.shape[1] // self._sides.k
        size = 8.0 * sides.width * self.kronecker.shape[1] * count
        if not fits(2 * size):
            raise InputError(
                f"this product with the adjoint of kronecker needs {size / 1e9:,.1f} GB of memory. "
                "Use H1 and K, which give its two factors, or compact()"
            )
        H, Y = (sides.numbers(M).reshape(-1, count, sides.k) for M in self._backward(V))
        changes = np.einsum("ick,jk->cji", H, self._z.conj())
        changes[:, : self._n] -= np.einsum("ik,jck->cji", self._t, Y.conj())
        return sides.reals(changes.reshape(count, -1).T)

    @quietly
    def compact(self, alpha: float = 1.0, beta: float = 1.0) -> LinearOperator:
        """The n × (m + n) operator Z of Theorem 4.2, with the singular values of K_{L,h}.

        Z = [−cH₁ + (c + 1/β)H₁t̂t̂ᵀ, (‖t‖𝒦 − H₁t̂xᵀ)/α], where c² = ‖x‖²/α² + 1/β², t̂ = t/‖t‖ or 0,
        and α and β weigh ΔL and Δh. It is defined for one right-hand side.
        """
        alpha, beta = inputs.number(alpha, "alpha"), inputs.number(beta, "beta")
        require_supported(self._at.problem.features | {"compact": True})
        Z = _Compact(self, alpha, beta)
        return self._operator(self._m + self._n, Z.forward, Z.backward)

    @quietly
    def __call__(self, *, dA: Any = None, db: Any = None, dC: Any = None, dd: Any = None) -> Any:
        """The first-order Δx for these changes of the data, dense or sparse."""
        labels = self._labels.matched("dA", dA, LIKE_A).matched("db", db, LIKE_B)
        labels.matched("dC", dC, LIKE_C).matched("dd", dd, LIKE_D)
        sides, real = self._sides, self._sides.width == 1
        x, t = self._at.x, sides.reals(self._t)
        of_C, of_A = slice(0, self._at.problem.given_constraints), slice(self._p, None)
        V, W = np.zeros_like(t), np.zeros_like(x)
        for name, change, rows in (("dC", dC, of_C), ("dA", dA, of_A)):
            if change is not None:
                matrix = (inputs.matrix if real else given_matrix)(change, name, one_row=True)
                _require_shape(name, matrix.shape, (len(t[rows]) // sides.width, self._n))
                matrix = matrix if real else real_matrix(matrix, name)
                V[rows] += matrix @ x
                W += matrix.T @ t[rows]
        for name, change, rows in (("dd", dd, of_C), ("db", db, of_A)):
            if change is not None:
                values = np.atleast_1d(inputs.array(change, name, imaginary=not real))
                shape = len(t[rows]) // sides.width, sides.k
                # A vector may stand for one column, or for one row.
                flat = values.ndim == 1 and 1 in shape
                _require_shape(name, values.shape, (shape[0] * shape[1],) if flat else shape)
                V[rows] -= sides.reals(values.reshape(shape))
        with reporting_stalls("Δx"):
            return self._at.problem.shaped(self._forward(V, W))

    @quietly
    def adjoint(self, v: Any) -> Gradient:
        """The gradient of vᵀx with respect to A, b, C and d, for one solve.

        v has the shape of x. If it is the gradient of some function of x, the result is that
        function's, through the fit. For complex data it is the G with Δ Re(vᴴx) = Re Σ Ḡ ∘ Δdata.
        It holds fixed what the fit has estimated besides x: robust weights, the scatter, relative
        sizes and the strength of a penalty.

        Examples
        --------
        >>> from tlse_sparse import solve
        >>> mean = solve([[1], [1]], [10, 20], std_A=0, std_b=[1, 2])
        >>> Derivative(mean).adjoint([1]).b.round(12).tolist()
        [0.8, 0.2]
        """
        sides, vector = self._sides, self._at.problem.vector
        self._labels.matched("v", v, LIKE_X)
        values = np.atleast_1d(inputs.array(v, "v", imaginary=sides.width > 1))
        _require_shape("v", values.shape, (self._n,) if vector else (self._n, sides.k))
        with reporting_stalls("the gradient"):
            return gradient(self._at, sides.reals(values.reshape(self._n, sides.k)))


class _Compact:
    """The products of `Derivative.compact`, in the letters of its docstring."""

    def __init__(self, of: Derivative, alpha: float, beta: float) -> None:
        self.of, self.alpha, self.beta = of, alpha, beta
        self.c = float(np.hypot(norm(of._at.x) / alpha, 1 / beta))
        self.t_norm = norm(t := of._sides.reals(of._t))
        self.t_hat = t / (self.t_norm or 1.0)

    def forward(self, V: Array) -> Array:
        sides, x, (top, rest) = self.of._sides, self.of._at.x, np.split(V, [len(self.t_hat)])
        along = (self.c + 1 / self.beta) * sides.inner(self.t_hat, top)
        along -= sides.inner(x, rest).conj() / self.alpha
        U = sides.times(self.t_hat, along) - self.c * top
        return self.of._forward(U, -self.t_norm / self.alpha * rest)

    def backward(self, V: Array) -> Array:
        sides, (H, Y) = self.of._sides, self.of._backward(V)
        along = sides.inner(self.t_hat, H)
        top = (self.c + 1 / self.beta) * sides.times(self.t_hat, along) - self.c * H
        rest = self.t_norm * Y - sides.times(self.of._at.x, along.conj())
        return np.vstack([top, rest / self.alpha])


def _require_shape(name: str, shape: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    if tuple(shape) != wanted:
        raise InputError(f"{name} must have shape {wanted}, not {shape}")
