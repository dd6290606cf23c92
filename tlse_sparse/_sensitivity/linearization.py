"""The derivative of X at a solution, in one form for every error model (Theorem 3.4):

    ΔX = H₁(ΔL X − Δh) − 𝒦(ΔLᴴt),    H₁V = 𝒦(a(tᴴV + Vᴴt)) − [C_A†, 𝒦JᵀΩ]V,    t = [λ; u].

Ω weighs the rows, J = ΩA, u = ΩᵀΩr and a = DX(XᴴDX + D_b)⁻¹. 𝒦 and C_A† act on a matrix through
its combinations along the Ritz vectors, each of which has a Hessian of its own. With one real
right-hand side, all of this is the paper's. Blocks are the stacks of `Sides`. Vectors of length q
exist only inside the functions of one block of rows.

A product with H₁ or H₁ᵀ is one saddle-point solve. Where rounding would show, that solve is refined
with residuals in doubled precision, and u and λ come from an X that is refined likewise.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .._base.arrays import EPS, Array, multiply, norm, norms
from .._base.caching import cached_property
from .._base.errors import InputError
from .._base.failures import reporting_stalls
from .._base.monitor import Callback, Monitor
from .._linalg.doubled import DoubleDouble, rounded
from .._problem.sides import Sides
from .._rows.rows import Block, LocalRows, Rows
from .._saddle import refined
from .._saddle.planner.many_solves import for_solves
from .._saddle.system import KKTSystem
from .._solver.minimum import Minimum
from .._solver.refinement import Refined, accurate_residual, refine
from .ritz import Ritz, ritz_vectors

T = TypeVar("T")
Change = tuple[Array, Array | float]  # of some rows of the data: V = ΔL X − Δh, and W = ΔLᴴt

# The least tolerance of a solve, error ≤ this · ‖y‖ in the H-norm: about all that rounding allows.
MIN_RTOL = 1e-14
# The tolerance behind a figure that is called exact. Empirical: the last digits cost most steps.
EXACT_RTOL = 1e-11
# Refine if the predicted relative error of the derivative exceeds this. Six digits are printed.
_REFINE_ABOVE = 1e-6


def _with_u(block: Block, x: Array | DoubleDouble) -> Block:
    if isinstance(x, DoubleDouble):
        r = accurate_residual(block, x)
        block = block.at(x.high, r.copy())
    else:
        r = multiply(block.A, x) - block.b
    return replace(block, b=np.vstack([block.b.T, block.apply_precision(r).T]).T)


def u_of(block: Block, sides: Sides) -> Array:
    """This block's part of t, which `Linearization.rows` stores beside b."""
    return block.b[:, sides.k : 2 * sides.k]


def own_rows(block: Block, V: Array) -> Change:
    """This block's part of a change that is given for all rows."""
    return V[block.span], 0.0


def _rhs_terms(
    block: Block, sides: Sides, X: DoubleDouble | None, change: Callable[..., Change], *rest: Any
) -> tuple[Any, Array]:
    """All that H₁ needs from this block: uᴴV and JᵀΩV + W. With an X, JᵀJX is added to the last."""
    V, W = change(block, *rest)
    along = sides.inner(u_of(block, sides), V)
    if X is not None:
        block, V = refined.accurate(block), V + refined.image(block, X)
    return along, block.backward(block.whiten(V)) + W


def to_rows(block: Block, sides: Sides, Y: Array | DoubleDouble, s: Any) -> Array:
    """This block's rows of H₁ᵀV, given Y = 𝒦ᵀV and s = aᴴY + Yᴴa."""
    H = np.asfortranarray(block.apply_precision(refined.image(block, Y)))
    np.negative(H, out=H)
    sides.add_times(H, u_of(block, sides), s)
    return H


def _interleaved(blocks: Sequence[Array]) -> Array:
    """The first column of each block, then the second of each, and so on."""
    return (
        np.stack([block.T for block in blocks], axis=1)
        .reshape(len(blocks) * blocks[0].shape[1], -1)
        .T
    )


def _second_order(system: KKTSystem, V: Array) -> Array:
    """(JᵀJ − H)V."""
    return system.hessian.second_order(V)


@dataclass(frozen=True)
class Adjoint:
    """𝒦ᵀV and H₁ᵀV, without the rows for A, which `to_rows` makes from Y and s."""

    Y: Array | DoubleDouble
    s: Any
    top: Array  # the rows for C
    mu: Array  # (C_A†)ᵀV
    normal: Array  # JᵀJY
    solved: tuple[Array, Array]  # Y along the Ritz vectors, and JᵀJ times that


