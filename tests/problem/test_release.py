"""Arrays go with the result or the error that holds them, without the cycle collector.

That collector counts objects and not bytes, so a loop of large solves would fill the memory first.
"""

import gc
import threading
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

import tlse_sparse as tlse
from tlse_sparse import gallery, solve

A, b, C, d = SPLINE = gallery.spline(40)


def wrapped(M):
    """In SciPy 1.15 an `aslinearoperator` forms a cycle of its own with its adjoint."""
    return LinearOperator(M.shape, M.__matmul__, M.T.__matmul__, dtype=float)


def derivative():
    parts = tlse.Derivative(solve(*SPLINE))
    for operator in (parts.K, parts.H1, parts.kronecker, parts.compact()):
        operator.T @ (operator @ np.ones(operator.shape[1]))


def inconsistent():
    """C is large enough to be factored on another thread."""
    A, b, C, _ = gallery.spline(1000, points=5)
    solve(A, b, scipy.sparse.vstack([C, C]), np.arange(2.0 * C.shape[0]))


def not_finite():
    """Every thread that checks A finds a fault."""
    solve(np.nan * scipy.sparse.eye_array(700_000, format="csr"), np.ones(700_000))


USES = {
    **{
        name: lambda name=name: solve(*gallery.grid(20), preconditioner=name)
        for name in ("auto", "cholesky", "qr", "amg", "jacobi", "none")
    },
    **{
        name: lambda name=name: solve(*SPLINE, method=name)
        for name in ("qr-svd", "closed-form", "pencil", "inverse-iteration", "nystrom")
    },
    "banded": lambda: solve(*gallery.blur(2**13)),
    "operators": lambda: solve(wrapped(A), b, wrapped(C), d),
    "entrywise": lambda: tlse.condition(solve(*SPLINE, std_A=A != 0)),
    "minimum norm": lambda: solve(A[:100], b[:100], minimum_norm=True),
    "free network": lambda: solve(*gallery.grid(50)[:2], std_A=0, minimum_norm=True),
    "nongeneric": lambda: solve(A[:300], b[:300]),
    "maxiter": lambda: solve(*SPLINE, maxiter=2),
    "inconsistent": inconsistent,
    "not finite": not_finite,
    "normwise": lambda: tlse.condition(solve(*SPLINE), exact=False),
    "mixed": lambda: tlse.condition(solve(*SPLINE), "mixed", exact=False),
    "bound": lambda: tlse.condition_bound(solve(*SPLINE), "mixed"),
    "standard errors": lambda: tlse.standard_errors(solve(*SPLINE)),
    "covariance": lambda: tlse.covariance(solve(*SPLINE)) @ np.ones(160),
    "derivative": derivative,
    "fit": lambda: tlse.fit_piecewise(np.arange(len(b)), b, 20),
}


REFUSED = ("nongeneric", "maxiter", "inconsistent", "not finite")


def bytes_left_by(use, refused=False):
    def run():
        with suppress(*[tlse.TLSEError] * refused):
            use()
        for thread in threading.enumerate():
            if thread.name == "tlse-sparse":
                thread.join()

    run()  # fills the caches of imports
    gc.disable()
    tracemalloc.start()
    try:
        run()
        traces = tracemalloc.take_snapshot().traces
    finally:
        tracemalloc.stop()
        gc.enable()
    return sum(trace.size for trace in traces if trace.domain == np.lib.tracemalloc_domain)


@pytest.mark.parametrize("name", USES)
def test_no_array_outlives_its_use(name):
    assert bytes_left_by(USES[name], name in REFUSED) == 0


def test_the_measure_sees_a_cycle():
    def tangle():
        knot = [np.ones(1000)]
        knot.append(knot)

    assert bytes_left_by(tangle) == 8000
