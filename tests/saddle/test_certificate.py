"""How often `certify` passes a matrix that is not definite."""

import numpy as np
import pytest
import scipy.sparse

from tlse_sparse._base.failures import Indefinite
from tlse_sparse._base.sparse import no_rows
from tlse_sparse._rows.rows import stored_rows
from tlse_sparse._saddle import certificate, system
from tlse_sparse._saddle.hessian import Hessian
from tlse_sparse._saddle.nullspace.dense import dense
from tlse_sparse._saddle.preconditioners.base import Diagonal

N = 12


def passes(least, trials):
    """For a spectrum that hides its least eigenvalue best: one step removes all the others."""
    rows, ones = stored_rows(scipy.sparse.eye_array(N, format="csr")), np.ones(N)
    shift = (1 - least) * np.eye(N, 1)
    hessian = system.KKTSystem(Hessian(rows, shift), dense(no_rows(N), ones), Diagonal(ones), ones)
    rng, count = np.random.default_rng(0), 0
    for _ in range(trials):
        try:
            hessian.certify(rng)
            count += 1
        except Indefinite:
            pass
    return count


@pytest.mark.parametrize(("risk", "trials"), [(0.1, 1000), (certificate.RISK, 10_000)])
def test_the_chance_is_below_the_stated_risk_and_not_far_below(risk, trials, monkeypatch):
    monkeypatch.setattr(certificate, "RISK", risk)
    expected = np.sqrt(2 / np.pi) * risk * trials  # the chance that |N(0, 1)| < risk
    assert 0 < (count := passes(-1e-6, trials)) < expected + 3 * np.sqrt(expected)
    assert count > expected - 3 * np.sqrt(expected)


def test_a_definite_matrix_always_passes():
    assert passes(1e-6, 200) == 200
