"""The direct route: solves by a factor of the saddle-point matrix and iterative refinement.

No step projects on null(C), and a solve that needs few digits takes one. The residuals R and E of
the two block rows show when to stop, since they leave an error of at most

    √‖𝒦‖ ‖R‖ + ‖J‖ cond(C) ‖E‖

in the H-norm, with the unknowns and the rows of C scaled. Where a step gains little, conjugate
gradients take over, with the same factor.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import scipy.sparse

from .._base import kernels
from .._base.arrays import TINY, Array, Sparse, dots, multiply, multiply_transposed
from .._linalg.krylov import Iteration, Map, OnStep
from .._rows.rows import Block, LocalRows
from .hessian import Hessian
from .nullspace.space import NullSpace
from .preconditioners.direct import Direct

# A step must divide the error by this. Conjugate gradients gain as much at a like cost (empirical).
_GAIN = 30.0
_NORM = 4.0  # stands for ‖J‖, with columns of norm 1: a bound if no row has over 16 entries


class State(Protocol):
    """A refinement of HY + CᵀΛ = G and CY = E, for the factor's own C. It starts from 0."""

    def step(self) -> Array:
        """Correct Y and Λ. Return the squared norms of the residuals, GᵀY, and that norm of G."""

    def solution(self) -> Array: ...

    def normal(self) -> Array:
        """JᵀJY."""

    def multipliers(self) -> Array: ...


class Steps:
    """A `State` for any product with JᵀJ. It is also the twin of the kernel of this name."""

    def __init__(self, solver: "Refinement", normal: Map, G: Array, E: Array | None) -> None:
        self.solver, self.product, self.G, self.R = solver, normal, G, G.copy(order="F")
        self.L = np.zeros((solver.factor.C.shape[0], G.shape[1]), order="F")
        self.E, self.Y, self.N = self.L.copy() if E is None else E, 0 * self.R, 0 * self.R

    def step(self) -> Array:
        factor, units = self.solver.factor, self.solver.units[:, None]
        C, penalties, long = factor.C, factor.penalties[:, None], factor.penalties == 0
        Z, nodes = factor.whole(self.R + multiply_transposed(C, penalties * self.E), self.E[long])
        self.E = self.E - multiply(C, Z)
        more, normal = -penalties * self.E, self.product(Z)
        more[long] = nodes
        self.Y, self.L, self.N = self.Y + Z, self.L + more, self.N + normal
        self.R -= self.solver.hessian.complete(normal, Z) + multiply_transposed(C, more)
        R, G = units * self.R, units * self.G
        return np.array([dots(R, R), dots(self.E, self.E), dots(self.G, self.Y), dots(G, G)])

    def solution(self) -> Array:
        return self.Y

    def normal(self) -> Array:
        return self.N

    def multipliers(self) -> Array:
        return self.L


def _sparse_product(
    hessian: Hessian, gram: Sparse | None
) -> tuple[Sparse, bool, Array | None] | None:
    """JᵀJ, or else A and its weights, if one matrix can serve the compiled steps."""
    if gram is not None:
        return gram, True, None
    rows = hessian.rows
    if (
        isinstance(rows, LocalRows)
        and len(rows.blocks) == 1
        and type(block := rows.blocks[0]) is Block
    ):
        return (block.A, False, block.weights) if scipy.sparse.issparse(block.A) else None
    return None


class Refinement:
    """Solves with one Hessian. `inverse_norm` bounds its scaled ‖𝒦‖, or is 0."""

    def __init__(
        self,
        factor: Direct,
        hessian: Hessian,
        gram: Sparse | None,
        space: NullSpace,
        inverse_norm: float,
    ) -> None:
        self.factor, self.hessian, self.space, self.inverse_norm = (
            factor,
            hessian,
            space,
            inverse_norm,
        )
        self.units = 1 / space.scale
        self.units[space.determined] = 0.0  # null(C) does not see a residual there
        self.compiled, self.passes = None, gram is None
        product = _sparse_product(hessian, gram)
        if kernels.loops.COMPILED and product and hessian.shared:
            indices = (M.indices for M in (product[0], factor.C, factor.factor.rows))
            if all(each.itemsize == 4 for each in indices):
                shift = None if hessian.shift is None else hessian.shift[:, 0]
                parts = factor.factor.rows, factor.C, *factor.places, factor.penalties
                self.compiled = kernels.loops.Refiner(*parts, *product, shift, self.units)

    def run(
        self,
        normal: Map,
        G: Array,
        E: Array | None,
        finished: Callable[[Iteration], np.ndarray],
        on_step: OnStep,
    ) -> tuple[Iteration, State] | None:
        """As conjugate gradients would report it; or None if the factor falls short.

        G must be 0 in the unknowns that C determines, and so must they be if CY = E.
        """
        E = None if E is None else E / self.factor.row_norms[:, None]
        state: State = (
            kernels.loops.Steps(self.compiled, G, E) if self.compiled else Steps(self, normal, G, E)
        )
        k, nothing = G.shape[1], np.zeros((len(G), 1))
        run = Iteration(
            nothing, np.zeros(k), np.ones(k), np.zeros(k), np.arange(k), nothing, nothing
        )
        first = before = np.ones(k)
        taken = 0
        while True:
            on_step(float(np.sqrt(before / first).max()), taken)
            of_R, of_E, energy, of_G = state.step()
            if E is not None:  # YᵀHY, but for the shift
                energy = dots(state.solution(), state.normal())
            if not taken:
                first = before = np.maximum(np.abs(energy), TINY)
                # Each column's Rayleigh quotient is a floor for ‖𝒦‖.
                inverse_norm = np.maximum(
                    self.inverse_norm, first / np.maximum(of_G, TINY) * (E is None)
                )
            error = np.sqrt(inverse_norm * of_R) + _NORM * self.space.condition * np.sqrt(of_E)
            run.energy, run.rz, taken = np.abs(energy), error**2, taken + 1
            if (done := finished(run) | (error == 0)).all():
                run.Y = state.solution()
                run.Y[self.space.determined] = 0.0
                return run, state
            if not (done | (run.rz * _GAIN**2 <= before)).all():
                return None
            before = run.rz
