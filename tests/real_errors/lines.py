"""Simulated lines y = 1 + 2x, whose errors are not what a plain fit assumes."""

import numpy as np

TRUTH = np.array([1.0, 2.0])


def line(seed, q=200, *, sx=0.2, sy=0.3, scatter=0.0, outliers=""):
    """A, b and the mask of the gross errors, which lie to one side in "A" or in "b"."""
    rng = np.random.default_rng(seed)
    true = rng.uniform(0, 10, q)
    x, y = rng.normal(true, sx), rng.normal(1 + 2 * true, np.hypot(sy, scatter))
    gross = (np.arange(q) < q // 10) & bool(outliers)
    {"A": x, "b": y}.get(outliers, x)[gross] += rng.uniform(10, 30, gross.sum())
    return np.c_[np.ones(q), x], y, gross


def dense_irls(A, b, weight, x):
    """A robust least squares fit, with the scale renewed at each round."""
    for _ in range(500):
        r = A @ x - b
        root = np.sqrt(weight(abs(r) / (np.median(abs(r)) / 0.6744897501960817)))
        x = np.linalg.lstsq(A * root[:, None], b * root)[0]
    return x, root**2


def huber(t):
    return 1.345 / np.maximum(t, 1.345)


def tukey(t):
    return (1 - np.minimum(t / 4.685, 1) ** 2) ** 2
