"""Many variances at once, from selected entries of sparse inverses.

Write JᵀJ = H + Δ for the Hessian H. Then 𝒦JᵀJ𝒦 = 𝒦 + 𝒦Δ𝒦, and the last term is a derivative of
𝒦 along Δ, which a central difference gives. The constraints are imposed as heavy rows, and the
error of that is extrapolated away. Each inverse is a Cholesky factorization and a selected
inversion, with the dense rows brought back by Woodbury's formula. The variances are accepted only
if they match solves on a sample.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse

from .._base.arrays import EPS, Array, Sparse, dots, multiply, norm
from .._base.caching import cached_property
from .._base.failures import Breakdown, RouteFailed
from .._base.monitor import Monitor
from .._base.probes import gaussian, stream
from .._base.sparse import row_ranges, with_values
from .._linalg.selected_inverse import selected_inverse
from .._rows.rows import Block, Rows, readable, with_entries
from .._saddle import costs
from .._saddle.costs import Cost
from .._saddle.normal import NormalMatrix
from .._saddle.planner.estimates import Estimates, cholesky_estimates
from .._saddle.planner.many_solves import solves_cost
from .._sensitivity.linearization import MIN_RTOL
from .sandwich import Sandwich

# These are empirical, unless a reason is given.
# The penalty weights γ, tried in turn. The penalty errs as 1/γ², but rounding grows with γ.
_GAMMAS = (300.0, 50.0)
_AGREEMENT = 1e-4  # accept if |selected − solved| ≤ this · solved, on a sample: four digits
_ENDS, _DRAWN = 3, 4  # that sample: so many of the least and of the largest, and some at random
_FIXED = 500 * EPS  # C determines fᵀx if |fᵀv| ≤ this · ‖f‖₁ for random v in null(C), all scaled
_CANCELLED = 0.02  # a scaled variance < this · the median has lost digits, and is solved for
_MAX_CANCELLED = 200  # the most solves to spend on those
_STEP = 1e-3  # t‖𝒦Δ‖ in the central difference, whose relative error is then this² = 1e-6
_POWER_STEPS, _POWER_RTOL = 4, 1e-2  # of the power method for ‖𝒦Δ‖, which only scales that step
_GROUNDING = 1e-7  # times diag(JᵀJ): a damping so small that null vectors dominate the solves
_PAIRS = 2**16  # of entries at a time: cache misses against interpreter time
ACCURACY_BUDGET = 5e7  # nanoseconds more that a route may cost, if it gives more digits


@dataclass(frozen=True)
class Selected:
    """A symmetric matrix Z + UVᵀ, where Z is known only on a pattern."""

    Z: Sparse
    U: Array
    V: Array

    def plus(self, factor: float, other: "Selected") -> "Selected":
        Z = with_values(self.Z, self.Z.data + factor * other.Z.data)
        return Selected(Z, np.hstack([self.U, other.U]), np.hstack([self.V, factor * other.V]))

    def plus_outer(self, U: Array, V: Array) -> "Selected":
        return Selected(self.Z, np.hstack([self.U, U]), np.hstack([self.V, V]))

    def forms(self, F: Sparse, G: Sparse) -> Array:
        """The diagonal of F(Z + UVᵀ)Gᵀ. The pattern must hold that of FᵀG."""
        forms = _sparse_forms(F, self.Z, G)
        return forms + dots(multiply(F, self.U).T, multiply(G, self.V).T) if self.U.size else forms


def _sparse_forms(F: Sparse, Z: Sparse, G: Sparse) -> Array:
    """Σ Fᵢⱼ Zⱼₖ Gᵢₖ for each i, pair by pair. FZ would be full if an unknown is in every row."""
    Z, n = Z.sorted_indices(), Z.shape[1]
    keys = np.repeat(np.arange(n, dtype=np.int64) * n, np.diff(Z.indptr)) + Z.indices
    values, widths = np.append(Z.data, 0.0), np.diff(G.indptr).astype(np.int64)
    counts = np.diff(F.indptr) * widths
    starts, forms = np.append(0, np.cumsum(counts)), np.zeros(len(counts))
    for span, run, i in row_ranges(starts, _PAIRS):
        left, right = np.divmod(np.arange(run.start, run.stop) - starts[i], widths[i])
        left, right = left + F.indptr[i], right + G.indptr[i]
        wanted = F.indices[left].astype(np.int64) * n + G.indices[right]
        terms = F.data[left] * values[np.searchsorted(keys, wanted)] * G.data[right]
        forms[span] = np.bincount(i - span.start, terms, span.stop - span.start)
    return forms


def _explicit(block: Block) -> Block:
    return with_entries(block).explicit()


class Selection:
    def __init__(self, sandwich: Sandwich) -> None:
        self.sandwich = sandwich
        # Whether Δ holds the difference of two Gram matrices, beside the shift.
        self.two_grams = sandwich.two_sided and sandwich.at.minimum.objective.sparse_change

    @cached_property
    def hessian(self) -> NormalMatrix:
        """From the system's rows, whose entries leave out any part of E that has low rank."""
        return self._normal(self.sandwich.system.rows)

    def _normal(self, rows: Rows) -> NormalMatrix:
        system = self.sandwich.at.system
        matrix = NormalMatrix(rows.transform(_explicit), system.nullspace.C, system.column_norms)
        if matrix.unread or (self.two_grams and matrix.apart[0]):
            raise Breakdown("the Hessian has no sparse factor")
        return matrix

    def estimates(self) -> Estimates:
        system, problem = self.sandwich.system, self.sandwich.at.problem
        if not readable(system.rows) or (self.sandwich.two_sided and problem.k > 1):
            yield None
        before = ACCURACY_BUDGET + solves_cost(system, 2 * _ENDS + _DRAWN)
        reading = (system.rows.entries is None) * problem.n * costs.of_step(system.rows) / 2
        yield Cost(before + reading, 0.0, 0.0)
        inversions = 1 + 2 * self.sandwich.two_sided + system.nullspace.binding

        def price(entries: float, flops: float) -> float:
            one = costs.SET_UP + costs.of_factor(entries, flops)
            return inversions * costs.INVERSION_RATIO * one

        for cost in cholesky_estimates(self.hessian, price, costs.FACTOR_BYTES):
            yield Cost(before + cost.set_up, 0.0, 0.0, costs.INVERSION_MEMORY * cost.memory)

    def variances(self, F: Sparse) -> Array | None:
        """The variances of Fx, or None if no factor is accurate enough."""
        for selected in self.covariances((abs(F).T @ abs(F)).tocsr()):
            with suppress(RouteFailed):
                variances = self.sandwich.factor * selected.forms(F, F)
                if (checked := _checked(self.sandwich, F, variances)) is not None:
                    return checked
        return None

    def covariances(self, wanted: Sparse) -> Iterator[Selected]:
        """𝒦JᵀJ𝒦 on a pattern, for each penalty that is worth a try. The caller must check it."""
        with suppress(RouteFailed, MemoryError, np.linalg.LinAlgError):
            yield from self._covariances(wanted)

    def _covariances(self, wanted: Sparse) -> Iterator[Selected]:
        sandwich, at, system = self.sandwich, self.sandwich.at, self.sandwich.system
        assert system.hessian.shift is not None
        delta = scipy.sparse.diags_array(system.hessian.shift[:, 0], format="csr")
        if system.hessian.coupling is not None:
            delta = delta + system.hessian.coupling.tocsr()
        H = self.hessian.gram - delta
        if self.two_grams:
            delta = self._normal(sandwich.rows).gram - H
        inverse = _Inverse(self.hessian, wanted, abs(H) + abs(delta), system.monitor)

        v, delta_norm = gaussian(stream(), len(at.x)), 0.0
        for _ in range(_POWER_STEPS if delta.count_nonzero() else 0):  # ‖𝒦Δ‖, roughly
            v = system.inverse(delta @ v / (norm(v) or 1.0), _POWER_RTOL)
            delta_norm = norm(v)

        # The E that was left out takes GGᵀ from JᵀJ. Inverting that follows Woodbury.
        G = at.ritz.DY * np.sqrt(np.resize(at.ritz.squares, at.ritz.DY.shape[1]))
        U = system.inverse(G, MIN_RTOL)
        V = -U if sandwich.two_sided else np.linalg.solve(np.eye(G.shape[1]) + G.T @ U, U.T).T

        penalised = (np.diff(self.hessian.constraints[0].indptr) > 1).any()
        for gamma in _GAMMAS if penalised else _GAMMAS[:1]:
            centre = total = inverse(H, gamma)
            if delta_norm > _AGREEMENT**2:
                t = _STEP / delta_norm
                change = inverse(H - t * delta, gamma).plus(-1, inverse(H + t * delta, gamma))
                total = total.plus(1 / (2 * t), change)
            if penalised:  # Richardson extrapolation in 1/γ²
                total = total.plus(1 / 3, centre.plus(-1, inverse(H, gamma / 2)))
            yield total.plus_outer(U, V) if U.any() else total


