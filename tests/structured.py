"""Correlated and shared errors, by dense formulas that share no code with the package.

The errors are e, with covariance Σ, and [E f] = Σₖ eₖSₖ. `S` is an array (k, q, n + 1).
"""

import json
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.stats
from numpy.linalg import inv, norm

import tlse_sparse as tlse


class Point:
    """The objective rᵀΓ⁻¹r at one x, with half its gradient and half its Hessian."""

    def __init__(self, A, b, S, Sigma, x):
        self.x, self.r = x, A @ x - b
        self.G = (S @ np.append(x, -1)).T
        self.Gamma = self.G @ Sigma @ self.G.T
        self.W = inv(self.Gamma)
        self.u = self.W @ self.r
        self.value = self.r @ self.u
        self.e = -Sigma @ self.G.T @ self.u
        change = np.tensordot(self.e, S, 1)
        self.E, self.f = change[:, :-1], change[:, -1]
        self.corrected = A + self.E
        self.F = (self.u @ S)[:, :-1]
        self.J = self.corrected - self.G @ Sigma @ self.F
        self.gradient = self.corrected.T @ self.u
        self.gauss_newton = self.corrected.T @ self.W @ self.corrected
        self.hessian = self.J.T @ self.W @ self.J - self.F.T @ Sigma @ self.F


class Adjustment(Point):
    """The minimum that guarded Newton steps reach from x0, or else from least squares."""

    def __init__(self, A, b, C, d, S, Sigma, x0=None):
        A, b = np.asarray(A, float), np.asarray(b, float)
        q, n = A.shape
        C, d = (np.zeros((0, n)), np.zeros(0)) if C is None else (np.atleast_2d(C), np.ravel(d))
        self.A, self.b, self.C, self.S, self.Sigma = A, b, C, S, Sigma
        self.basis = Q = scipy.linalg.null_space(C) if len(C) else np.eye(n)
        x = np.zeros(n) if x0 is None else np.array(x0, float)
        if len(C):
            x += np.linalg.pinv(C) @ (d - C @ x)
        if x0 is None:
            x += Q @ np.linalg.lstsq(A @ Q, b - A @ x)[0]
        for _ in range(200):
            here = Point(A, b, S, Sigma, x)
            convex = np.linalg.eigvalsh(Q.T @ here.hessian @ Q)[0] > 0
            step = -self.restricted(here.hessian if convex else here.gauss_newton) @ here.gradient
            if convex and norm(step) <= 1e-11 * norm(x):
                break
            while Point(A, b, S, Sigma, x + step).value > here.value * (1 + 1e-10):
                step /= 2
            x = x + step
        else:
            raise AssertionError("the reference did not converge")
        super().__init__(A, b, S, Sigma, x + step)
        self.K, self.N = self.restricted(self.hessian), self.restricted(self.gauss_newton)
        self.degrees_of_freedom = q - Q.shape[1]
        self.variance_factor = self.value / self.degrees_of_freedom
        self.p_value = scipy.stats.chi2.sf(self.value, self.degrees_of_freedom)

    def restricted(self, matrix):
        """The inverse on null(C)."""
        return self.basis @ inv(self.basis.T @ matrix @ self.basis) @ self.basis.T

    def covariance(self, formula):
        """For absolute sizes."""
        return {"sandwich": self.K @ self.gauss_newton @ self.K, "classical": self.N}[formula]

    @cached_property
    def _cofactors(self):
        return self.W - self.W @ self.corrected @ self.N @ self.corrected.T @ self.W

    @property
    def redundancy(self):
        return (self.Gamma @ self._cofactors).diagonal()

    @property
    def standardized(self):
        """For absolute sizes."""
        return self.u / np.sqrt(self._cofactors.diagonal())

    @cached_property
    def kronecker(self):
        """The derivative of x by [C d; A b], as an array (n, p + q, n + 1)."""
        n, inverse = len(self.x), np.linalg.pinv(self.C)
        t = np.append(-inverse.T @ self.gradient, self.u)
        H1 = -np.hstack([(np.eye(n) - self.K @ self.hessian) @ inverse, self.K @ self.J.T @ self.W])
        padded = np.column_stack([self.K, np.zeros(n)])
        return H1[:, :, None] * np.append(self.x, -1) - padded[:, None, :] * t[:, None]

    def by_measurements(self, S):
        """The derivative of x by measurements that enter [A b] through S."""
        return np.tensordot(self.kronecker[:, len(self.C) :], S, ([1, 2], [1, 2]))


