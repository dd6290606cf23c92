"""Outer loops reuse their set-up."""

from collections import Counter

import numpy as np
import pytest

import tlse_sparse as tlse
from tlse_sparse._saddle import normal
from tlse_sparse._saddle.planner import projection


@pytest.fixture
def made(monkeypatch):
    """How many null spaces, Gram matrices and symbolic factors of order 900 were made."""
    counts = Counter()

    def count(module, name, order):
        original = getattr(module, name)

        def counted(first, *rest):
            counts[name] += order(first) == 900
            return original(first, *rest)

        monkeypatch.setattr(module, name, counted)

    count(projection, "_choose", lambda C: C.shape[1])
    count(normal, "analyze", lambda M: M.shape[0] - (M.shape[0] == 901))
    count(normal, "_gram", lambda block: block.A.shape[1])
    return counts


def test_relative_errors_make_one_null_space_and_one_ordering(made):
    A, b, C, d = tlse.gallery.grid(30)
    tlse.solve(A, b, C, d, noise=tlse.noise.Relative(1e-3, 1e-3), preconditioner="cholesky")
    assert made["_choose"] == made["analyze"] == 1
    assert made["_gram"] >= 3


def test_the_faces_of_bounds_share_one_gram_matrix_and_one_ordering(made):
    A, b, C, d = tlse.gallery.grid(30)
    lower = np.full(900, np.sort(tlse.solve(A, b, C, d, std_A=0).x)[5])
    made.clear()
    solution = tlse.solve(A, b, C, d, std_A=0, bounds=(lower, None), preconditioner="cholesky")
    assert solution.active.lower.sum() >= 5
    assert made["_choose"] >= 2
    assert made["_gram"] == made["analyze"] == 1
