"""Problems for the tests. Each builder returns (A, b, C, d), and the same for the same seed."""

import json
from functools import cache

import numpy as np
import scipy.io
import scipy.sparse

from tlse_sparse import gallery

P_X = np.array([0.723652944, 2.353825758, 2.922521299])
REAL = ("well1850", "illc1850", "illc1033", "co2", "gnss", "fit2p")
X_TOLERANCES = dict.fromkeys(REAL, 1e-11) | {"gnss": 1e-13, "fit2p": 1e-8}


def P():
    """Six equations in three unknowns with a known sum. Its solution is P_X."""
    A = np.array([[1.0, 0, 2], [0, 1, 1], [2, 1, 0], [1, 3, 1], [1, 1, 1], [3, 0, 1]])
    return A, np.array([7.0, 5, 4, 11, 6, 5]), np.ones((1, 3)), np.array([6.0])


def dependent(last=5.0):
    """P with three constraints of rank 2, which are consistent only when `last` is 5."""
    return *P()[:2], np.array([[1.0, 1, 1], [1, -1, 0], [2, 0, 1]]), np.array([6, -1, last])


KNOWN_CONDITIONS = [
    (P(), (15.312541, 6.210712, 10.522350)),
    (P()[:2], (9.641035, 3.544628, 9.029032)),
    (dependent(), (15.138703, 6.314183, 8.623851)),
    (([[1], [2], [3]], [2, 4, 6]), (2.5, 2, 2)),
]


def _measure(A, C, noise, rng):
    x = rng.standard_normal(A.shape[1])
    return A, A @ x + noise * rng.standard_normal(A.shape[0]), C, C @ x


def gaussian(n=8, p=3, *, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    return _measure(rng.standard_normal((3 * n, n)), rng.standard_normal((p, n)), noise, rng)


def sparse(n=40, p=5, *, noise=0.1, decades=0, seed=0):
    """About five entries a row, with column sizes spread over `decades` powers of ten."""
    rng = np.random.default_rng(seed)

    def rows(count):
        entries = rng.standard_normal((count, n)) * (rng.random((count, n)) < 4 / n)
        return entries + 2 * np.eye(count, n)

    A = rows(4 * n) * 10 ** rng.uniform(-decades / 2, decades / 2, n)
    return _measure(scipy.sparse.csr_array(A), scipy.sparse.csr_array(rows(p)), noise, rng)


def planted(singular_values, p=3, *, misfit=0.1, hidden=False, seed=0):
    """A problem whose A has these singular values, largest first, on null(C).

    σ is at most `misfit` times the last of them. With `hidden`, b is orthogonal to the weakest
    direction, so that descent never meets it, and a large misfit makes the problem nongeneric.
    """
    rng = np.random.default_rng(seed)
    free = len(singular_values)
    n = free + p
    U = np.linalg.qr(rng.standard_normal((2 * n, n + 1)))[0]
    V = np.linalg.qr(rng.standard_normal((n, n)))[0]
    A = U[:, :n] * np.concatenate([singular_values, np.full(p, singular_values[0])]) @ V.T
    C = rng.standard_normal((p, p)) @ V[:, free:].T
    y = rng.standard_normal(n)
    if hidden:
        y[free - 1] = 0
    x = V @ y
    return A, A @ x + misfit * singular_values[-1] * np.sqrt(1 + x @ x) * U[:, n], C, C @ x


def two_cubics(joint=0.5, *, smooth=False, seed=0):
    """The paper's 400 × 8 Example 5.3: two cubics that meet with one continuous derivative."""
    rng = np.random.default_rng(seed)
    t = np.concatenate([rng.uniform(0, joint, 200), rng.uniform(joint, 1, 200)])
    powers = np.vander(t, 4, increasing=True)
    A = np.hstack([powers * (t <= joint)[:, None], powers * (t > joint)[:, None]])
    ends = np.array([joint ** np.arange(4), [0, 1, 2 * joint, 3 * joint**2]])
    x = np.tile(rng.standard_normal(4), 2) if smooth else rng.standard_normal(8)
    return A, A @ x, np.hstack([ends, -ends]), np.zeros(2)


def _redundant(n, seed):
    A, b, C, d = sparse(n, n // 5, seed=seed)
    mixing = scipy.sparse.csr_array(np.vstack([np.eye(n // 5), np.tri(3, n // 5, 1)]))
    return A, b, mixing @ C, mixing @ d


FAMILIES = {
    "dense": lambda n, seed: gaussian(n, n // 4, seed=seed),
    "unconstrained": lambda n, seed: sparse(n, 0, seed=seed),
    "scaled columns": lambda n, seed: sparse(n, n // 8, decades=3, noise=1e-2, seed=seed),
    "redundant constraints": _redundant,
    "exact fit": lambda n, seed: sparse(n, n // 8, noise=0, seed=seed),
    "ill-conditioned": lambda n, seed: planted(np.geomspace(1, 1e-4, n), seed=seed),
    "clustered": lambda n, seed: planted(np.linspace(1.1, 1, n), seed=seed),
    "nearly nongeneric": lambda n, seed: planted(
        np.append(np.linspace(30, 20, n), 1), misfit=0.99, hidden=True, seed=seed
    ),
    "spline": lambda n, seed: gallery.spline(n // 4, points=10, rng=seed),
    "network": lambda n, seed: gallery.grid(int(n**0.5), rng=seed),
}


def varied(seed):
    """The name of a family, taken in turn, and one of its problems with 30 to 150 unknowns."""
    family = list(FAMILIES)[seed % len(FAMILIES)]
    return family, FAMILIES[family](int(np.random.default_rng(seed).integers(36, 147)), seed)


@cache
def real(data, name):
    """A problem of the public data, and its reference figures with the solution as "x"."""
    folder = data / "problems" / name

    def read(letter):
        matrix = scipy.io.mmread(folder / f"{letter}.mtx.gz", spmatrix=False)
        if letter.isupper():
            return scipy.sparse.csr_array(matrix)
        return (matrix.toarray() if scipy.sparse.issparse(matrix) else matrix).ravel()

    expected = json.loads((folder / "expected.json").read_text())
    return tuple(map(read, "AbCd")), expected | {"x": read("x")}
