"""Families that are kept out of all fitting of the planner, to show how it does on new problems.

Time them, but don't profile them or tune to them. One that has been tuned to moves to `families`.
"""

import numpy as np
import scipy.sparse as sp

from .parts import (
    differences,
    distances,
    equal_rows,
    identity,
    indicators,
    measured,
    mesh,
    neighbours,
)


def levelling_lines(n, rng):
    """Lines of ten benchmarks between junctions in the plane, with a few tide gauges held."""
    junctions = n // 36
    tails, heads = neighbours(rng.random((junctions, 2)), 6)
    inner = junctions + np.arange(10 * len(tails)).reshape(-1, 10)
    lines = np.column_stack([tails, inner, heads])
    A = differences(lines[:, :-1].ravel(), lines[:, 1:].ravel(), inner.max() + 1)
    gauges = indicators(rng.choice(junctions, 5, replace=False), A.shape[1])
    return measured(A, gauges, rng, weights=rng.lognormal(0, 0.5, A.shape[0]))


def plane_truss(n, rng):
    """Distances to the eight nearest points in the plane, with one point in 500 held."""
    points = rng.random((n // 2, 2))
    held = 2 * rng.choice(len(points), max(n // 1000, 3), replace=False)
    C = indicators(np.append(held, held + 1), points.size)
    return measured(distances(points, *neighbours(points, 8)), C, rng)


def star_fields(n, rng):
    """Stars' magnitudes, and the zero points of the overlapping frames along a strip of sky."""
    frames, stars = n // 50, n - n // 50
    first = rng.integers(frames, size=stars).repeat(5)
    frame = (first + rng.integers(12, size=len(first))) % frames
    A = sp.hstack([indicators(np.arange(stars).repeat(5)), indicators(frame, frames)])
    return measured(A, np.repeat([[0.0, 1.0]], [stars, frames], axis=1), rng)


def clocks(n, rng):
    """The offset and the drift of each clock, from timed messages along a tree with some loops."""
    count = n // 2
    tails = np.append(np.arange(1, count), rng.integers(1, count, count // 20)).repeat(3)
    heads = (tails * (1 - 1e-3 * rng.random(len(tails) // 3).repeat(3))).astype(int)
    times, ones = rng.uniform(-1, 1, len(tails)), np.ones(len(tails))
    columns = np.column_stack([2 * tails, 2 * tails + 1, 2 * heads, 2 * heads + 1])
    A = equal_rows(np.column_stack([ones, times, -ones, -times]), columns, 2 * count)
    return measured(A, sp.eye_array(2, 2 * count), rng)


def benchmarked_series(n, rng):
    """Noisy daily values and their changes, with a known total for each year."""
    days = 365 * max(n // 365, 2)
    A = sp.vstack([identity(days), 5 * mesh(days)])
    return measured(A, indicators(np.arange(days) // 365).T, rng)


def river_basin(n, rng):
    """Gauged reaches and prior inflows on a random tree, with a balance at each confluence."""
    reaches = n // 2
    upper = np.arange(1, reaches)
    joins = sp.csr_array(
        (np.ones(len(upper)), (np.maximum(upper - rng.integers(1, 6, len(upper)), 0), upper)),
        (reaches, reaches),
    )
    I = identity(2 * reaches)
    A = sp.vstack([I[:reaches][rng.random(reaches) < 0.3], 0.5 * I[reaches:]])
    return measured(A, sp.hstack([identity(reaches) - joins, -identity(reaches)]), rng)


def wavefront(n, rng):
    """Slopes of a surface on a disc, whose rim is known."""
    side = int((4 * n / np.pi) ** 0.5)
    radius = np.hypot(*np.indices((side, side)).reshape(2, -1) - (side - 1) / 2)
    D, inside = mesh(side, side), radius < side / 2
    A = D[abs(D) @ inside == 2][:, inside]
    return measured(A, identity(A.shape[1])[radius[inside] > side / 2 - 1], rng)


HELD_OUT = {
    family.__name__: family
    for family in (
        levelling_lines,
        plane_truss,
        star_fields,
        clocks,
        benchmarked_series,
        river_basin,
        wavefront,
    )
}
