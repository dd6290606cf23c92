"""The strength that "auto" chooses."""

import numpy as np
import pytest
import scipy.optimize
from numpy.linalg import norm
from scipy.sparse.linalg import aslinearoperator

import tlse_sparse as tlse
from benchmarks import ill_posed
from tlse_sparse import Penalty

QUIET = pytest.mark.filterwarnings("error::tlse_sparse.FitWarning")


def blurred(seed=0):
    arguments, L, x = ill_posed.draw("a blurred signal", seed, False)
    return arguments["A"], arguments["b"], L, x


@QUIET
@pytest.mark.parametrize("seed", range(3))
def test_it_minimises_the_dense_score_where_A_hides_nothing(seed):
    (_, _, L, x), A = blurred(seed), np.eye(300)
    b, rough = np.random.default_rng(seed).normal(x, 0.1), (L.T @ L).toarray()

    def score(power):
        hat = np.linalg.inv(A + 10**power * rough)
        return norm(b - hat @ b) ** 2 / (len(b) - hat.trace()) ** 2

    found = tlse.solve(A, b, std_A=0, penalty=Penalty(L))
    best = scipy.optimize.minimize_scalar(score, bounds=(-4, 4))
    assert score(np.log10(found.strength)) < 1.001 * best.fun
    again = tlse.solve(A, b, std_A=0, penalty=Penalty(L, found.strength))
    assert found.x == pytest.approx(again.x)


def test_it_goes_higher_where_that_score_would_leave_much_noise_in_x():
    def excess(seed):
        A, b, _, x = blurred(seed)
        strengths = "auto", *np.geomspace(1e-4, 1, 13)
        found = (tlse.solve(A, b, std_A=0, penalty=Penalty(strength=s)).x for s in strengths)
        errors = [norm(own - x) for own in found]
        return errors[0] / min(errors)

    assert np.median([excess(seed) for seed in range(7)]) < 1.3  # the score alone gives over 2


def test_units_do_not_matter():
    A, b, L, _ = blurred()
    found = tlse.solve(A, b, std_A=0, penalty=Penalty(L))
    other = tlse.solve(1e8 * A, 1e3 * b, std_A=0, std_b=1e-4, penalty=Penalty(1e-9 * L))
    assert other.x == pytest.approx(1e-5 * found.x, abs=1e-11)


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("kind", ["a blurred signal", "gravity at depth", "a derivative"])
def test_it_is_near_the_best(kind, noisy):
    assert np.median([ill_posed.excess(kind, seed, noisy)[1] for seed in range(3)]) < 1.3


def test_a_large_operator_takes_a_few_probes():
    side, rng = 48, np.random.default_rng(0)
    x, L = ill_posed.picture(side, rng), ill_posed.differences(side, side)
    A = ill_posed.rays(side, rng.uniform(0, np.pi, 3000), rng.uniform(-0.5, 0.5, 3000))
    b, how = rng.normal(A @ x, 0.01), {"std_A": 0, "std_b": 0.01, "preconditioner": "jacobi"}
    found = tlse.solve(aslinearoperator(A), b, **how, penalty=Penalty(aslinearoperator(L)))
    given = tlse.solve(aslinearoperator(A), b, **how, penalty=Penalty(L, found.strength))
    assert norm(found.x - x) < 0.2 * norm(x)
    assert found.report.products < 40 * given.report.products
    assert found.variance_factor == pytest.approx(1, abs=0.25)


def test_a_search_that_ends_at_a_limit_warns():
    L, rng = blurred()[2], np.random.default_rng(0)
    with pytest.warns(tlse.FitWarning, match="ended at its limit.*strongest"):
        flat = tlse.solve(
            np.eye(300), 1 + 0.1 * (-1) ** np.arange(300), std_A=0, penalty=Penalty(L)
        )
    assert np.ptp(flat.x) < 1e-3
    A, x = rng.standard_normal((50, 5)), np.arange(5.0)
    with pytest.warns(tlse.FitWarning, match="ended at its limit.*weakest"):
        exact = tlse.solve(A, A @ x, std_A=0, penalty=Penalty())
    assert exact.x == pytest.approx(x, abs=1e-3)


@QUIET
def test_the_warning_names_the_remedy_and_the_remedy_stops_it():
    A, b, L, x = blurred()
    with pytest.warns(tlse.FitWarning, match=r"meaningless.*penalty=Penalty\(\)"):
        tlse.solve(A, b, std_A=0)
    with pytest.warns(tlse.FitWarning, match="meaningless.*Raise the strength"):
        tlse.solve(A, b, std_A=0, penalty=Penalty(L, 1e-9))
    assert norm(tlse.solve(A, b, std_A=0, penalty=Penalty()).x - x) < 0.1 * norm(x)


def test_a_penalty_that_makes_outliers_of_a_peak_warns():
    A, b, L, x = blurred()
    with pytest.warns(tlse.FitWarning, match="only the penalty"):
        found = tlse.solve(A, b, std_A=0, penalty=Penalty(L, 0.5), loss="tukey")
    assert norm(found.x - x) > 1


@QUIET
@pytest.mark.parametrize("more", [{"scatter": True}, {"loss": "tukey"}, {"loss": "huber"}])
def test_it_follows_scatter_and_robust_weights(more):
    A, b, L, x = blurred()
    clean = tlse.solve(A, b, std_A=0, penalty=Penalty(L))
    spoilt = b + ("loss" in more) * (np.arange(300) % 37 == 5)
    size = 1e-3 if "scatter" in more else 1
    found = tlse.solve(A, spoilt, std_A=0, std_b=size, penalty=Penalty(L), **more)
    assert norm(found.x - x) < 1.6 * norm(clean.x - x)
    if "scatter" in more:
        assert np.hypot(found.scatter, size) == pytest.approx(clean.variance_factor**0.5, rel=0.02)
    else:
        assert found.outliers[5::37].all()