def _checked(sandwich: Sandwich, F: Sparse, variances: Array) -> Array | None:
    """The variances, with the least ones solved for. None if a sample disagrees with solves."""
    space, rng = sandwich.system.nullspace, stream()
    V = gaussian(rng, F.shape[1], 2) / space.scale[:, None]
    size = abs(F) @ (1 / space.scale)
    fixed = np.abs(multiply(F, space.project(V))).max(axis=1) <= _FIXED * size
    variances[fixed] = 0.0

    scaled = (variances / size**2)[~fixed]
    order = np.flatnonzero(~fixed)[np.argsort(scaled)]
    if len(order):
        # What C nearly fixes is lost to cancellation, so solve for those.
        cancelled = int((scaled < _CANCELLED * np.median(scaled)).sum())
        if few := min(_MAX_CANCELLED, cancelled, len(order) - 1):
            variances[order[:few]], order = sandwich.solved(F[order[:few]]), order[few:]
        sample = np.unique(np.r_[order[:_ENDS], order[-_ENDS:], rng.choice(order, _DRAWN)])
        if not np.allclose(variances[sample], sandwich.solved(F[sample]), _AGREEMENT, 0):
            return None
    return variances


class _Inverse:
    """𝒦 for matrices H of one pattern, with the dense rows of J and C brought back."""

    def __init__(
        self, normal: NormalMatrix, wanted: Sparse, pattern: Sparse, monitor: Monitor
    ) -> None:
        self.normal, self.wanted = normal, wanted
        self.on_step = partial(monitor.step, "selected inversion")
        of_J, of_C = normal.long_rows, normal.constraints[1]
        penalty = abs(normal.penalty(1.0))
        pattern = pattern + wanted + penalty.T @ penalty + scipy.sparse.eye_array(normal.n)
        self.symbolic = normal.analyze(pattern.tocsr())
        apart = of_J.shape[0] + of_C.shape[0]

        # Without the dense rows H may be singular. So ground one unknown for each, and undo that.
        nodes = np.arange(0)
        if apart:  # solves with those rows are rich in the null vectors, so pivot on them
            M, damping = normal.assembled, _GROUNDING * normal.column_norms**2
            if (damped := normal.analyze(M).factor(M, damping)) is None:
                raise Breakdown("the factorization broke down")
            rows = scipy.sparse.vstack([of_J, of_C]).toarray()
            moved = damped.solve(rows.T).T * normal.column_norms
            nodes = scipy.linalg.qr(moved, mode="r", pivoting=True)[1][:apart]
        ground = scipy.sparse.diags_array(normal.column_norms, format="csr")[nodes]
        self.ground = ground.T @ ground
        self.U = scipy.sparse.vstack([of_J, of_C, ground], format="csr")
        self.signs = np.repeat([1.0, 0.0, -1.0], [of_J.shape[0], of_C.shape[0], len(nodes)])

    def __call__(self, H: Sparse, gamma: float) -> Selected:
        penalty = self.normal.penalty(gamma)
        factor = self.symbolic.factor((H + penalty.T @ penalty + self.ground).tocsr())
        if factor is None:
            raise Breakdown("the factorization broke down")
        Z = with_values(self.wanted, selected_inverse(factor, self.wanted, self.on_step))
        if not len(self.signs):
            return Selected(Z, *np.zeros((2, Z.shape[0], 0)))
        W = factor.solve(self.U.toarray().T)
        return Selected(Z, W, -np.linalg.solve(self.U @ W + np.diag(self.signs), W.T).T)
