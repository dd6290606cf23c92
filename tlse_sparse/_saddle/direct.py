"""The direct route: solves by a factor of the saddle-point matrix and iterative refinement.

No step projects on null(C), and a solve that needs few digits takes one. The residuals R and E of
the two block rows show when to stop, since they leave an error of about

    √‖𝒦‖ ‖R‖ + ‖J‖ cond(C) ‖E‖

in the H-norm, with the unknowns and the rows of C scaled. Where a step gains little, conjugate
gradients take over, with the same factor.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse

from .._base import kernels
from .._base.arrays import EPS, TINY, Array, Sparse, dots, multiply, multiply_transposed
from .._base.caching import cached_property
from .._base.machine import parallel_map
from .._linalg.krylov import Iteration, Map, OnStep
from .._linalg.triangular import shares_of_block
from .._rows.rows import LocalRows
from .hessian import Hessian
from .nullspace.space import NullSpace
from .preconditioners.direct import Direct

# A step must divide the error by this. Conjugate gradients gain as much at a like cost (empirical).
GAIN = 30.0
_ROUNDING = 4 * EPS  # of CY, over ‖Y‖
_NORM = 4.0  # an estimate of ‖J‖, with columns of norm 1. It is a bound for rows of 16 entries

Finished = Callable[[Iteration], np.ndarray]


class Solved(NamedTuple):
    Y: Array
    normal: Array | None = None  # JᵀJY
    mu: Array | None = None  # with HY + Cᵀμ = G, but for the unknowns that C determines


class _Rule(NamedTuple):
    """When to stop, and when to give up."""

    tolerance: float
    inverse_norm: float  # a bound on the scaled ‖𝒦‖, or 0
    of_E: float  # the error that a unit of ‖E‖ may leave
    rounding: float  # an ‖E‖/‖Y‖ that counts as 0, where redundant rows keep steps from reaching 0
    gain: float = GAIN


class State(Protocol):
    """A refinement of HY + CᵀΛ = G and CY = E, which starts from 0."""

    # With one column: G, the residual and Y, as they stand.
    G: Array
    R: Array
    Y: Array

    def step(self) -> Array:
        """Correct Y and Λ. Return ‖R‖², ‖E‖², |GᵀY| and ‖G‖² for each column, all scaled."""

    def solution(self) -> Array:
        """Y, with exact zeros in the unknowns that C determines."""

    def reshift(self, shift: Array, change: Array, X: Array) -> None:
        """With one column: give H this shift, a `change` more, and take change ∘ X from G."""


class Steps:
    """A `State` for any product with JᵀJ. It is also the twin of the kernel of this name."""

    def __init__(self, of: "Refinement", G: Array, E: Array | None) -> None:
        self.of, self.G, self.R = of, G, G.copy(order="F")
        self.Y, self.N = np.zeros_like(G), np.zeros_like(G)
        self.L = np.zeros((of.factor.C.shape[0], G.shape[1]), order="F")
        self.E = np.zeros_like(self.L) if E is None else E / of.factor.row_norms[:, None]

    def step(self) -> Array:
        factor, units = self.of.factor, self.of.prepared.units[:, None]
        C, penalties, long = factor.C, factor.penalties[:, None], factor.penalties == 0
        Z, nodes = factor.whole(self.R + multiply_transposed(C, penalties * self.E), self.E[long])
        self.E = self.E - multiply(C, Z)
        more, normal = -penalties * self.E, self.of.normal(Z)
        more[long] = nodes
        self.Y, self.L, self.N = self.Y + Z, self.L + more, self.N + normal
        self.R -= self.of.hessian.complete(normal, Z) + multiply_transposed(C, more)
        R, G = units * self.R, units * self.G
        return np.abs([dots(R, R), dots(self.E, self.E), dots(self.G, self.Y), dots(G, G)])

    def solution(self) -> Array:
        self.Y[self.of.space.determined] = 0.0
        return self.Y

    def reshift(self, shift: Array, change: Array, X: Array) -> None:
        self.of = replace(self.of, hessian=Hessian(self.of.hessian.rows, shift))
        change = change * (self.of.prepared.units[:, None] != 0)
        self.G, self.R = self.G - change * X, self.R - change * (X - self.Y)


class _Prepared(NamedTuple):
    """What all refinements with one factor share."""

    space: NullSpace
    units: Array  # of the residual's entries
    kernel: Any  # the compiled form of the system, if one sparse matrix gives its products


def _prepare(factor: Direct, space: NullSpace, gram: Sparse | None) -> _Prepared:
    units = 1 / space.scale
    units[space.determined] = 0.0  # null(C) does not see a residual there
    product: Any = gram
    rows, weights = factor.rows, None
    if gram is None and isinstance(rows, LocalRows) and len(rows.blocks) == 1:
        block = rows.blocks[0]
        product, weights = block.A if block.plain else None, block.weights
    usable = kernels.loops.COMPILED and scipy.sparse.issparse(product)
    if not usable or any(M.indices.itemsize > 4 for M in (product, factor.C, factor.factor.rows)):
        return _Prepared(space, units, None)
    constraints = factor.C, factor.row_norms, factor.penalties
    kernel = kernels.loops.Refiner(
        factor.factor.rows, *factor.places, *constraints, product, gram is not None, weights, units
    )
    return _Prepared(space, units, kernel)


@dataclass
class Refinement:
    """Solves with one Hessian. Each gives None if the factor proves too poor."""

    factor: Direct
    space: NullSpace
    hessian: Hessian
    gram: Sparse | None
    normal: Map  # JᵀJV
    inverse_norm: float  # a bound on the scaled ‖𝒦‖, or 0

    @cached_property
    def prepared(self) -> _Prepared:
        known = self.factor.prepared.get(key := self.gram is None)
        if known is None or known.space is not self.space:
            known = self.factor.prepared[key] = _prepare(self.factor, self.space, self.gram)
        return known

    @property
    def compiled(self) -> bool:
        return self.prepared.kernel is not None and self.hessian.shared

    @property
    def _shift(self) -> Array | None:
        return None if self.hessian.shift is None else self.hessian.shift[:, 0]

    def _rule(self, tolerance: float = 0.0) -> _Rule:
        space = self.space
        redundant = len(space.kept) < space.C.shape[0]
        return _Rule(tolerance, self.inverse_norm, _NORM * space.condition, redundant * _ROUNDING)

    def start(self, G: Array) -> State:
        """For a G that is 0 in the unknowns that C determines."""
        if self.compiled:
            return kernels.loops.Steps(self.prepared.kernel, self._shift, G)
        return Steps(self, G, None)

    def iterate(self, G: Array, finished: Finished, on_step: OnStep) -> Iteration | None:
        """Toward 𝒦G, for such a G."""
        return self._converge(self.start(G), finished, on_step, None)

    def solve(
        self,
        G: Array,
        E: Array | None,
        unit: Array,
        tolerance: float,
        floor: Array,
        on_step: OnStep,
        parts: int,
    ) -> Solved | None:
        """To an error of `tolerance` times the size, or `floor`, with so many `parts` of `Solved`.

        `unit` is about the size of each column. An E must leave any determined unknowns at 0.
        """
        if not self.compiled:
            return self._by_steps(G, E, unit, tolerance, floor, on_step)
        (n, k), p, rule = G.shape, self.factor.C.shape[0], self._rule(tolerance)
        results = [np.empty((rows, k), order="F") for rows in (n, n, p)[:parts]]

        def solve(share: slice) -> Any:
            given = G[:, share], None if E is None else E[:, share], unit[share], floor[share]
            into = [M[:, share] for M in results] + [None, None]
            return self.prepared.kernel.solve(self._shift, *given, rule, into)

        histories = parallel_map(solve, shares_of_block(k, self.factor.entries + 4 * n))
        if None in histories:
            return None
        for taken, residual in enumerate(max(histories, key=len)):
            on_step(residual, taken)
        return Solved(*results)

    def _by_steps(
        self,
        G: Array,
        E: Array | None,
        unit: Array,
        tolerance: float,
        floor: Array,
        on_step: OnStep,
    ) -> Solved | None:
        scaled, floor = G / unit, floor / unit
        scaled[self.space.determined] = 0.0
        state = Steps(self, scaled, None if E is None else E / unit)
        size = None if E is None else lambda: np.abs(dots(state.Y, state.N))
        run = self._converge(state, lambda run: run.within(tolerance, floor), on_step, size)
        if run is None:
            return None
        return Solved(run.Y * unit, state.N * unit, state.L * unit / self.factor.row_norms[:, None])

    def _converge(
        self, state: State, finished: Finished, on_step: OnStep, size: Callable[[], Array] | None
    ) -> Iteration | None:
        before: Array | float = np.inf
        for run in self.steps(state, on_step, size):
            if (done := finished(run) | (run.rz == 0)).all():
                run.Y = state.solution()
                return run
            if not (done | (run.rz * GAIN**2 <= before)).all():
                break
            before = run.rz
        return None

    def steps(
        self, state: State, on_step: OnStep, size: Callable[[], Array] | None
    ) -> Iterator[Iteration]:
        """Each as conjugate gradients would report it. If E is not 0, `size` gives the energy."""
        rule = self._rule()
        on_step(1.0, 0)
        of_R, of_E, energy, of_G = state.step()
        energy = size() if size else energy
        first = np.maximum(energy, TINY)
        # Each column's own Rayleigh quotient is a floor for ‖𝒦‖.
        bound = np.maximum(rule.inverse_norm, 0.0 if size else first / np.maximum(of_G, TINY))
        nothing, k = np.zeros((len(self.space.scale), 1)), len(energy)
        run = Iteration(nothing, energy, np.ones(k), energy, np.arange(k), nothing, nothing)
        for taken in itertools.count(1):
            if rule.rounding:
                of_E = of_E * (of_E > rule.rounding**2 * np.maximum(bound, 1.0) * run.energy)
            run.rz = np.square(np.sqrt(bound * of_R) + rule.of_E * np.sqrt(of_E))
            yield run
            on_step(float(np.sqrt((run.rz / first).max())), taken)
            of_R, of_E, energy, _ = state.step()
            run.energy = run.energy if size else energy
