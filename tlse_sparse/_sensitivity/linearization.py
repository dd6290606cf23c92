"""The derivative of x at a solution, in one form for every error model (Theorem 3.4):

    Δx = H₁(ΔL x − Δh) − 𝒦 ΔLᵀt,    H₁ = 𝒦 a tᵀ − [C_A†, 𝒦JᵀΩ],    t = [λ; u].

Ω weighs the rows, J = ΩA, u = ΩᵀΩr and a = 2Dx/ρ². Vectors of length q exist only inside the
functions of one block of rows.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._base.arrays import EPS, Array, Matrix, add_scaled, inner, multiply, norm
from .._base.errors import InputError
from .._base.monitor import Callback, Monitor
from .._linalg.doubled import Doubled
from .._problem.noise.varying import Varying
from .._problem.solution import Solution, reporting_stalls
from .._rows.rows import Block, Rows
from .._saddle.planner.reuse import for_solves
from .._solver.quotient import Point
from .._solver.refinement import Refined, accurate_residual, refine

T = TypeVar("T")

ROUNDING = 1e-14  # the tolerance of a solve that is wanted to rounding
FINE = 1e-11  # and of one for an exact figure: rounding, but for its last and slowest digits
_UNSEEN = 1e-6  # a relative error in the derivative that the six digits printed don't show


def _with_u(block: Block, x: Array | Doubled) -> Block:
    if isinstance(x, Doubled):
        r = accurate_residual(block, x)
        block = block.at(x.high, r.copy()) if isinstance(block, Varying) else block
    else:
        r = multiply(block.A, x) - block.b
    u = block.influence(r)
    return replace(block, b=np.array([block.b[:, 0], u[:, 0]]).T)


def _errorless(block: Varying) -> int:
    return block.errorless


def u_of(block: Block) -> Array:
    """This block's part of t, which `Linearization.rows` stores beside b."""
    return block.b[:, 1:2]


def from_rows(block: Block, V: Array) -> tuple[Array, Array]:
    """All that H₁ needs from this block's rows V of its argument: uᵀV and JᵀΩV."""
    return inner(u_of(block), V), block.backward(block.weigh(V))


def to_rows(block: Block, Y: Array, s: Array) -> Array:
    """This block's rows of H₁ᵀV, given Y = 𝒦V and s = aᵀY."""
    H = np.asfortranarray(block.weigh_back(block.forward(-Y)))
    add_scaled(H, s, u_of(block))
    return H


@dataclass(frozen=True)
class Adjoint:
    """𝒦V and H₁ᵀV, without the rows for A, which `to_rows` makes from Y and s."""

    Y: Array
    s: Array
    top: Array  # the rows for C
    mu: Array  # (C_A†)ᵀV
    normal: Array  # JᵀJY


class Linearization:
    """The pieces of the derivative, and a count of the solves spent on them."""

    def __init__(self, solution: Solution, callback: Callback | None = None) -> None:
        if not isinstance(solution, Solution):
            raise InputError(f"solution must come from solve, not be a {type(solution).__name__}")
        if solution._problem.k > 1:
            raise InputError(
                "sensitivity results cover one right-hand side, and this solution has "
                f"{solution._problem.k}. Solve for one column of b at a time"
            )
        if solution._system is None:
            raise InputError("x is no smooth function of the data here: the problem is nongeneric")
        self.solution, self.problem, self.solves = solution, solution._problem, 0
        self.system = replace(solution._system, monitor=Monitor(callback), gram=None)
        rows = self.system.rows
        if self.problem.varying and self.remember("errorless", lambda: rows.sum(_errorless)):
            raise InputError(
                "x is no smooth function of the data here: it is 0 wherever some row may carry an "
                "error. Give b an error in every row, by std_b"
            )
        self.x = solution._X
        Dx = self.problem.D[:, None] * self.x
        self.a = 2 * Dx / ((inner(self.x, Dx) + self.problem.D_b).item() or 1.0)

    def loosen(self) -> None:
        """Multiply by a formed AᵀA, if there is one. That saves passes, and may keep 6 digits."""
        assert self.solution._system is not None
        self.system = replace(self.system, gram=self.solution._system.gram)

    def expect(self, solves: int) -> None:
        """Take the preconditioner that is cheapest for so many solves."""
        quiet = replace(self.system, monitor=Monitor())
        best = self.remember(("system", solves), lambda: for_solves(quiet, solves))
        self.system = replace(best, monitor=self.system.monitor)

    @cached_property
    def _refined(self) -> Refined | None:
        """x in doubled precision, if the rounding in t would show in the derivative.

        That rounding is ε‖A‖‖x‖, and 𝒦 magnifies it by cond(A) more than it does a change in b.
        """
        system, solution = self.system, self.solution
        assert system.certificate is not None
        scale, space = system.column_norms, system.nullspace
        condition = np.sqrt(system.certificate.energy) * scale.max() / scale.min()
        condition *= system.rows.magnification
        if EPS * condition * space.condition < _UNSEEN:
            return None
        one, G = np.ones(1), np.zeros_like(self.x)
        point = Point(self.x, np.eye(1), one, solution.sigma * one, G, one)
        with reporting_stalls("the derivative"):
            return self.remember("refined", lambda: refine(self.problem, system, point, EPS**2))

    @cached_property
    def multipliers(self) -> Array:
        if self._refined is None:
            return self.solution._all_multipliers
        return -self.system.nullspace.attainable(self._refined.mu)

    @cached_property
    def rows(self) -> Rows:
        x = self.x if self._refined is None else self._refined.X
        return self.remember("rows", lambda: self.system.rows.transform(_with_u, x))

    @property
    def C(self) -> Matrix:
        return self.problem.C

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Keep a result with the solution. It must depend on nothing but the key."""
        cache: dict[Any, tuple[T, int]] = self.solution._cache
        before = self.solves
        if key not in cache:
            cache[key] = compute(), self.solves - before
        self.solves = before + cache[key][1]
        return cache[key][0]

    def inverse(self, G: Array, tolerance: float) -> Array:
        """𝒦G."""
        self.solves += G.shape[1]
        return self.system.inverse(G, tolerance)

    def forward(self, top: Array, along: Array, W: Array, tolerance: float) -> Array:
        """H₁V − 𝒦W′, given the rows of V for C, and uᵀV and W = JᵀΩV + W′ from those for A."""
        self.solves += W.shape[1]
        G = self.a * (self.multipliers.T @ top + along) - W
        return self.system.solve(G, -top, tolerance)

    def adjoint(self, V: Array, tolerance: float) -> Adjoint:
        """𝒦V and H₁ᵀV, from one solve."""
        system, Y = self.system, self.inverse(V, tolerance)
        normal, s = system.normal(Y), inner(self.a, Y)
        mu = system.multipliers(V - normal + system.lost(Y))
        # A component that C alone determines must not feel the other rows, even by rounding.
        for j in np.flatnonzero(~Y.any(axis=0)):
            share = np.abs(mu[:, j]) * system.nullspace.row_norms
            mu[share <= ROUNDING * norm(share), j] = 0.0
        return Adjoint(Y, s, self.multipliers * s - mu, mu, normal)
