"""An objective and its local model: all that the rest of the library knows of an error model.

The objective is σ², the squared size of the least correction that makes the rows hold at X.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from .._base.arrays import Array, Matrix, combine, norms, norms_times
from .._base.caching import cached_property
from .._linalg.krylov import Iteration
from .._problem.problem import Problem
from .._rows.rows import Block
from .._saddle import costs
from .._saddle.hessian import Hessian
from .._saddle.nullspace.space import NullSpace
from .._saddle.system import CertifiedSystem, KKTSystem

if TYPE_CHECKING:
    from .work import Work

# ‖Jv‖ ≤ ROUNDING · ε‖column_norms ∘ v‖ can't be told from 0. The factor is empirical.
ROUNDING = 24
FEW_UNKNOWNS = 24  # up to which many dense descents are affordable: a step costs q times its square
TIE = 1e-10  # an objective lower by less than this share is no lower


@dataclass(frozen=True)
class LocalModel(ABC):
    """The objective at X, to second order.

    It is a sum of one term σⱼ² for each column of Y = XW, the Ritz vectors. With one right-hand
    side W is 1, and Y is x. Derivatives are those of a term times ρⱼ²/2, so that those of least
    squares are Jᵀr and JᵀJ.
    """

    problem: Problem
    X: Array
    W: Array
    rho: Array  # the error size of each residual [A b][Y; −W], in units of its row's weight
    sigmas: Array
    gradient: Array

    @cached_property
    def value(self) -> float:
        """σ². It is infinite if no correction makes the rows hold."""
        return np.inf if self.sigmas[self.rho == 0].any() else float(self.sigmas @ self.sigmas)

    @property
    def largest(self) -> float:
        return float(self.sigmas.max())

    @property
    def Y(self) -> Array:
        return combine(self.X, self.W)

    @cached_property
    def lengths(self) -> Array:
        return norms(self.Y)

    def unmixed(self, V: Array) -> Array:
        """From one column for each Ritz vector to one for each right-hand side."""
        return combine(V, self.inverse_W)

    @property
    def inverse_W(self) -> Array:
        return 1 / self.W if self.W.size == 1 else np.asarray(np.linalg.inv(self.W))

    @cached_property
    def size(self) -> Array:
        """Of the terms of each residual. Its rounding is ε times this."""
        scaled = norms_times(self.problem.column_norms, self.X)
        return np.asarray(np.hypot(scaled, self.problem.b_norms) @ np.abs(self.W))

    @abstractmethod
    def hessian(self) -> Hessian:
        """The least of the Ritz vectors' Hessians. If it is definite on null(C), they all are."""

    @abstractmethod
    def gauss_newton(self) -> Hessian:
        """A Hessian that is never indefinite."""

    @abstractmethod
    def solve(
        self, system: CertifiedSystem, G: Array, finished: Callable[[Iteration], np.ndarray]
    ) -> Iteration:
        """Conjugate gradients for each column of G, on the Hessian of its own Ritz vector."""

    @abstractmethod
    def multiply(self, system: KKTSystem, V: Array) -> Array:
        """Each column of V, times the Hessian of its own Ritz vector."""

    def renewed(self) -> Self:
        """The model again, after refinement has moved X."""
        return self

    # What is asked of a minimum

    @abstractmethod
    def correction(self) -> tuple[Any, Array]:
        """The least E and f that make the rows hold."""

    def adjustments(self) -> Array:
        """The changes to the shared measurements behind E and f, if there are any."""
        return np.zeros(0)

    def sigma_bar(self, system: CertifiedSystem) -> float | None:
        """The least singular value of A on null(C), where that has a meaning."""
        return None

    @abstractmethod
    def kink(self) -> str | None:
        """Why a minimum here is no smooth function of the data, if it is not."""


@dataclass(frozen=True)
class Outcome:
    """What a minimiser hands to `accept`."""

    model: LocalModel
    system: KKTSystem  # a `CertifiedSystem`, unless the problem is nongeneric
    error: float  # what the iteration left, as far as double precision shows
    lowest: bool = True  # it is proved that no other minimum is lower
    sigma_bar: float | None = None  # if it is known already
    mu: Array | None = None  # so are these: nearly the μ with Cᵀμ = the gradient
    nullity: Callable[[], int] = int  # counts the directions of x that the data leave open

    @property
    def certified(self) -> CertifiedSystem:
        assert isinstance(self.system, CertifiedSystem)
        return self.system


Restriction = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True)
class Objective(ABC):
    problem: Problem

    needs_start: ClassVar[bool]  # on Cx = d alone, the minimum found may depend on the start
    complex_linear: ClassVar[bool]  # for complex data, the Hessian treats all phases alike
    # J is A plus a sparse term, which differs between Newton's Hessian and Gauss-Newton's.
    sparse_change: ClassVar[bool]

    @property
    @abstractmethod
    def quadratic(self) -> bool:
        """Whether it is least squares."""

    @abstractmethod
    def at(self, X: Array, space: NullSpace | None = None) -> LocalModel:
        """In one pass over A. With `space`, X is taken to carry the rounding of Cx = d."""

    @abstractmethod
    def minimize(self, work: "Work") -> Outcome:
        """The lowest minimum on Cx = d that can be found, with a certified Hessian."""

    @abstractmethod
    def is_global(self, model: LocalModel, system: KKTSystem, rng: np.random.Generator) -> bool:
        """Whether it is proved that a stationary point is the lowest, on this system's null(C)."""

    @abstractmethod
    def least_squares(self) -> "Objective":
        """The fit that takes A for exact."""

    @abstractmethod
    def prepared(self, work: "Work") -> "Work":
        """The work, once it has dealt with any rows that C leaves no error."""

    @abstractmethod
    def variances(self) -> Callable[[Block], tuple[Matrix, Array]]:
        """For a block: those of A's entries, sparse or `Outer`, and of b's."""

    @abstractmethod
    def noisy_parts(self) -> tuple[str, bool]:
        """Which of "A" and "b" may carry an error, and whether some entries of those may not."""

    def restricted(self, centre: Array, W: Array, squares: float) -> tuple[Restriction, float]:
        """The objective at centre + Wy with the gradient of its log; and the cost of a call.

        The centre is the least squares point, with ‖r‖² = `squares`, and JW is orthonormal.
        """

        def at(y: Array) -> tuple[float, Array]:
            model = self.at(centre + W @ y[:, None])
            return model.value, 2 * model.gradient[:, 0] @ W / (model.value * model.rho**2)

        return at, costs.of_step(self.problem.rows)