def condition_numbers(M, p, x):
    """The three kinds, for data p of which x has the derivative M."""
    g = abs(M) @ abs(p)
    return {
        "normwise": norm(M, 2) * norm(p) / norm(x),
        "mixed": g.max() / abs(x).max(),
        "componentwise": (g / abs(x)).max(),
    }


def scattered(shape, rows, columns, sources, factors=1.0):
    """The S of a list of entries, for an A of this shape."""
    S = np.zeros((np.max(sources) + 1, shape[0], shape[1] + 1))
    np.add.at(S, (sources, rows, columns), factors)
    return S


def in_columns(shape, columns):
    """The S of one measurement for each entry of these columns, row by row."""
    rows, columns = np.meshgrid(np.arange(shape[0]), columns, indexing="ij")
    return scattered(shape, rows.ravel(), columns.ravel(), np.arange(rows.size))


def series(kind, shape, own_b):
    """The S of a Hankel or Toeplitz A, whose b is its next column or has its own measurements."""
    (q, n), width = shape, shape[1] + (not own_b)
    i, j = np.indices((q, width)).reshape(2, -1)
    S = scattered(shape, i, j, i + j if kind == "hankel" else i - j + width - 1)
    return np.concatenate([S, in_columns(shape, [n])]) if own_b else S


def published(data, name):
    case = json.loads((data / "published" / f"{name}.json").read_text("utf-8"))
    return case["data"], case["published"]


def line(points):
    """A and b of intercept + slope x = y."""
    return np.column_stack([np.ones(len(points["x"])), points["x"]]), np.array(points["y"])


def york(points, variant):
    """The problem, and the covariances (q, 2, 2) of x and y."""
    sx, sy, rho = (np.array(points[key]) for key in ("sx", "sy", "rho"))
    both = sx * sy * rho * (variant != "uncorrelated")
    x, y = points["fixed_point"]
    constraint = ([[1, x]], [y]) if variant == "correlated_fixed_point" else (None, None)
    return (*line(points), *constraint), np.array([[sx**2, both], [both, sy**2]]).transpose(2, 0, 1)


def niemeier(network):
    """The problem in millimetres, and the variances."""
    A = np.zeros((len(network["dh"]), 6))
    for row, leg in zip(A, network["dh"], strict=True):
        row[[int(leg["from"]) - 1, int(leg["to"]) - 1]] = -1, 1
    b, std = np.array([(1000 * leg["val"], leg["stdev_mm"]) for leg in network["dh"]]).T
    return (A, b, np.eye(6)[5:], [1000 * network["fixed"]["6"]]), std**2


class Model(NamedTuple):
    """Errors as the reference and as the package take them, and true data that they could spoil."""

    A: np.ndarray
    x: np.ndarray
    S: np.ndarray
    Sigma: np.ndarray
    noise: Any

    def draw(self, rng):
        """A and b with errors."""
        values, vectors = np.linalg.eigh(self.Sigma)
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T
        change = np.tensordot(root @ rng.standard_normal(len(root)), self.S, 1)
        return self.A + change[:, :-1], self.A @ self.x + change[:, -1]


def positive(rng, size, rank=None):
    """A covariance with strong correlations and variances of about 0.01."""
    root = rng.standard_normal((size, rank or size + 2))
    return 0.01 * root @ root.T / root.shape[1]


def banded(rng, size):
    root = np.eye(size) + 0.6 * np.eye(size, k=1) - 0.3 * np.eye(size, k=2)
    root *= rng.uniform(0.05, 0.15, (size, 1))
    return root @ root.T


