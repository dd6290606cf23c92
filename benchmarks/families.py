"""Ordinary problems from many trades, at any size. Each takes about the number of unknowns.

They are least squares unless their options say otherwise.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.interpolate import BSpline


class Family(NamedTuple):
    problem: tuple
    options: dict


def _measured(A, C, rng, noise=0.1, **options):
    A, x = sp.csr_array(A), rng.standard_normal(A.shape[1])
    C = sp.csr_array((0, len(x)) if C is None else C)
    b = A @ x + noise * rng.standard_normal(A.shape[0]) / options.get("weights", 1)
    return Family((A, b, C, C @ x), {"std_A": 0} | options)


def _identity(n):
    return sp.eye_array(n, format="csr")


def _indicators(labels, count=None):
    """A row for each label, with a 1 in its column."""
    rows = np.arange(len(labels) + 1)
    return sp.csr_array(
        (np.ones(len(labels)), labels, rows), (len(labels), count or labels.max() + 1)
    )


def _differences(tails, heads, n):
    return _indicators(heads, n) - _indicators(tails, n)


def _mesh(*shape):
    """The differences along the edges of a mesh."""
    nodes = np.arange(np.prod(shape)).reshape(shape)
    ends = [
        np.concatenate([np.delete(nodes, end, axis).ravel() for axis in range(len(shape))])
        for end in (-1, 0)
    ]
    return _differences(*ends, nodes.size)


def _random_graph(nodes, edges, rng):
    tails = rng.integers(nodes, size=edges)
    return _differences(tails, (tails + rng.integers(1, nodes, edges)) % nodes, nodes)


def _random_rows(lengths, n, rng):
    starts = np.append(0, np.cumsum(lengths))
    entries = rng.standard_normal(starts[-1]), rng.integers(n, size=starts[-1]), starts
    return sp.csr_array(entries, (len(lengths), n))


def _poisson(side):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.kronsum(line, line, "csr")


def _sums(leaves):
    sizes = [10**k for k in range(1, 5) if 10**k < leaves] + [leaves]
    return sp.vstack([_indicators(np.arange(leaves) // size).T for size in sizes], "csr")


def hierarchy(n, rng):
    """Leaves and their sums by tens are all measured, and each sum must hold."""
    S = _sums(int(0.9 * n))
    return _measured(_identity(sum(S.shape)), sp.hstack([S, -_identity(S.shape[0])]), rng)


def street_flows(n, rng):
    """Metered streets, and a balance at every crossing. One balance is redundant."""
    side = int((n / 2) ** 0.5)
    C = _mesh(side, side).T
    return _measured(_identity(C.shape[1]), C, rng)


def workers_and_firms(n, rng):
    """Six wages for each worker. A fifth move to a near firm, and each set of effects sums to 0."""
    workers, firms = 9 * n // 10, n // 10
    firm = np.repeat(np.arange(workers) % firms, 6).reshape(workers, 6)
    moves = rng.random(workers) < 0.2
    steps = np.where(moves, rng.integers(1, 6, workers), 0)
    steps[:firms] = 1  # these keep the firms connected
    firm[:, 3:] = (firm[:, 3:] + steps[:, None]) % firms
    parts = [np.zeros(firm.size, int), np.arange(firm.size) // 6, firm.ravel()]
    C = _indicators(np.repeat([0, 1, 2], [1, workers, firms])).T.tocsr()[1:]
    return _measured(sp.hstack([_indicators(part) for part in parts]), C, rng)


def tomography(n, rng):
    """Thirty views of an image above the identity, with the pixels outside a disc pinned."""
    side = int(n**0.5)
    u, v = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    views = []
    for angle in np.pi * np.arange(30) / 30:
        place = u * np.cos(angle) + v * np.sin(angle) + side
        ray, share = place.astype(int), sp.diags_array(place % 1)
        near, far = _indicators(ray, 2 * side + 1), _indicators(ray + 1, 2 * side + 1)
        view = (near + share @ (far - near)).T.tocsr()
        views.append(view[np.diff(view.indptr) > 0])
    I = _identity(side**2)
    return _measured(sp.vstack([*views, I]), I[np.hypot(u, v) > side / 2], rng, 1e-2, std_A=1)


def random_flows(n, rng):
    """Metered edges of a random graph, and a balance at every node."""
    return _measured(_identity(n), _random_graph(n // 4, n, rng).T, rng)


def heavy_rows(n, rng):
    """Five random entries a row, and a weight of 10,000 on one row in a hundred."""
    weights = np.where(rng.random(6 * n) < 0.01, 1e4, 1.0)
    return _measured(_random_rows(np.full(6 * n, 5), n, rng), None, rng, weights=weights)


def sources(n, rng):
    """Poisson's equation with 25 unknown sources, and sensors at one node in twenty."""
    side = int(n**0.5)
    places = _indicators(rng.choice(side**2, 25, replace=False), side**2).T
    sensors = rng.choice(side**2, max(side**2 // 20, 50), replace=False)
    return _measured(_indicators(sensors, side**2 + 25), sp.hstack([_poisson(side), -places]), rng)


def table_margins(n, rng):
    """A three-way table of uncertain cells, with all its two-way margins known."""
    side = round(n ** (1 / 3))
    i, j, k = np.indices((side,) * 3).reshape(3, -1)
    C = sp.vstack([_indicators(a * side + b).T for a, b in ((i, j), (i, k), (j, k))])
    return _measured(_identity(side**3), C, rng, weights=rng.lognormal(0, 0.5, side**3))


def crossed_effects(n, rng):
    """Ratings by users of items of very uneven popularity, with three dense covariates."""
    users, items, q = 4 * n // 5, n // 5, 8 * n
    item = np.append(np.arange(items), (items * rng.random(q - items) ** 3).astype(int))
    parts = [_indicators(np.arange(q) % users), _indicators(item), rng.standard_normal((q, 3))]
    C = np.repeat([[0.0, 1.0, 0.0]], [users, items, 3], axis=1)
    return _measured(sp.hstack([sp.csr_array(part) for part in parts]), C, rng)


def power_law_rows(n, rng):
    """Row lengths with a heavy tail, as documents have, above a weak prior."""
    lengths = np.minimum(2 + 2 * rng.pareto(1.2, 3 * n), n // 2).astype(int)
    A = sp.vstack([_random_rows(lengths, n, rng), 0.3 * _identity(n)])
    return _measured(A, _random_rows(np.full(n // 100, 4), n, rng), rng)


def heat_history(n, rng):
    """Twenty implicit steps of the heat equation on a plate, with a fifth of the values seen."""
    side = int((n / 20) ** 0.5)
    I, now, before = _identity(side**2), sp.eye_array(19, 20, k=1), sp.eye_array(19, 20)
    C = sp.kron(now, I + 0.5 * _poisson(side)) - sp.kron(before, I)
    every = _identity(C.shape[1])
    return _measured(
        sp.vstack([every[rng.random(C.shape[1]) < 0.2], 0.1 * every[: side**2]]), C, rng
    )


def surface(n, rng):
    """A smoothed bicubic surface through clustered points, held to a few spot heights."""
    side = int(n**0.5)
    knots = np.linspace(-3, side, side + 4) / (side - 3)

    def rows(points):
        B, D = (BSpline.design_matrix(t, knots, 3) for t in points)
        values = B.data.reshape(-1, 4, 1) * D.data.reshape(-1, 1, 4)
        columns = side * B.indices.reshape(-1, 4, 1) + D.indices.reshape(-1, 1, 4)
        starts = np.arange(0, values.size + 1, 16)
        return sp.csr_array((values.ravel(), columns.ravel(), starts), (len(values), side**2))

    bend, I = _mesh(side - 1) @ _mesh(side), _identity(side)
    A = sp.vstack(
        [rows(rng.beta(2, 2, (2, 3 * n))), 0.1 * sp.kron(bend, I), 0.1 * sp.kron(I, bend)]
    )
    return _measured(A, rows(rng.random((2, 10))), rng)


def drifting_survey(n, rng):
    """Differences on a mesh in three dimensions, with an instrument's drift in every row."""
    D = _mesh(*[round(n ** (1 / 3))] * 3)
    A = sp.hstack([D, sp.csr_array(rng.random((D.shape[0], 1)))])
    return _measured(A, sp.eye_array(1, A.shape[1]), rng)


def rankings(n, rng):
    """Score differences between random pairs of players, whose strengths sum to 0."""
    chain = _differences(np.arange(n - 1), np.arange(1, n), n)
    return _measured(sp.vstack([chain, _random_graph(n, 4 * n, rng)]), np.ones((1, n)), rng)


def pipe_flows(n, rng):
    """Unevenly metered flows in a mesh in three dimensions, with every balance stated twice."""
    C = _mesh(*[round((n / 3) ** (1 / 3))] * 3).T
    weights = rng.lognormal(0, 0.5, C.shape[1])
    return _measured(_identity(C.shape[1]), sp.vstack([C, 2 * C]), rng, weights=weights)


def measured_sums(n, rng):
    """Leaves and their sums by tens, as observations and not as constraints."""
    return _measured(sp.vstack([_identity(n), _sums(n)]), None, rng)


def rates(n, rng):
    """Smooth monthly series, with known totals for each year and for each month."""
    series, months = 20, 12 * (n // 240)
    bend = sp.kron(_identity(series), _mesh(months - 1) @ _mesh(months))
    I = _identity(series * months)
    C = sp.vstack(
        [
            _indicators(np.arange(series * months) // 12).T,
            _indicators(np.arange(series * months) % months).T,
        ]
    )
    return _measured(sp.vstack([I[rng.random(I.shape[0]) < 0.5], 3 * bend]), C, rng)


def photographs(n, rng):
    """A linearised bundle adjustment: each point is seen by four cameras of a strip."""
    cameras, points = n // 156, n // 156 * 50
    point = np.repeat(np.arange(points), 8)
    camera = np.minimum(point // 50 + np.tile(np.repeat(np.arange(4), 2), points), cameras - 1)
    columns = np.hstack(
        [6 * camera[:, None] + np.arange(6), 6 * cameras + 3 * point[:, None] + np.arange(3)]
    )
    entries = rng.standard_normal(columns.size), columns.ravel(), np.arange(0, columns.size + 1, 9)
    A = sp.csr_array(entries) * np.repeat([100.0, 1.0], [6 * cameras, 3 * points])
    return _measured(A, sp.eye_array(7, A.shape[1]), rng)


def power_grid(n, rng):
    """Line flows and injections on a tree with some loops, of very uneven lines and meters."""
    tails = np.append(np.arange(1, n), rng.integers(50, n, n // 3))
    D = _differences(tails, np.maximum(tails - rng.integers(1, 50, len(tails)), 0), n)
    flows = sp.diags_array(rng.lognormal(0, 1, len(tails))) @ D
    injections, idle = (D.T @ flows).tocsr(), rng.random(n) < 0.2
    A = sp.vstack([flows, injections[~idle]])
    C = sp.vstack([injections[idle], sp.eye_array(1, n)])
    return _measured(A, C, rng, weights=rng.lognormal(0, 1, A.shape[0]))


FAMILIES = {
    family.__name__: family
    for family in (
        hierarchy,
        street_flows,
        workers_and_firms,
        tomography,
        random_flows,
        heavy_rows,
        sources,
        table_margins,
        crossed_effects,
        power_law_rows,
        heat_history,
        surface,
        drifting_survey,
        rankings,
        pipe_flows,
        measured_sums,
        rates,
        photographs,
        power_grid,
    )
}


def build(name, n, seed=0):
    return FAMILIES[name](n, np.random.default_rng(seed))
