"""Ordinary problems from many trades, at any size. Each takes about the number of unknowns.

They are least squares unless their options say otherwise.
"""

import numpy as np
import scipy  # its parts load when used, and so weigh only on the cases that use them
import scipy.sparse as sp

from .held_out import HELD_OUT
from .parts import (
    differences,
    distances,
    equal_rows,
    identity,
    indicators,
    measured,
    mesh,
    neighbours,
    poisson,
    random_graph,
    random_rows,
)


def _sums(leaves):
    sizes = [10**k for k in range(1, 5) if 10**k < leaves] + [leaves]
    return sp.vstack([indicators(np.arange(leaves) // size).T for size in sizes], "csr")


def hierarchy(n, rng):
    """Leaves and their sums by tens are all measured, and each sum must hold."""
    S = _sums(int(0.9 * n))
    return measured(identity(sum(S.shape)), sp.hstack([S, -identity(S.shape[0])]), rng)


def street_flows(n, rng):
    """Metered streets, and a balance at every crossing. One balance is redundant."""
    side = int((n / 2) ** 0.5)
    C = mesh(side, side).T
    return measured(identity(C.shape[1]), C, rng)


def workers_and_firms(n, rng):
    """Six wages for each worker. A fifth move to a near firm, and each set of effects sums to 0."""
    workers, firms = 9 * n // 10, n // 10
    firm = np.repeat(np.arange(workers) % firms, 6).reshape(workers, 6)
    moves = rng.random(workers) < 0.2
    steps = np.where(moves, rng.integers(1, 6, workers), 0)
    steps[:firms] = 1  # these keep the firms connected
    firm[:, 3:] = (firm[:, 3:] + steps[:, None]) % firms
    parts = [np.zeros(firm.size, int), np.arange(firm.size) // 6, firm.ravel()]
    C = indicators(np.repeat([0, 1, 2], [1, workers, firms])).T.tocsr()[1:]
    return measured(sp.hstack([indicators(part) for part in parts]), C, rng)


def tomography(n, rng):
    """Thirty views of an image above the identity, with the pixels outside a disc pinned."""
    side = int(n**0.5)
    u, v = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    views = []
    for angle in np.pi * np.arange(30) / 30:
        place = u * np.cos(angle) + v * np.sin(angle) + side
        ray, share = place.astype(int), sp.diags_array(place % 1)
        near, far = indicators(ray, 2 * side + 1), indicators(ray + 1, 2 * side + 1)
        view = (near + share @ (far - near)).T.tocsr()
        views.append(view[np.diff(view.indptr) > 0])
    I = identity(side**2)
    return measured(sp.vstack([*views, I]), I[np.hypot(u, v) > side / 2], rng, 1e-2, std_A=1)


def random_flows(n, rng):
    """Metered edges of a random graph, and a balance at every node."""
    return measured(identity(n), random_graph(n // 4, n, rng).T, rng)


def heavy_rows(n, rng):
    """Five random entries a row, and a weight of 10,000 on one row in a hundred."""
    weights = np.where(rng.random(6 * n) < 0.01, 1e4, 1.0)
    return measured(random_rows(np.full(6 * n, 5), n, rng), None, rng, weights=weights)


def sources(n, rng):
    """Poisson's equation with 25 unknown sources, and sensors at one node in twenty."""
    side = int(n**0.5)
    places = indicators(rng.choice(side**2, 25, replace=False), side**2).T
    sensors = rng.choice(side**2, max(side**2 // 20, 50), replace=False)
    return measured(indicators(sensors, side**2 + 25), sp.hstack([poisson(side), -places]), rng)


def table_margins(n, rng):
    """A three-way table of uncertain cells, with all its two-way margins known."""
    side = round(n ** (1 / 3))
    i, j, k = np.indices((side,) * 3).reshape(3, -1)
    C = sp.vstack([indicators(a * side + b).T for a, b in ((i, j), (i, k), (j, k))])
    return measured(identity(side**3), C, rng, weights=rng.lognormal(0, 0.5, side**3))


def crossed_effects(n, rng):
    """Ratings by users of items of very uneven popularity, with three dense covariates."""
    users, items, q = 4 * n // 5, n // 5, 8 * n
    item = np.append(np.arange(items), (items * rng.random(q - items) ** 3).astype(int))
    parts = [indicators(np.arange(q) % users), indicators(item), rng.standard_normal((q, 3))]
    C = np.repeat([[0.0, 1.0, 0.0]], [users, items, 3], axis=1)
    return measured(sp.hstack([sp.csr_array(part) for part in parts]), C, rng)


def power_law_rows(n, rng):
    """Row lengths with a heavy tail, as documents have, above a weak prior."""
    lengths = np.minimum(2 + 2 * rng.pareto(1.2, 3 * n), n // 2).astype(int)
    A = sp.vstack([random_rows(lengths, n, rng), 0.3 * identity(n)])
    return measured(A, random_rows(np.full(n // 100, 4), n, rng), rng)


def heat_history(n, rng):
    """Twenty implicit steps of the heat equation on a plate, with a fifth of the values seen."""
    side = int((n / 20) ** 0.5)
    I, now, before = identity(side**2), sp.eye_array(19, 20, k=1), sp.eye_array(19, 20)
    C = sp.kron(now, I + 0.5 * poisson(side)) - sp.kron(before, I)
    every = identity(C.shape[1])
    return measured(
        sp.vstack([every[rng.random(C.shape[1]) < 0.2], 0.1 * every[: side**2]]), C, rng
    )


def surface(n, rng):
    """A smoothed bicubic surface through clustered points, held to a few spot heights."""
    side = int(n**0.5)
    knots = np.linspace(-3, side, side + 4) / (side - 3)

    def rows(points):
        B, D = (scipy.interpolate.BSpline.design_matrix(t, knots, 3) for t in points)
        values = B.data.reshape(-1, 4, 1) * D.data.reshape(-1, 1, 4)
        columns = side * B.indices.reshape(-1, 4, 1) + D.indices.reshape(-1, 1, 4)
        starts = np.arange(0, values.size + 1, 16)
        return sp.csr_array((values.ravel(), columns.ravel(), starts), (len(values), side**2))

    bend, I = mesh(side - 1) @ mesh(side), identity(side)
    A = sp.vstack(
        [rows(rng.beta(2, 2, (2, 3 * n))), 0.1 * sp.kron(bend, I), 0.1 * sp.kron(I, bend)]
    )
    return measured(A, rows(rng.random((2, 10))), rng)


def drifting_survey(n, rng):
    """Differences on a mesh in three dimensions, with an instrument's drift in every row."""
    D = mesh(*[round(n ** (1 / 3))] * 3)
    A = sp.hstack([D, sp.csr_array(rng.random((D.shape[0], 1)))])
    return measured(A, sp.eye_array(1, A.shape[1]), rng)


def rankings(n, rng):
    """Score differences between random pairs of players, whose strengths sum to 0."""
    chain = differences(np.arange(n - 1), np.arange(1, n), n)
    return measured(sp.vstack([chain, random_graph(n, 4 * n, rng)]), np.ones((1, n)), rng)


def pipe_flows(n, rng):
    """Unevenly metered flows in a mesh in three dimensions, with every balance stated twice."""
    C = mesh(*[round((n / 3) ** (1 / 3))] * 3).T
    weights = rng.lognormal(0, 0.5, C.shape[1])
    return measured(identity(C.shape[1]), sp.vstack([C, 2 * C]), rng, weights=weights)


def measured_sums(n, rng):
    """Leaves and their sums by tens, as observations and not as constraints."""
    return measured(sp.vstack([identity(n), _sums(n)]), None, rng)


def rates(n, rng):
    """Smooth monthly series, with known totals for each year and for each month."""
    series, months = 20, 12 * (n // 240)
    bend = sp.kron(identity(series), mesh(months - 1) @ mesh(months))
    I = identity(series * months)
    C = sp.vstack(
        [
            indicators(np.arange(series * months) // 12).T,
            indicators(np.arange(series * months) % months).T,
        ]
    )
    return measured(sp.vstack([I[rng.random(I.shape[0]) < 0.5], 3 * bend]), C, rng)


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
    return measured(A, sp.eye_array(7, A.shape[1]), rng)


def power_grid(n, rng):
    """Line flows and injections on a tree with some loops, of very uneven lines and meters."""
    tails = np.append(np.arange(1, n), rng.integers(50, n, n // 3))
    D = differences(tails, np.maximum(tails - rng.integers(1, 50, len(tails)), 0), n)
    flows = sp.diags_array(rng.lognormal(0, 1, len(tails))) @ D
    injections, idle = (D.T @ flows).tocsr(), rng.random(n) < 0.2
    A = sp.vstack([flows, injections[~idle]])
    C = sp.vstack([injections[idle], sp.eye_array(1, n)])
    return measured(A, C, rng, weights=rng.lognormal(0, 1, A.shape[0]))


def poses(n, rng):
    """A robot's random walk: successive poses are compared, and each fifth with its nearest."""
    count = n // 3
    heading = np.cumsum(0.3 * rng.standard_normal(count))
    places = np.cumsum(rng.standard_normal((count, 2)), axis=0)
    closing = np.arange(0, count, 5)
    tails = np.append(np.arange(count - 1), closing)
    heads = np.append(
        np.arange(1, count), scipy.spatial.KDTree(places).query(places[closing], 2)[1][:, 1]
    )
    cos, sin, (dx, dy) = (
        np.cos(heading[tails]),
        np.sin(heading[tails]),
        (places[heads] - places[tails]).T,
    )
    columns = np.hstack([3 * tails[:, None] + [0, 1, 2], 3 * heads[:, None] + [0, 1]])
    ahead = np.column_stack([-cos, -sin, cos * dy - sin * dx, cos, sin])
    aside = np.column_stack([sin, -cos, -cos * dx - sin * dy, -sin, cos])
    turns = 10 * differences(3 * tails + 2, 3 * heads + 2, 3 * count)
    A = sp.vstack([*(equal_rows(part, columns, 3 * count) for part in (ahead, aside)), turns])
    return measured(A, sp.eye_array(3, 3 * count), rng)


def smoother(n, rng):
    """Eight states and two inputs at each step, with exact dynamics and three sensors."""
    steps = n // 10
    dynamics = np.hstack(
        [0.95 * np.linalg.qr(rng.standard_normal((8, 8)))[0], rng.standard_normal((8, 2))]
    )
    now, after = sp.eye_array(steps - 1, steps), sp.eye_array(steps - 1, steps, k=1)
    C = sp.kron(now, dynamics, "csr") - sp.kron(after, np.eye(8, 10), "csr")
    seen = np.vstack([rng.standard_normal((3, 10)) * (np.arange(10) < 8), np.eye(2, 10, 8)])
    return measured(sp.kron(identity(steps), seen, "csr"), C, rng)


def space_network(n, rng):
    """Distances from random points in space to their 14 nearest. C is the six rigid motions."""
    points = rng.random((n // 3, 3))
    shifts = np.tile(np.eye(3), len(points))
    turns = [np.cross(axis, points - 0.5).ravel() for axis in np.eye(3)]
    return measured(distances(points, *neighbours(points, 14)), np.vstack([shifts, turns]), rng)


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
        poses,
        smoother,
        space_network,
    )
}


def build(name, n, seed=0):
    return (FAMILIES | HELD_OUT)[name](n, np.random.default_rng(seed))