def _observations(kind, rng, A):
    q, n = A.shape
    sizes = [1, 2, 5, 4] * (q // 12) if kind == "unequal blocks" else [3] * (q // 3)
    blocks = [positive(rng, size) for size in sizes]
    Sigma = scipy.linalg.block_diag(*blocks)
    if kind == "diagonal":
        Sigma = np.diag(Sigma.diagonal())
    elif "band" in kind:
        Sigma = banded(rng, q)
    elif kind == "dense":
        Sigma = positive(rng, q, 2 * q)
    if "permuted" in kind:
        order = rng.permutation(q)
        Sigma = Sigma[order][:, order]
    cov = {"unequal blocks": blocks, "dense": Sigma}.get(kind, scipy.sparse.csr_array(Sigma))
    if kind == "blocks":
        cov = np.array(blocks)
    return A, in_columns(A.shape, [n]), Sigma, tlse.noise.Observations(cov)


def _by_row(kind, rng, A):
    q, n = A.shape
    columns = {"some columns": [n, 0, 2], "exact b": [1, 2]}.get(kind.partition(", ")[2])
    width, rank = len(columns or range(n + 1)), 2 if "singular" in kind else None
    if kind.startswith("one"):
        cov = positive(rng, width, rank)
    else:
        cov = np.array([positive(rng, width, rank) for _ in range(q)])
    Sigma = scipy.linalg.block_diag(*np.broadcast_to(cov, (q, width, width)))
    S = in_columns(A.shape, columns or range(n + 1))
    return A, S, Sigma, tlse.noise.ByRow(cov, columns=columns)


def _shared(kind, rng, A):
    (q, n), count = A.shape, len(A) // 2
    rows, columns = rng.integers(q, size=2 * q), rng.integers(n + 1, size=2 * q)
    sources = rng.permutation(np.arange(2 * q) % count)
    if kind == "pairs of rows":
        sources = rows // 2
    entries = [(rows, columns, sources), (np.arange(q), np.full(q, n), count + np.arange(q))]
    if kind == "repeats":
        entries.append((rows[:q], columns[:q], sources[:q]))
    if kind == "common source":
        entries.append((np.arange(q), np.arange(q) % (n + 1), np.full(q, count + q)))
    rows, columns, sources = np.hstack(entries)
    factors = rng.uniform(0.5, 1.5, len(rows)) * rng.choice([-1, 1], len(rows))
    S = scattered(A.shape, rows, columns, sources, factors)
    std = rng.uniform(0.05, 0.15, len(S))
    if kind == "exact sources":
        std[: count // 2] = 0
    Sigma, sizes = np.diag(std**2), {"std": std}
    if kind == "dense covariance":
        Sigma = positive(rng, len(S), 2 * len(S))
        sizes = {"cov": Sigma}
    elif kind == "banded covariance":
        Sigma = banded(rng, len(S))
        sizes = {"cov": scipy.sparse.csr_array(Sigma)}
    return A, S, Sigma, tlse.noise.Shared(rows, columns, sources, factors, **sizes)


def _series(pattern, kind, rng, A):
    (q, n), own_b = A.shape, kind == "own b"
    S = series(pattern, A.shape, own_b)
    std_A = rng.uniform(0.02, 0.06, q + n - own_b)
    if own_b:
        std, A = np.append(std_A, np.full(q, 0.1)), np.tensordot(rng.normal(0, 1, len(S)), S, 1)
    else:  # only n modes obey a recurrence of order n
        angles = np.linspace(0, np.pi, n // 2 + 2)[1:-1] + rng.uniform(-0.1, 0.1, n // 2)
        phases = np.outer(np.arange(q + n), angles) + rng.uniform(0, 6, n // 2)
        std, A = std_A, np.tensordot(np.cos(phases).sum(axis=1), S, 1)
    noise = getattr(tlse.noise.Shared, pattern)((q, n), std_A=std_A, std_b=0.1 if own_b else None)
    return A, S, np.diag(std**2), noise


KINDS = {
    "Observations": [
        *("diagonal", "blocks", "unequal blocks", "permuted blocks"),
        *("band", "permuted band", "dense"),
    ],
    "ByRow": [
        f"{count}{variant}"
        for count in ("one", "each")
        for variant in ("", ", singular", ", some columns", ", exact b")
    ],
    "Shared": [
        *("scattered", "pairs of rows", "repeats", "common source", "exact sources"),
        *("dense covariance", "banded covariance"),
    ],
    "hankel": ["next column", "own b"],
    "toeplitz": ["next column", "own b"],
}
NAMES = [f"{family}: {kind}" for family, kinds in KINDS.items() for kind in kinds]


def model(name, q=24, n=4, seed=0):
    """One of NAMES, at random. q is a multiple of 12, and n is even."""
    rng = np.random.default_rng([seed, NAMES.index(name)])
    family, kind = name.split(": ")
    A = rng.standard_normal((q, n)) * (rng.random((q, n)) < 0.7)
    x = rng.uniform(0.5, 1.5, n) * rng.choice([-1, 1], n)
    if family in ("hankel", "toeplitz"):
        both, *rest = _series(family, kind, rng, A)
        A = both[:, :n]
        if kind == "next column":
            x = np.linalg.lstsq(A, both[:, n])[0]
    else:
        build = {"Observations": _observations, "ByRow": _by_row, "Shared": _shared}[family]
        A, *rest = build(kind, rng, A)
    return Model(A, x, *rest)


@cache
def case(name, p=1, seed=0):
    """A problem with p constraints, its noise model, and the reference's answer."""
    truth, rng = model(name, seed=seed), np.random.default_rng(seed)
    C = rng.standard_normal((p, len(truth.x)))
    problem = (*truth.draw(rng), *((C, C @ truth.x) if p else (None, None)))
    return problem, truth.noise, Adjustment(*problem, truth.S, truth.Sigma, truth.x)
