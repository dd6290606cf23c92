"""The valleys of Σ rᵢ²/wᵢ for a few unknowns, from many dense descents at once.

The objective depends only on the direction of z = [x; −1]. So the search runs on a sphere, where
a vertical line is a point like any other. It reads a bounded sample of the rows, and so costs a
large problem nothing that counts. Correlations between rows are left out.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..._base.arrays import EPS, TINY, Array, Indices, read_entries, stream
from ..._problem.noise.varying import Varying
from ..._problem.problem import Problem
from ..._saddle.system import KKTSystem

_SAMPLE = 1000  # rows, whose mean is right to 3%
_SCAN = 128  # directions for a line: about six a decade, where weights change by one a decade
_DIRECTIONS, _DESCENTS = 400, 32  # for more noisy unknowns, and the lowest of them to follow
_STEPS = 20  # of Gauss-Newton: enough to rank the valleys, which the real descent then finishes
_BEYOND = 30.0  # past the ratios of the error sizes by this, the weights are constant to 0.1%
_SAME = 1e-2  # directions closer than this angle lie in one valley
_RIVAL = 1.1  # a valley this near the lowest may be lower, when finished on all the rows
_RIVALS = 3


@dataclass(frozen=True)
class _Objective:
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
        variances: Array = (Z[:, i] * Z[:, j]) @ self.V.T
        return variances

    def __call__(self, Y: Array) -> Array:
        _, r, w = self.terms(Y)
        values: Array = np.nan_to_num((r**2 / w).sum(axis=1), nan=np.inf)
        return values

    def profile(self, directions: Array) -> Array:
        """These noisy coordinates, each with the exact ones that suit it best."""
        Y = np.hstack([np.zeros((len(directions), self.exact)), directions])
        if self.exact:
            _, r, w = self.terms(Y)
            w, E = w / w.min(axis=1, keepdims=True), self.M[:, : self.exact]
            products = (E[:, :, None] * E[:, None, :]).reshape(len(E), -1)
            gram = ((1 / w) @ products).reshape(len(Y), self.exact, self.exact)
            Y[:, : self.exact] = -_solved(gram, (r / w) @ E)
        return Y

    def step(self, Y: Array) -> Array:
        """The Gauss-Newton step of each y, across its own direction."""
        Z, r, w = self.terms(Y)
        i, j = self.pairs
        rising = Z[:, i, None] * self.basis[j] + Z[:, j, None] * self.basis[i]
        J = self.M - (r / w / 2)[:, :, None] * (self.V @ rising)
        J /= np.sqrt(w)[:, :, None]
        gram, along = J.mT @ J, Y * (np.arange(Y.shape[1]) >= self.exact)
        gram += np.trace(gram, axis1=1, axis2=2)[:, None, None] * along[:, :, None] * along[:, None]
        return -_solved(gram, ((r / np.sqrt(w))[:, None] @ J)[:, 0])

    def normalized(self, Y: Array) -> Array:
        lengths: Array = np.linalg.norm(Y[:, self.exact :], axis=1, keepdims=True)
        return Y / np.maximum(lengths, TINY)


def _solved(gram: Array, right: Array) -> Array:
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


def _objective(problem: Problem, system: KKTSystem) -> _Objective:
    parts = problem.rows.sum(_sample, _SAMPLE / problem.observations)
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
        level = M / np.sqrt(V @ (rest**2).sum(axis=1) + TINY)[:, None]
        _, values, Vt = scipy.linalg.svd(level @ exact, full_matrices=False)
        exact = (exact @ Vt.T / values)[:, values > len(M) * EPS * values[0]]
        rest -= exact @ ((level @ exact).T @ (level @ rest))
    basis = np.hstack([exact, rest])
    return _Objective(M @ basis, stack[:, i, j] * (1 + (i < j)), (i, j), basis, exact.shape[1])


def _starts(f: _Objective) -> Array:
    """The lowest points of a scan, and the fits with each noisy column as the response."""
    rest = f.basis[:, f.exact :]
    count, noisy = rest.shape[1], np.unique(f.pairs)
    axes = np.linalg.pinv(rest[noisy]).T  # the directions in which one column has all the error
    axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), TINY)
    if count == 2:  # a line. Each row's weight turns at the slope where its two errors are equal
        first = axes[np.abs(axes).sum(axis=1).argmax()]
        second = np.array([-first[1], first[0]])
        turns = np.abs(np.divide(*f.variances((rest @ np.c_[first, second]).T)))
        turns = np.sqrt(np.append(turns[(turns > EPS**2) & (turns < EPS**-2)], 1.0))
        slopes = np.geomspace(turns.min() / _BEYOND, turns.max() * _BEYOND, _SCAN // 2)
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
    """Points in the lowest valleys, lowest first, other than that of a `known` minimum."""
    f = _objective(problem, system)
    if f.basis.shape[1] - f.exact < 2:  # the weights keep their ratios, so there is one valley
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
        if not (np.abs(lengths * step[:, f.exact :]) > _SAME**2).any():
            break

    directions, Z = Y[:, f.exact :], Y @ f.basis.T
    open_ = (values <= _RIVAL * values.min()) & (Z[:, -1] != 0)
    starts: list[Array] = []
    latest = None if known is None else 0
    while True:
        if latest is not None:
            open_ &= np.abs(directions @ directions[latest]) < np.cos(_SAME)
        if not open_.any() or len(starts) == _RIVALS:
            return starts
        latest = int(np.flatnonzero(open_)[values[open_].argmin()])
        starts.append(-Z[latest, :-1, None] / Z[latest, -1])
