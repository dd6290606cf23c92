"""Blocks whose weights depend on x: minimise rᵀΓ⁻¹r, where Γ is the covariance of r = Ax − b.

With u = Γ⁻¹r and the least correction E, half the gradient is (A + E)ᵀu. Half the Hessian is
JᵀJ − S, for J = Ω(A + Δ) and ΩᵀΩ = Γ⁻¹. A model supplies Ω, Δ and the shift S.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse

from ..._base.arrays import Array, Indices, Matrix, Sparse, multiply, multiply_transposed
from ..._base.failures import Breakdown
from ..._rows.rows import Block


@dataclass(frozen=True)
class Outer:
    """The matrix left · rightᵀ."""

    left: Array
    right: Array

    @property
    def T(self) -> "Outer":
        return Outer(self.right, self.left)

    def __matmul__(self, V: Array) -> Array:
        return np.outer(self.left, np.einsum("i,ij->j", self.right, V))


class Curvature(NamedTuple):
    """What the errors of A add to the derivatives of least squares. Blocks add these up."""

    gradient_term: Array  # −Eᵀu, which the gradient loses
    shift: Array  # the diagonal of S
    coupling: Matrix  # the rest of S, or 0

    @staticmethod
    def of(gradient_term: Array, S: Sparse) -> "Curvature":
        diagonal = S.diagonal()
        return Curvature(gradient_term, diagonal[:, None], S - scipy.sparse.diags_array(diagonal))


@dataclass(frozen=True, kw_only=True)
class Varying(Block, ABC):
    """A block linearised at x. Until there is an x, it is one of least squares."""

    x: Array | None = None
    newton: bool = True  # if not, Δ is E, and JᵀJ is the Gauss-Newton matrix
    errorless: int = 0  # rows that count, and have no variance at x

    @abstractmethod
    def at(self, x: Array, r: Array | None = None) -> Self:
        """The block linearised at x. The residual r there is overwritten, if it is given."""

    @abstractmethod
    def misfit(self) -> tuple[float, Array]:
        """rᵀΓ⁻¹r, which is infinite where no correction makes the rows hold; and u."""

    @abstractmethod
    def curvature(self) -> Curvature: ...

    @abstractmethod
    def correction(self) -> tuple[Matrix, Array]:
        """E, sparse or `Outer`, and f."""

    @abstractmethod
    def change(self, V: Array) -> Array:
        """ΔV."""

    @abstractmethod
    def change_transposed(self, U: Array) -> Array:
        """ΔᵀU."""

    @abstractmethod
    def change_matrix(self) -> Matrix:
        """Δ, sparse or `Outer`."""

    @abstractmethod
    def noisy(self) -> tuple[Matrix, Array]:
        """The variances of A's entries, sparse or `Outer`, and of b's."""

    @abstractmethod
    def shares(self) -> Array:
        """For each column of A, the sum of its variances over those of r."""

    @abstractmethod
    def weight_growth(self) -> Array:
        """A diagonal D that bounds how the weights change with x.

        A step δ raises the standard deviation of no combination of the residuals by more than the
        share √(δᵀDδ).
        """

    @abstractmethod
    def covariances(self, rows: Indices) -> tuple[Array, Array]:
        """The caller's weights for these rows, and a stack with the covariance of each in [A b]."""

    def homotopy(self, variances: Array) -> Self:
        """With these independent variances added to b, which smooths the objective."""
        return self

    def gauss_newton(self) -> Self:
        return replace(self, newton=False)

    def gradient_term(self) -> Array:
        return self.curvature().gradient_term

    def adjustments(self) -> Array:
        """The changes to the measurements, for a model that has any apart from the entries."""
        return np.zeros(0)

    def image(self, V: Array) -> Array:
        image = multiply(self.A, V)
        if self.x is not None:
            image += self.change(V)
        return image

    def backward(self, U: Array) -> Array:
        back = multiply_transposed(self.A, U := self.whiten_transposed(U))
        if self.x is not None:
            back += self.change_transposed(U)
        return back

    def normal(self, V: Array) -> Array:
        return self.backward(self.forward(V))

    def _corrected(self) -> Block:
        if not scipy.sparse.issparse(change := self.change_matrix()):
            raise Breakdown("the corrected matrix is dense")
        return self.fixed(self.stored + change)

    def explicit(self) -> Block:
        return self._corrected().explicit()

    def image_and_precision(self) -> tuple[Sparse, Sparse]:
        return self._corrected().image_and_precision()

    def frozen(self) -> Block:
        """The measured rows, as least squares under these weights."""
        return self.fixed(self.A)

    def fixed(self, A: Matrix) -> Block:
        """Another matrix under these weights, which then no longer vary."""
        return Block(A, self.b, self.start, self.weights)


def linearized_at(block: Varying, x: Array) -> Varying:
    return block.at(x)


@dataclass(frozen=True, kw_only=True)
class RowLocal(Varying):
    """Rows that err independently, so that Γ = diag(w)/given². Then Δ is 2E in the Hessian."""

    given: Array | float = 1.0  # the caller's weights
    r_over_w: Array | None = None

    @abstractmethod
    def variance(self, x: Array) -> Array:
        """w, as a column."""

    def reweighted(self, factors: Array) -> Self:
        assert self.weights is not None
        return replace(self, weights=self.weights * factors, given=self.given * factors)

    def at(self, x: Array, r: Array | None = None) -> Self:
        w = self.variance(x)
        r = multiply(self.A, x) - self.b[:, :1] if r is None else r
        errorless = 0
        if not w.all():  # a row that fits or is ignored adds 0, and any weight will do for it
            counts = np.c_[self.given] != 0
            errorless = int(np.count_nonzero((w == 0) & counts))
            fallback = multiply(self.noisy()[0], np.ones_like(x))
            w = np.where((w == 0) & ((r == 0) | ~counts), fallback, w)
        r /= w
        weights = self.given / np.sqrt(w, out=w)[:, 0]
        return replace(self, weights=weights, x=x, r_over_w=r, newton=True, errorless=errorless)

    def misfit(self) -> tuple[float, Array]:
        assert self.weights is not None and self.r_over_w is not None
        weights, u = self.weights[:, None], self.r_over_w * np.c_[self.given] ** 2
        scaled = np.divide(u, weights, out=np.zeros_like(u), where=weights != 0)[:, 0]
        return float(np.einsum("i,i", scaled, scaled)), u

    def _given_to(self, rows: Indices) -> Array:
        return np.broadcast_to(self.given, len(self.b))[rows]

    @property
    def change_factor(self) -> float:
        """Δ over E."""
        return 2.0 if self.newton else 1.0

    def change_matrix(self) -> Matrix:
        return self._change_of(self.correction()[0])

    def _change_of(self, E: Matrix) -> Matrix:
        factor = self.change_factor
        return Outer(factor * E.left, E.right) if isinstance(E, Outer) else factor * E

    def shares(self) -> Array:
        return multiply_transposed(self.noisy()[0], self.inverse_variances()[:, None])[:, 0]

    def inverse_variances(self) -> Array:
        """1/w, and 0 in a row that does not count."""
        assert self.weights is not None
        return np.where(self.given > 0, self.weights / self.given, 0.0) ** 2