class Linearization:
    """The pieces of the derivative, and a count of the solves spent on them."""

    def __init__(self, minimum: Minimum, callback: Callback | None = None) -> None:
        self.minimum, self.problem, self.solves = minimum, minimum.problem, 0
        if minimum.system is None:
            raise InputError("x is no smooth function of the data here: the problem is nongeneric")
        if kink := self.remember("kink", minimum.model.kink):
            raise InputError(f"x is no smooth function of the data here: {kink}, by std_b")
        self._as_solved = minimum.system.detached(Monitor(callback))
        self.system = self._as_solved.without_gram()
        self.x, self.sides = minimum.X, self.problem.sides
        self.ritz: Ritz = self.remember("ritz", lambda: ritz_vectors(minimum))
        self.a = self.ritz.a

    def use_gram(self) -> None:
        """Multiply by a formed AᵀA, if there is one. That saves passes, and may keep 6 digits."""
        if not self.refining:
            self.system = self._as_solved

    def expect(self, solves: int) -> None:
        """Take the preconditioner that is cheapest for so many solves."""
        cache = self.minimum.cache
        count, best = cache.pop("system", (None, None))  # only the last is kept, as it may be large
        if count != solves:
            del best
            best = for_solves(self.system.detached(), solves)
        cache["system"] = solves, best
        self.system = best.detached(self.system.monitor)

    @cached_property
    def amplification(self) -> refined.Amplification:
        return self.remember("amplification", lambda: refined.amplification(self.system, self.x))

    @cached_property
    def refining(self) -> bool:
        """Whether the rounding of a solve would show in H₁, so that solves must be refined."""
        (condition, stiffness), system = self.amplification, self.system
        # Single precision shows anyway, and is worth a check only where stiffness multiplies it.
        precision = system.rows.precision if stiffness > refined.MODERATE else EPS
        of_solve = precision * condition * stiffness * system.nullspace.condition
        return bool(of_solve + self.minimum.unrefined_error > _REFINE_ABOVE)

    def _tightened(self, tolerance: float) -> float:
        """A solve's error in the H-norm weighs more in the heavy rows of H₁."""
        return max(tolerance * min(refined.MODERATE / self.amplification.stiffness, 1.0), MIN_RTOL)

    def error_of_solve(self, tolerance: float) -> float:
        """What a solve to this tolerance may leave in one scaled unknown, over the largest."""
        return min(tolerance * self.amplification.condition, max(tolerance, _REFINE_ABOVE))

    @property
    def _residual_error(self) -> float:
        """The relative error in the derivative from the rounding in t, unless x is refined.

        That rounding is ε‖A‖‖x‖, and 𝒦 magnifies it by cond(A) more than it does a change in b.
        The term 𝒦a tᵀ of H₁ multiplies it by ‖A‖‖x‖ again.
        """
        system, scale = self.system, self.system.column_norms
        condition = np.sqrt(system.spectrum.energy) * scale.max() / scale.min()
        inverse = norm(system.spectrum.probe) / scale.min()  # about ‖𝒦‖
        coupled = inverse * norm(self.a) * norm(system.size(self.x)) ** 2 / (norm(self.x) or 1.0)
        magnification = system.rows.magnification * system.nullspace.condition
        return float(EPS * (condition + coupled) * magnification)

    @cached_property
    def _refined(self) -> Refined | None:
        """x in doubled precision, if that would show."""
        if self._residual_error < _REFINE_ABOVE and not self.refining:
            return None
        problem, k = self.problem.widened(), self.sides.k
        X = self.x if problem.k == k else self.sides.widened(self.x)

        def compute() -> Refined:
            model = replace(self.minimum.objective, problem=problem).at(X, self.system.nullspace)
            return refine(self.system.dominated_by(model.hessian()), model, EPS**2)

        with reporting_stalls("the derivative"):
            found = self.remember("refined", compute)
        return replace(found, mu=found.model.unmixed(found.mu)[:, :k], X=found.X[:, :k])

    @cached_property
    def multipliers(self) -> Array:
        if self._refined is None:
            return self.minimum.multipliers
        return -self.system.nullspace.attainable(self._refined.mu)

    @cached_property
    def rows(self) -> Rows:
        """Those of the data, with u beside b. A penalty is exact, and shows only in 𝒦."""

        def compute() -> Rows:
            if self._refined is None:
                return self.system.rows.observed.transform(_with_u, self.x)
            rows = refined.with_readable_entries(self.system.rows.observed)
            return rows.transform(_with_u, self._refined.X)

        return self.remember("rows", compute)

    def _of_penalty(self, Y: DoubleDouble) -> Array | float:
        """strength · LᵀLY, which is what `rows` lack of the system's JᵀJY."""
        if (penalty := self.problem.penalty) is None:
            return 0.0
        return refined.normal(LocalRows([penalty.fixed]), Y)

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Cache a result with the solution, and count its solves each time that it is used.

        It must depend on nothing but the key.
        """
        cache: dict[Any, tuple[T, int]] = self.minimum.cache
        before = self.solves
        if key not in cache:
            cache[key] = compute(), self.solves - before
        self.solves = before + cache[key][1]
        return cache[key][0]

    def by_ritz_vector(self, function: Callable[..., Any], *stacks: Array) -> Any:
        """`function` of each Ritz vector's system, and of its columns in these stacks.

        It gives a stack, or a tuple of them.
        """
        k = self.sides.k
        if k == 1:
            return function(self.system, *stacks)
        found = []
        for j in range(k):
            own = (np.asfortranarray(stack[:, j::k]) for stack in stacks)
            found.append(function(self.ritz.system(self.system, j), *own))
        if isinstance(found[0], tuple):
            return tuple(map(_interleaved, zip(*found, strict=True)))
        return _interleaved(found)

    def _in_basis(self, ritz: Ritz, function: Callable[..., Array], *stacks: Array) -> Array:
        """`by_ritz_vector` of the stacks times W, and the result times W⁻¹."""
        each_times = self.sides.each_times
        found = self.by_ritz_vector(function, *(each_times(V, ritz.W) for V in stacks))
        return each_times(found, ritz.inverse)

    def _solve(self, ritz: Ritz, G: Array, E: Array, tolerance: float) -> Array:
        """𝒦G + C_A†E. With `Ritz.transposed`, the first term is 𝒦ᵀG."""
        self.solves += G.shape[1]
        return self._in_basis(ritz, lambda system, g, e: system.solve(g, e, tolerance), G, E)

    def inverse(self, G: Array, tolerance: float = MIN_RTOL) -> Array:
        """𝒦G."""
        return self._solve(self.ritz, G, G[:0], tolerance)

    def inverse_transposed(self, V: Array, tolerance: float = MIN_RTOL) -> Array:
        """𝒦ᵀV."""
        return self._solve(self.ritz.transposed, V, V[:0], tolerance)

    def coupled(self, along: Any) -> Array:
        """The first term of H₁V, before 𝒦, given tᴴV."""
        return self.sides.times(self.a, along + self.sides.each_adjoint(along))

    def forward(
        self, top: Change, tolerance: float, rows: Rows, change: Callable[..., Change], *rest: Any
    ) -> Array:
        """H₁V − 𝒦W. `top` has the rows for C, and ``change(block, *rest)`` those of each block."""
        sides, (V, W), tolerance = self.sides, top, self._tightened(tolerance)

        def rhs(X: DoubleDouble | None) -> Array:
            along, back = rows.sum(_rhs_terms, sides, X, change, *rest)
            G: Array = self.coupled(sides.inner(self.multipliers, V) + along) - (back + W)
            return G

        def correction(X: DoubleDouble) -> Array:
            G = rhs(X) - self._of_penalty(X) + self._in_basis(self.ritz, _second_order, X.high)
            E = -V - refined.constraint_product(self.system, X)
            return self._solve(self.ritz, G, E, tolerance)

        X = self._solve(self.ritz, rhs(None), -V, tolerance)
        return self._refine(X, correction).rounded() if self.refining else X

    def adjoint(self, V: Array, tolerance: float) -> Adjoint:
        """𝒦ᵀV and H₁ᵀV, from one solve for each column."""
        system, sides, tolerance = self.system, self.sides, self._tightened(tolerance)
        self.solves += V.shape[1]
        ritz = self.ritz.transposed
        G = sides.each_times(V, ritz.W)
        found = self.by_ritz_vector(lambda own, g: own.adjoint(g, tolerance), G)
        Y: Array | DoubleDouble
        Y, normal, mu = (sides.each_times(M, ritz.inverse) for M in found)
        if self.refining:
            Y, HY = self._refined_adjoint(V, rounded(Y), tolerance)
            mu = system.multipliers(V - HY)
        s = sides.inner(self.a, rounded(Y))
        # A component that C alone determines must not depend on other rows, even by rounding.
        for j in np.flatnonzero(norms(rounded(Y)) == 0):
            share = np.abs(mu[:, j]) * system.nullspace.row_norms
            mu[share <= MIN_RTOL * norm(share), j] = 0.0
        s = s + sides.each_adjoint(s)
        return Adjoint(Y, s, sides.times(self.multipliers, s) - mu, mu, normal, found[:2])

    def _refined_adjoint(self, V: Array, Y: Array, tolerance: float) -> tuple[DoubleDouble, Array]:
        """𝒦ᵀV, and its product with the Hessian."""
        ritz = self.ritz.transposed

        def hessian(Y: DoubleDouble) -> Array:
            normal = refined.normal(self.rows, Y) + self._of_penalty(Y)
            return normal - self._in_basis(ritz, _second_order, Y.high)

        def correction(Y: DoubleDouble) -> Array:
            E = -refined.constraint_product(self.system, Y)
            return self._solve(ritz, V - hessian(Y), E, tolerance)

        found = self._refine(Y, correction)
        return found, hessian(found)

    def _refine(self, Y: Array, correction: Callable[[DoubleDouble], Array]) -> DoubleDouble:
        return refined.add_corrections(self.system, Y, correction, self.amplification.stiffness)
