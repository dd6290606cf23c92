"""The scikit-learn estimator."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from tlse_sparse import InputError
from tlse_sparse.sklearn import TLSERegressor

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 3)) * (RNG.random((60, 3)) < 0.6)
Y = X @ [1, -2, 0.5] + 3 + 0.1 * RNG.normal(size=60)


@pytest.mark.filterwarnings("ignore:the data do not determine")
def test_the_checks_of_scikit_learn():
    results = check_estimator(TLSERegressor(), on_skip=None, on_fail=None)
    assert [one["check_name"] for one in results if one["status"] == "failed"] == []
    assert sum(one["status"] == "passed" for one in results) > 50


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, scipy.sparse.csc_matrix])
def test_orthogonal_regression(form):
    points = np.column_stack([X, Y])
    normal = np.linalg.svd(points - points.mean(axis=0))[2][-1]
    model = TLSERegressor().fit(form(X), Y)
    assert_allclose(model.coef_, -normal[:3] / normal[3], rtol=1e-11)
    assert model.predict(form(X)).mean() == pytest.approx(Y.mean())


@pytest.mark.parametrize("options", [{}, {"positive": True}, {"fit_intercept": False}])
def test_exact_features_give_linear_regression(options):
    weights = np.linspace(0, 2, 60)
    ours = TLSERegressor(std_X=0, **options).fit(X, Y, weights)
    assert_allclose(
        ours.predict(X), LinearRegression(**options).fit(X, Y, weights).predict(X), atol=1e-11
    )


def test_in_a_pipeline_and_a_search():
    pipeline = make_pipeline(StandardScaler(), TLSERegressor())
    search = GridSearchCV(pipeline, {"tlseregressor__std_X": [0.0, 1.0]}, cv=3).fit(X, Y)
    assert search.best_score_ > 0.98


def test_bad_sizes_and_an_undetermined_fit():
    with pytest.raises(InputError, match="std_X must"):
        TLSERegressor(std_X=[1, 1]).fit(X, Y)
    with pytest.warns(UserWarning, match="minimum norm"):
        TLSERegressor().fit(X[:, [0, 0]], Y)
