"""Starts for the local minima of Σ rᵢ²/wᵢ in a few unknowns, from many dense descents at once.

1. Sample the rows, so that the cost does not grow with them. Leave out their correlations.
2. The objective depends only on the direction of z = [x; −1]. So work on a sphere, where a vertical
   line is a point like any other. Scan it, with the exact unknowns eliminated by least squares.
3. Run Gauss-Newton from the lowest directions, and return the lowest distinct ends.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..._base.arrays import EPS, TINY, Array, Indices
from ..._base.probes import stream
from ..._base.sparse import read_entries
from ..._problem.noise.varying import Varying
from ..._problem.problem import Problem
from ..._saddle.system import KKTSystem

_SAMPLE = 1000  # rows, whose mean is right to 1/√1000, or 3%
_SCAN = 128  # directions for a line: about six a decade, where weights change by one a decade
_SLOPE_MARGIN = 30.0  # this far past the ratios of the error sizes, weights are constant to 0.1%
# The rest are empirical, and trade time against the chance of missing the lowest minimum.
_DIRECTIONS = 400  # that are drawn, for more noisy unknowns than a line has
_DESCENTS = 32  # from the lowest of the directions
_STEPS = 20  # of Gauss-Newton: enough to rank the minima, which `Descent` then finishes
_SAME_ANGLE = 1e-2  # ends at a smaller angle than this are one minimum
_CANDIDATE_RATIO = 1.1  # an end ≤ this · the lowest may be lower, when finished on all the rows
_MAX_STARTS = 3  # that are returned


@dataclass(frozen=True)
class _SampledObjective:
    """In coordinates y of null([C d]), the first `exact` of which leave every wᵢ as it is."""

    M: Array  # the weighted rows of [A b], in these coordinates
    V: Array  # their covariances, for each of the pairs of columns; twice where the two differ
    pairs: tuple[Indices, ...]
    basis: Array  # z = basis · y
    exact: int

    def terms(self, Y: Array) -> tuple[Array, Array, Array]:
        """z, r and w for each row y of Y."""
        Z = Y @ self.basis.T
        return Z, Y @ self.M.T, np.maximum(self.variances(Z), TINY)

    def variances(self, Z: Array) -> Array:
        i, j = self.pairs
        return np.asarray((Z[:, i] * Z[:, j]) @ self.V.T)

    def __call__(self, Y: Array) -> Array:
        _, r, w = self.terms(Y)
        return np.asarray(np.nan_to_num((r**2 / w).sum(axis=1), nan=np.inf))

    def profile(self, directions: Array) -> Array:
        """These noisy coordinates, each with the exact ones that suit it best."""
        Y = np.hstack([np.zeros((len(directions), self.exact)), directions])
        if self.exact:
            _, r, w = self.terms(Y)
            w, E = w / w.min(axis=1, keepdims=True), self.M[:, : self.exact]
            products = (E[:, :, None] * E[:, None, :]).reshape(len(E), -1)
            gram = ((1 / w) @ products).reshape(len(Y), self.exact, self.exact)
            Y[:, : self.exact] = -_solve_stack(gram, (r / w) @ E)
        return Y

    def step(self, Y: Array) -> Array:
        """The Gauss-Newton step of each y, across its own direction."""
        Z, r, w = self.terms(Y)
        i, j = self.pairs
        d_pairs = Z[:, i, None] * self.basis[j] + Z[:, j, None] * self.basis[i]
        J = self.M - (r / w / 2)[:, :, None] * (self.V @ d_pairs)
        J /= np.sqrt(w)[:, :, None]
        gram, along = J.mT @ J, Y * (np.arange(Y.shape[1]) >= self.exact)
        gram += np.trace(gram, axis1=1, axis2=2)[:, None, None] * along[:, :, None] * along[:, None]
        return -_solve_stack(gram, ((r / np.sqrt(w))[:, None] @ J)[:, 0])

    def normalized(self, Y: Array) -> Array:
        lengths: Array = np.linalg.norm(Y[:, self.exact :], axis=1, keepdims=True)
        return Y / np.maximum(lengths, TINY)


def _solve_stack(gram: Array, right: Array) -> Array:
    """A stack of semidefinite systems, each damped by its own rounding."""
    gram, size = np.nan_to_num(gram), gram.shape[1]
    damping = size * EPS * np.einsum("kii->ki", gram) + np.sqrt(TINY)
    return np.linalg.solve(gram + damping[:, :, None] * np.eye(size), right[:, :, None])[:, :, 0]


def _sample(block: Varying, share: float) -> list[tuple[Array, Array]]:
    """Some rows of [A b], weighted, and their covariances."""
    count = min(len(block.b), int(np.ceil(share * len(block.b))))
    rows = np.sort(block.random(0).choice(len(block.b), count, replace=False, shuffle=False))
    given, stack = block.covariances(rows)
    A = (read_entries(block.A.T).T.tocsr() if block.entries is None else block.A)[rows]
    A = A if isinstance(A, np.ndarray) else A.toarray()
    return [((given[:, None] * np.c_[A, block.b[rows]])[given > 0], stack[given > 0])]


def _sampled_objective(problem: Problem, system: KKTSystem) -> _SampledObjective:
    share = _SAMPLE / problem.observations
    parts = problem.model.rows.sum(_sample, share)
    if problem.penalty is not None:  # all of its rows, with the weight that the sample has
        ((M, stack),) = _sample(problem.penalty.entrywise, 1.0)
        parts = [*parts, (M * min(share, 1.0) ** 0.5, stack)]
    M, stack = (np.vstack(part) for part in zip(*parts, strict=True))
    V, (i, j) = np.einsum("mii->mi", stack), np.nonzero(np.triu(stack.any(axis=0)))
    space, n = system.nullspace, problem.n
    units = np.append(space.scale, problem.b_norms[0] or 1.0)[:, None]
    free = space.project(np.diag(1 / space.scale))
    basis = np.block([[free, space.lift(problem.d) / units[n]], [np.zeros(n), -1 / units[n]]])
    basis = np.linalg.svd(units * basis)[0][:, : n - space.rank + 1] / units

    # Make the noisy coordinates orthonormal in the typical error sizes of their columns.
    noisy = V.any(axis=0)
    _, values, Vt = np.linalg.svd((units * basis)[noisy])
    count = np.count_nonzero(values > np.sqrt(EPS))
    exact, rest = basis @ Vt[count:].T, basis @ Vt[:count].T
    exact[noisy] = 0.0
    logs = np.log(V, out=np.zeros_like(V), where=V > 0)
    typical = noisy * np.exp(logs.sum(axis=0) / np.maximum((V > 0).sum(axis=0), 1) / 2)
    rest = rest @ np.linalg.inv(np.linalg.qr(typical[:, None] * rest, mode="r"))
    # Orthogonal images keep the normal equations accurate, however far the data lie from 0.
    if exact.size:
        whitened = M / np.sqrt(V @ (rest**2).sum(axis=1) + TINY)[:, None]
        _, values, Vt = scipy.linalg.svd(whitened @ exact, full_matrices=False)
        exact = (exact @ Vt.T / values)[:, values > len(M) * EPS * values[0]]
        rest -= exact @ ((whitened @ exact).T @ (whitened @ rest))
    basis = np.hstack([exact, rest])
    covariances = stack[:, i, j] * (1 + (i < j))
    return _SampledObjective(M @ basis, covariances, (i, j), basis, exact.shape[1])


def _starts(f: _SampledObjective) -> Array:
    """The lowest points of a scan, and the fits with each noisy column as the response."""
    rest = f.basis[:, f.exact :]
    count, noisy = rest.shape[1], np.unique(f.pairs)
    axes = np.linalg.pinv(rest[noisy]).T  # the directions in which one column has all the error
    axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), TINY)
    if count == 2:  # a line. Each row's weight turns at the slope where its two errors are equal
        first = axes[np.abs(axes).sum(axis=1).argmax()]
        second = np.array([-first[1], first[0]])
        ratios = np.abs(np.divide(*f.variances((rest @ np.c_[first, second]).T)))
        knees = np.sqrt(np.append(ratios[(ratios > EPS**2) & (ratios < EPS**-2)], 1.0))
        slopes = np.geomspace(knees.min() / _SLOPE_MARGIN, knees.max() * _SLOPE_MARGIN, _SCAN // 2)
        Y = f.normalized(f.profile(first + np.outer(np.r_[-slopes[::-1], slopes], second)))
        values = f(Y)
        Y = Y[(values <= np.roll(values, 1)) & (values <= np.roll(values, -1))][:_DESCENTS]
    else:
        rng, shape = stream(), (_DIRECTIONS, len(axes))
        uneven = rng.standard_normal(shape) * rng.lognormal(size=shape)
        Y = f.normalized(f.profile(uneven @ axes))
        Y = Y[np.argsort(f(Y))[:_DESCENTS]]
    return np.vstack([Y, f.profile(axes)])


def multistart(problem: Problem, system: KKTSystem, known: Array | None) -> list[Array]:
    """Points near the lowest minima, lowest first, other than a `known` one."""
    f = _sampled_objective(problem, system)
    if f.basis.shape[1] - f.exact < 2:  # the weights keep their ratios, so there is one minimum
        return []
    Y = _starts(f)
    if known is not None:  # it descends too, since the sample has its minimum a little elsewhere
        units = np.append(system.nullspace.scale, problem.b_norms[0] or 1.0)
        own = np.linalg.lstsq(units[:, None] * f.basis, units * np.append(known, -1))[0]
        Y = np.vstack([f.normalized(own[None]), Y])
    values, lengths = f(Y), np.ones((len(Y), 1))
    for _ in range(_STEPS):
        step = f.step(Y)
        trial = f.normalized(Y + lengths * step)
        lower = (found := f(trial)) < values
        Y[lower], values[lower] = trial[lower], found[lower]
        lengths = np.where(lower[:, None], np.minimum(2 * lengths, 1.0), lengths / 4)
        if not (np.abs(lengths * step[:, f.exact :]) > _SAME_ANGLE**2).any():
            break

    directions, Z = Y[:, f.exact :], Y @ f.basis.T
    distinct = np.abs(directions @ directions.T) < np.cos(_SAME_ANGLE)
    candidates = (values <= _CANDIDATE_RATIO * values.min()) & (Z[:, -1] != 0)
    if known is not None:
        candidates &= distinct[0]
    starts: list[Array] = []
    while candidates.any() and len(starts) < _MAX_STARTS:
        best = np.flatnonzero(candidates)[values[candidates].argmin()]
        starts.append(-Z[best, :-1, None] / Z[best, -1])
        candidates &= distinct[best]
    return starts
