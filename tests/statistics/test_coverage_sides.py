"""The 95% intervals of several right-hand sides, and the discs of complex x, cover the truth."""

import numpy as np
import pytest

import tlse_sparse as tlse

from ..sides import DISC, draw

Q, N, P = 200, 20, 2
ENTRIES = 2000  # of x in all the fits of a case, which fix a coverage to about 0.5%
NOISE = 0.25  # beside entries of size 1: enough for the terms in σ² to matter


def coverage(dtype, k, model):
    rng, sides = np.random.default_rng(0), () if k is None else (k,)
    A, C, x = (draw(rng, shape, dtype) for shape in ((Q, N), (P, N), (N, *sides)))
    S = {
        "plain": 1.0,
        "columns": np.linspace(0, 1.5, N),
        "entrywise": rng.uniform(0.2, 1.5, A.shape),
    }[model]
    start = {"x0": x} if model == "entrywise" else {}  # spares the search for other minima
    radius, hits = DISC if dtype is complex else 1.96, []
    for _ in range(ENTRIES // x.size):
        noisy = A + NOISE * S * draw(rng, A.shape, dtype)
        b = A @ x + NOISE * draw(rng, (Q, *sides), dtype)
        solution = tlse.solve(noisy, b, C, C @ x, std_A=S, **start)
        hits.append(abs(solution.x - x) <= radius * tlse.standard_errors(solution))
    return np.mean(hits)


CASES = [
    (complex, None, "plain"),
    (complex, None, "entrywise"),
    (float, 3, "plain"),
    (float, 3, "columns"),
    (complex, 2, "columns"),
]


@pytest.mark.parametrize(("dtype", "k", "model"), CASES)
@pytest.mark.slow(keep=2)
def test_coverage(dtype, k, model):
    assert 0.93 <= coverage(dtype, k, model) <= 0.97
