"""Multigrid on a complex network, whose smooth vectors are not constant."""

import numpy as np
import pytest
import scipy.sparse

import tlse_sparse as tlse

from ..reference import relative_error


@pytest.mark.parametrize(("workload", "side"), [("grid", 70), ("cube", 17)])
def test_turning_each_unknown_costs_few_more_steps(workload, side):
    A, b, C, d = getattr(tlse.gallery, workload)(side)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(A.shape[1]))
    turned = (scipy.sparse.csr_array(scipy.sparse.csr_array(M) * phases) for M in (A, C))
    real = tlse.solve(A, b, C, d, preconditioner="amg")
    found = tlse.solve(next(turned), b, next(turned), d, preconditioner="amg")
    assert relative_error(found.x * phases, real.x) < 1e-10
    assert found.report.iterations <= 2 * real.report.iterations
