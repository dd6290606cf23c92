"""Projections by the corrected seminormal equations: v − Ĉᵀ(ĈĈᵀ)⁻¹Ĉv, from a factor of ĈĈᵀ.

Q₁ = ĈᵀR⁻¹ is never formed, which makes this the fastest form.

One pass errs by ε times the square of the condition of C. Each further pass multiplies the error
by as much again.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..._base.arrays import (
    EPS,
    Array,
    Indices,
    Matrix,
    multiply,
    multiply_transposed,
    norm,
    norms,
    subtract_transposed,
)
from ..._base.probes import uniform
from ..._base.sparse import densify, from_parts, with_values
from ..preconditioners.base import Solver
from .scaled import ScaledRows
from .space import WELL_CONDITIONED, NullSpace

_MOST_PASSES = 3  # if more are needed, reflections are cheaper (empirical)
# For cond(C) < this, the ε·cond² that one pass leaves is within the limit, and needs no trial.
_BENIGN = 10.0
_NARROW = 0.25  # if C involves < this share of the unknowns, it pays to gather them (empirical)
# Look for unknowns that C determines only if max(scale) < this · min(scale). Beyond that, a real
# coupling could look like rounding (empirical).
_EVEN = 1e4
# C determines an unknown if a projected random vector is < this there (empirical).
_FIXED = 50 * EPS


@dataclass
class Seminormal(NullSpace):
    dual: Matrix  # Ĉ diag(scale), on the columns `support`
    primal: Matrix  # Ĉ / diag(scale)
    support: Indices | slice
    gram: Solver
    pins: Indices  # kept rows with one entry: their unknowns must come out exactly
    pin_entries: Array
    pinned: Indices  # their unknowns first, then any others that C determines
    passes: int = 1

    @property
    def determined(self) -> Indices:
        return self.pinned

    def _remove(self, V: Array, rows: Matrix, along: Matrix) -> list[Array]:
        """Take from V the combination of `along` that `rows` see. Return each pass's weights."""
        if not self.binding:
            return []
        part, weights = V[self.support], []
        for _ in range(self.passes):
            seen = multiply(rows, part)
            if self.passes > 1 and self._is_rounding(seen, V, rows is self.dual):
                weights.append(np.zeros_like(seen))
                break
            weights.append(self.gram.solve(seen))
            subtract_transposed(part, along, weights[-1])
        if not isinstance(self.support, slice):
            V[self.support] = part
        if len(self.pinned):
            V[self.pinned] = 0.0
        return weights

    def _is_rounding(self, seen: Array, V: Array, directions: bool) -> bool:
        """Whether a pass would gain nothing, as on a V that was projected before."""
        scaled = V * self.scale[:, None] if directions else V / self.scale[:, None]
        return bool((norms(seen) <= EPS * norms(scaled)).all())

    def project(self, V: Array) -> Array:
        self._remove(V, self.dual, self.primal)
        return V

    def reduce(self, G: Array) -> Array:
        if len(self.pinned):
            G[self.pinned] = 0.0
        self._remove(G, self.primal, self.dual)
        return G

    def multipliers_near(self, G: Array, mu: Array) -> Array:
        """One pass is enough, unless C determines unknowns jointly."""
        if self.passes == 1 or len(self.pinned) > len(self.pins) or len(self.unenforced):
            return self.multipliers(G)
        return mu + replace(self, passes=1).multipliers(G - multiply_transposed(self.C, mu))

    def _lift(self, E: Array) -> Array:
        X = np.zeros((len(self.scale), E.shape[1]), order="F")
        for count in range(self.passes if self.binding else 0):
            left = E - multiply(self.dual, X[self.support]) if count else E
            X[self.support] += multiply_transposed(self.primal, self.gram.solve(left))
        if len(joint := self.pinned[len(self.pins) :]):  # rounding must not move these off 0
            sizes = self.scale[:, None] * X
            X[joint] *= np.abs(sizes[joint]) > 4 * EPS * self.condition * norms(sizes)
        X[self.pinned[: len(self.pins)]] = E[self.pins] / self.pin_entries[:, None]
        return X

    def _lift_transposed(self, G: Array) -> Array:
        if not self.binding:
            return np.zeros((0, G.shape[1]))
        columns, rest = self.pinned[: len(self.pins)], G.copy(order="F")
        rest[columns] = 0.0
        mu: Array = reduce(np.add, self._remove(rest, self.primal, self.dual))
        mu[self.pins] += G[columns] / self.pin_entries[:, None]
        return mu


def seminormal(
    rows: ScaledRows, kept: Indices, gram: Solver, condition: float, weakest: Array
) -> Seminormal | None:
    """For a solver with the Gram matrix of the rows kept. None if that is too inaccurate."""
    C, scale = rows.C, rows.scale
    used = np.zeros(len(scale), bool)
    used[C.indices] = True
    narrow = np.count_nonzero(used) < _NARROW * len(used)
    support: Indices | slice = np.flatnonzero(used) if narrow else slice(None)
    unit, dual = (M if len(kept) == C.shape[0] else M[kept] for M in (rows.unit, rows.dual))
    pins = np.flatnonzero(np.diff(unit.indptr) == 1)
    pinned = unit.indices[unit.indptr[pins]]
    pin_entries = unit.data[unit.indptr[pins]] * scale[pinned]
    hardest = None if condition < _BENIGN else multiply_transposed(unit, weakest)
    if not isinstance(support, slice):
        columns = np.searchsorted(support, unit.indices).astype(unit.indices.dtype)
        unit = from_parts(unit.data, columns, unit.indptr, len(support))
    divided, spread = scale[support][unit.indices], scale[used]
    np.divide(unit.data, divided, out=divided)
    dual, primal = (densify(with_values(unit, values)) for values in (dual.data, divided))
    parts = dual, primal, support, gram, pins, pin_entries, pinned
    space = Seminormal(C, scale, rows.lengths, kept, condition, *parts)
    if not space.binding:
        return space

    # The weakest combination of rows shows the worst that a pass leaves.
    probes = uniform(len(scale))
    if hardest is not None:
        probes = np.array([hardest[:, 0] / norm(hardest), probes[:, 0]]).T
    probes = space.project(probes / scale[:, None])
    left = 0.0 if hardest is None else norm(probes[:, 0] * scale)
    while not left**space.passes <= WELL_CONDITIONED * EPS * max(condition, 1.0):
        if space.passes == _MOST_PASSES:
            return None
        space.passes += 1
    space.entries = space.passes * (2.0 * unit.nnz + gram.entries)

    if spread.max() < _EVEN * spread.min():
        free = probes[:, -1:]
        if (np.abs(free[:, 0] * scale) < np.sqrt(EPS)).sum() > len(pinned):
            determined = np.flatnonzero(np.abs(space.project(free)[:, 0] * scale) < _FIXED)
            space.pinned = np.append(pinned, np.setdiff1d(determined, pinned))
    return space
