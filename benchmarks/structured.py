"""Problems with correlated or shared errors: A, b, C, d, a maker of the model, and the true x."""

from functools import partial

import numpy as np
import scipy.sparse
from numpy.lib.stride_tricks import sliding_window_view

from tlse_sparse.noise import Observations, Shared


def similarity(points, seed=0):
    """X = ax − by + s and Y = bx + ay + t, with all four coordinates of a point measured."""
    rng, truth = np.random.default_rng(seed), np.array([0.8, 0.6, 30.0, -20.0])

    def design(x, y):
        ones, zeros = np.ones(points), np.zeros(points)
        return np.c_[x, -y, ones, zeros, y, x, zeros, ones].reshape(-1, 4)

    source = rng.uniform(-100, 100, (2, points))
    std = rng.uniform(0.05, 0.2, (points, 4))
    errors = std * rng.standard_normal(std.shape)
    A, b = design(*source + errors[:, :2].T), design(*source) @ truth + errors[:, 2:].ravel()
    point = np.arange(points)[:, None]
    rows, sources = 2 * point + [0, 0, 1, 1, 0, 1], 4 * point + [0, 1, 1, 0, 2, 3]
    noise = partial(Shared, rows, [0, 1, 0, 1, 4, 4], sources, [1, -1, 1, 1, 1, 1], std=std.ravel())
    return A, b, None, None, noise, truth


def baselines(count, seed=0):
    """Stations scattered over a plane, each tied to its nearest few. One in a hundred is fixed."""
    rng, stations = np.random.default_rng(seed), count // 4
    places = rng.uniform(0, 1000, (stations, 3)) * [1, 1, 0.01]
    near = scipy.spatial.KDTree(places).query(places, 7)[1][:, [1, 3, 5, 6]].ravel()
    own, identity = np.arange(stations).repeat(4), scipy.sparse.eye_array(stations, format="csr")
    A = scipy.sparse.kron(identity[near] - identity[own], np.eye(3), format="csr")
    C = scipy.sparse.kron(identity[::100], np.eye(3), format="csr")
    roots = 0.01 * (np.eye(3) + np.tril(rng.standard_normal((len(own), 3, 3)), -1))
    b = A @ places.ravel() + (roots @ rng.standard_normal((len(own), 3, 1))).ravel()
    return A, b, C, C @ places.ravel(), partial(Observations, roots @ roots.mT), places.ravel()


def taps(samples, seed=0, count=10):
    """A filter, from its noisy input and output."""
    rng = np.random.default_rng(seed)
    signal, truth = rng.standard_normal(samples), rng.standard_normal(count)
    b = np.convolve(signal, truth, "valid") + 0.1 * rng.standard_normal(samples - count + 1)
    A = sliding_window_view(signal + 0.1 * rng.standard_normal(samples), count)[:, ::-1].copy()
    return A, b, None, None, partial(Shared.toeplitz, A.shape, std_A=0.1, std_b=0.1), truth


PROBLEMS = {"similarity": similarity, "baselines": baselines, "taps": taps}
