"""Whether intervals and warnings keep their promises, over seeded fits with a known truth.

Run ``python -m benchmarks.simulations [fits] [first seed]``. It fails if a figure is out of bounds.
"""

import argparse
import sys
import warnings

import numpy as np
import scipy.linalg
import scipy.sparse

import tlse_sparse as tlse
from tests.real_errors.lines import line

from .report import table

MAX_STEPS = 1500  # beyond which a fit to little but noise counts as refused
STD = {"x": 0.2, "y": 0.3}


def _table(seed, q=200, **errors):
    A, y, _ = line(seed, q, **errors)
    return {"x": A[:, 1], "y": y}


def _scatter(seed):
    sx, sy = np.random.default_rng([seed, 1]).uniform(0.2, 0.8, (2, 100))
    rows = _table(seed, 100, sx=sx, sy=sy, scatter=1.5) | {"sx": sx, "sy": sy}
    return tlse.regress(rows, "y", "x", std={"x": "sx", "y": "sy"}, scatter=True)


def _outliers(where, **options):
    return lambda seed: tlse.regress(
        _table(seed, outliers=where), "y", "x", std=STD, loss="tukey", **options
    )


def _unequal(seed):
    rows = _table(seed, sx=0, sy=0)
    rows["y"] += np.random.default_rng([seed, 1]).normal(0, 0.1 + rows["x"] ** 2 / 20)
    return tlse.regress(rows, "y", "x", std={"y": 1}, formula="robust")


def _clusters(seed):
    rng, site = np.random.default_rng([seed, 1]), np.arange(400) // 8
    x = rng.uniform(0, 10, 50)[site] + rng.normal(size=400)
    rows = {"x": x, "y": rng.normal(1 + 2 * x + rng.normal(size=50)[site], 0.5), "site": site}
    return tlse.regress(rows, "y", "x", std={"y": 1}, cluster="site")


INTERVALS = {
    "scatter beyond the error bars": _scatter,
    "10% of outliers in y, Tukey's loss": _outliers("b"),
    "10% of outliers in x, Tukey's loss": _outliers("A"),
    "the same with robust errors": _outliers("A", formula="robust"),
    "unequal variances, robust errors": _unequal,
    "50 clusters": _clusters,
}


def coverage(fit, seeds):
    """Of the slope."""
    tables = [fit(seed).table() for seed in seeds]
    return np.mean([own["lower"][1] <= 2 <= own["upper"][1] for own in tables])


def _dense(rng, noise):
    n = rng.integers(1, 30)
    A = rng.normal(size=(n * rng.choice([3, 10, 50]), n)) * 10 ** rng.uniform(-0.5, 0.5, n)
    return A, None, noise, {}


def _ill_conditioned(rng, noise):
    n = rng.integers(5, 80)
    U, V = (np.linalg.qr(rng.normal(size=(m, n)))[0] for m in (3 * n, n))
    return U * np.geomspace(1, 10 ** -rng.uniform(1, 4), n) @ V.T, None, 0, {"std_A": 0}


def _polynomial(rng, noise):
    return np.vander(rng.random(60), rng.integers(3, 8)), None, 0, {"std_A": 0}


def _blur(rng, noise):
    kernel = np.exp(-((np.arange(rng.integers(50, 300)) / rng.uniform(1, 2)) ** 2))
    A = scipy.linalg.toeplitz(kernel)
    return np.vstack([A] * rng.integers(1, 4)), None, 0, {"std_A": 0}


def _network(options):
    def build(rng, noise):
        A, _, C, _ = tlse.gallery.grid(int(rng.integers(8, 50)), rng=rng)
        return A, C, noise, options

    return build


def _sparse(rng, noise):
    A, _, C, _ = tlse.gallery.scatter(int(rng.integers(100, 1000)), rng=rng)
    return A, C, noise, {"noise": tlse.noise.Stored()}


KINDS = [
    *(_dense, _dense, _ill_conditioned, _polynomial, _blur, _sparse),
    *map(_network, ({}, {"std_A": 0}, {"noise": tlse.noise.Stored()})),
]


def warned(seed):
    """The relative error of one fit, and whether it was called meaningless. None if refused."""
    rng = np.random.default_rng(seed)
    noise = 10 ** rng.uniform(-3, 0)
    A, C, of_A, options = KINDS[seed % len(KINDS)](rng, noise)
    x = rng.normal(rng.choice([0, 1]), 1, A.shape[1])
    b, A = rng.normal(A @ x, noise), A.copy()
    entries = A.data if scipy.sparse.issparse(A) else A
    entries += rng.normal(0, of_A, entries.shape)
    try:
        solution = tlse.solve(A, b, C, None if C is None else C @ x, maxiter=MAX_STEPS, **options)
    except tlse.TLSEError:
        return None
    error = np.linalg.norm(solution.x - x) / np.linalg.norm(x)
    return error, any("meaningless" in sentence for sentence in solution.warnings)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.simulations", description=__doc__)
    parser.add_argument("fits", type=int, nargs="?", default=1000)
    parser.add_argument("first", type=int, nargs="?", default=0)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.fits)
    warnings.simplefilter("ignore", tlse.FitWarning)
    errors, said = np.array(list(filter(None, map(warned, seeds)))).T
    wrong, right = said[errors > 0.5], said[errors < 0.1]
    figures = [
        (f"called meaningless, of {len(wrong)} that miss x by over half", wrong.mean(), 0.95, 1),
        (f"called meaningless, of {len(right)} within a tenth", right.mean(), 0, 0.03),
        *((f"covered: {n}", coverage(fit, seeds), 0.92, 0.97) for n, fit in INTERVALS.items()),
    ]
    rows = [
        [name, f"{share:.1%}", f"{low:.0%} to {high:.0%}"] for name, share, low, high in figures
    ]
    print(table(["fits", "share", "allowed"], rows))
    return int(not all(low <= share <= high for _, share, low, high in figures))


if __name__ == "__main__":
    sys.exit(main())
