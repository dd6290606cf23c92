"""The direct route: solves by a factor of the saddle-point matrix and iterative refinement.

No step projects on null(C), and a solve that needs few digits takes one. The residuals R and E of
the two block rows show when to stop, since they leave an error of at most

    √‖𝒦‖ ‖R‖ + ‖J‖ cond(C) ‖E‖

in the H-norm, with the unknowns and the rows of C scaled. Where a step gains little, conjugate
gradients take over, with the same factor.
"""

import itertools
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import scipy.sparse

from .._base import kernels
from .._base.arrays import EPS, TINY, Array, Sparse, dots, multiply, multiply_transposed
from .._linalg.krylov import Iteration, Map, OnStep
from .._rows.rows import Block, LocalRows
from .hessian import Hessian
from .nullspace.space import NullSpace
from .preconditioners.direct import Direct

# A step must divide the error by this. Conjugate gradients gain as much at a like cost (empirical).
_GAIN = 30.0
_ROUNDING = 4 * EPS  # of CY, over ‖Y‖
_NORM = 4.0  # stands for ‖J‖, with columns of norm 1: a bound if no row has over 16 entries


class State(Protocol):
    """A refinement of HY + CᵀΛ = G and CY = E, which starts from 0."""

    def step(self) -> Array:
        """Correct Y and Λ. Return ‖R‖², ‖E‖², |GᵀY| and ‖G‖² for each column, all scaled."""

    def solution(self) -> Array: ...

    def normal(self) -> Array:
        """JᵀJY."""

    def multipliers(self) -> Array: ...


class Steps:
    """A `State` for any product with JᵀJ. It is also the twin of the kernel of this name."""

    def __init__(
        self, factor: Direct, hessian: Hessian, normal: Map, units: Array, G: Array, E: Array | None
    ) -> None:
        self.factor, self.hessian, self.product, self.units = (
            factor,
            hessian,
            normal,
            units[:, None],
        )
        self.G, self.R, self.Y, self.N = G, G.copy(order="F"), np.zeros_like(G), np.zeros_like(G)
        self.L = np.zeros((factor.C.shape[0], G.shape[1]), order="F")
        self.E = np.zeros_like(self.L) if E is None else E / factor.row_norms[:, None]

    def step(self) -> Array:
        factor = self.factor
        C, penalties, long = factor.C, factor.penalties[:, None], factor.penalties == 0
        Z, nodes = factor.whole(self.R + multiply_transposed(C, penalties * self.E), self.E[long])
        self.E = self.E - multiply(C, Z)
        more, normal = -penalties * self.E, self.product(Z)
        more[long] = nodes
        self.Y, self.L, self.N = self.Y + Z, self.L + more, self.N + normal
        self.R -= self.hessian.complete(normal, Z) + multiply_transposed(C, more)
        R, G = self.units * self.R, self.units * self.G
        return np.abs([dots(R, R), dots(self.E, self.E), dots(self.G, self.Y), dots(G, G)])

    def solution(self) -> Array:
        return self.Y

    def normal(self) -> Array:
        return self.N

    def multipliers(self) -> Array:
        return self.L / self.factor.row_norms[:, None]


def _compiled(factor: Direct, units: Array, gram: Sparse | None) -> Any:
    """The kernel's form of the system, if one sparse matrix gives its products."""
    product: Any = gram
    rows, weights = factor.rows, None
    if gram is None and isinstance(rows, LocalRows) and len(rows.blocks) == 1:
        block = rows.blocks[0]
        product, weights = block.A if type(block) is Block else None, block.weights
    if not (kernels.loops.COMPILED and scipy.sparse.issparse(product)):
        return None
    if any(M.indices.itemsize > 4 for M in (product, factor.C, factor.factor.rows)):
        return None
    constraints = factor.C, factor.row_norms, factor.penalties
    return kernels.loops.Refiner(
        factor.factor.rows, *factor.places, *constraints, product, gram is not None, weights, units
    )


def start(
    factor: Direct,
    space: NullSpace,
    hessian: Hessian,
    gram: Sparse | None,
    normal: Map,
    G: Array,
    E: Array | None,
) -> State:
    """G must be 0 in the unknowns that C determines, and so must they be if CY = E."""
    known_space, units, compiled = factor.prepared.get(gram is None, (None, None, None))
    if known_space is not space:
        units = 1 / space.scale
        units[space.determined] = 0.0  # null(C) does not see a residual there
        compiled = _compiled(factor, units, gram)
        factor.prepared[gram is None] = space, units, compiled
    if compiled is None or not hessian.shared:
        return Steps(factor, hessian, normal, units, G, E)
    return kernels.loops.Steps(
        compiled, None if hessian.shift is None else hessian.shift[:, 0], G, E
    )


def refine(
    state: State,
    space: NullSpace,
    finished: Callable[[Iteration], np.ndarray],
    on_step: OnStep,
    inverse_norm: float,
    *,
    misfit: bool,
) -> Iteration | None:
    """Step until `finished`, and report as conjugate gradients would; None if the factor is poor.

    `inverse_norm` bounds the scaled ‖𝒦‖, or is 0. `misfit` says whether E was other than 0.
    """
    on_step(1.0, 0)
    of_R, of_E, energy, of_G = state.step()
    if misfit:
        energy = np.abs(dots(state.solution(), state.normal()))
    first, before = np.maximum(energy, TINY), np.full(len(energy), np.inf)
    # Each column's own Rayleigh quotient is a floor for ‖𝒦‖.
    bound = inverse_norm if misfit else np.maximum(inverse_norm, first / np.maximum(of_G, TINY))
    nothing, k = np.zeros((len(space.scale), 1)), len(energy)
    run = Iteration(nothing, energy, np.ones(k), energy, np.arange(k), nothing, nothing)
    redundant = len(space.kept) < space.C.shape[0]
    for taken in itertools.count(1):
        if redundant:  # no step can remove the part of CY's rounding that no Y attains
            of_E = of_E * (of_E > _ROUNDING**2 * np.maximum(bound, 1.0) * run.energy)
        run.rz = np.square(np.sqrt(bound * of_R) + _NORM * space.condition * np.sqrt(of_E))
        if (done := finished(run) | (run.rz == 0)).all():
            break
        if not (done | (run.rz * _GAIN**2 <= before)).all():
            return None
        on_step(float(np.sqrt((run.rz / first).max())), taken)
        before, (of_R, of_E, energy, _) = run.rz, state.step()
        run.energy = run.energy if misfit else energy
    run.Y = state.solution()
    if space.determines:
        run.Y[space.determined] = 0.0
    return run
