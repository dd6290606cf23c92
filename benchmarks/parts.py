"""The pieces from which families of problems are built."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree


class Family(NamedTuple):
    problem: tuple
    options: dict


def measured(A, C, rng, noise=0.1, **options):
    A, x = sp.csr_array(A), rng.standard_normal(A.shape[1])
    C = sp.csr_array((0, len(x)) if C is None else C)
    b = A @ x + noise * rng.standard_normal(A.shape[0]) / options.get("weights", 1)
    return Family((A, b, C, C @ x), {"std_A": 0} | options)


def identity(n):
    return sp.eye_array(n, format="csr")


def indicators(labels, count=None):
    """A row for each label, with a 1 in its column."""
    rows = np.arange(len(labels) + 1)
    return sp.csr_array(
        (np.ones(len(labels)), labels, rows), (len(labels), count or labels.max() + 1)
    )


def differences(tails, heads, n):
    return indicators(heads, n) - indicators(tails, n)


def mesh(*shape):
    """The differences along the edges of a mesh."""
    nodes = np.arange(np.prod(shape)).reshape(shape)
    ends = [
        np.concatenate([np.delete(nodes, end, axis).ravel() for axis in range(len(shape))])
        for end in (-1, 0)
    ]
    return differences(*ends, nodes.size)


def random_graph(nodes, edges, rng):
    tails = rng.integers(nodes, size=edges)
    return differences(tails, (tails + rng.integers(1, nodes, edges)) % nodes, nodes)


def random_rows(lengths, n, rng):
    starts = np.append(0, np.cumsum(lengths))
    entries = rng.standard_normal(starts[-1]), rng.integers(n, size=starts[-1]), starts
    return sp.csr_array(entries, (len(lengths), n))


def poisson(side):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.kronsum(line, line, "csr")


def equal_rows(values, columns, n):
    """A matrix with as many entries in each row as `values` has."""
    starts = np.arange(0, values.size + 1, values.shape[1])
    return sp.csr_array((values.ravel(), columns.ravel(), starts), (len(values), n))


def neighbours(points, count):
    """Each pair of which one point is among the other's nearest, once."""
    nearest = KDTree(points).query(points, count + 1)[1]
    pairs = np.column_stack([nearest[:, :1].repeat(count), nearest[:, 1:].ravel()])
    return np.unique(np.sort(pairs), axis=0).T


def distances(points, tails, heads):
    """The linearised distances between pairs of points."""
    along, axes = points[heads] - points[tails], np.arange(points.shape[1])
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    columns = [len(axes) * ends[:, None] + axes for ends in (tails, heads)]
    return equal_rows(np.hstack([-along, along]), np.hstack(columns), points.size)
