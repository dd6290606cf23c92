"""Fits whose error model is estimated too, beside the same fits with the model as stated."""

from functools import partial

import numpy as np

import tlse_sparse as tlse
from tlse_sparse._statistics.cautions import cautions


def _gross_errors(case, problem, **options):
    """1% of the rows are wrong by 20 to 100 of their standard deviations."""
    (A, b, C, d), rng = problem, np.random.default_rng(0)
    gross = rng.random(len(b)) < 0.01
    b = b + gross * rng.choice([-1, 1], len(b)) * rng.uniform(20, 100, len(b))
    return lambda: {"checked": tlse.solve(A, b, C, d, std_A=0, **options).report.error}


def _scattered(case, problem, **options):
    """An intercept and four noisy inputs, with a scatter of 0.5."""
    rng, true = np.random.default_rng(0), problem[0][:, :4]
    A = np.c_[np.ones(len(true)), rng.normal(true, 0.1)]
    b = rng.normal(1 + true @ [1, 2, 3, 4], np.hypot(0.1, 0.5))

    def run():
        solution = tlse.solve(A, b, std_A=[0, 0.1, 0.1, 0.1, 0.1], std_b=0.1, **options)
        assert not options or abs(solution.scatter - 0.5) < 4 * solution.scatter_error
        return {"checked": solution.report.error}

    return run


def _warnings(case, problem):
    solution = tlse.solve(*problem)
    return lambda: {"warnings": len(cautions(solution))}


TASKS = {
    "gross_errors": _gross_errors,
    "huber": partial(_gross_errors, loss="huber"),
    "as_stated": _scattered,
    "with_scatter": partial(_scattered, scatter=True),
    "warnings": _warnings,
}
