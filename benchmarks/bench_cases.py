"""Every case as a pytest-benchmark test that also asserts its accuracy."""

import time
from collections import defaultdict

import pytest

from tests import problems

from .cases import FULL, SENSITIVITY
from .worker import measure

BUDGET = 0.6  # seconds of rounds for each case, if a round takes less
BASELINE_TOLERANCE = 1e-6  # the recipe works from AᵀA, and nothing refines a baseline
CHECKED = {"standard_errors": 1e-5, "diagnostics": 1e-6, "noise": 1e-9, "increasing": 1e-9}


@pytest.fixture(scope="session")
def known():
    """For each problem: σ and the exact condition numbers, as far as they have been found."""
    return defaultdict(dict)


def check(case, figures, known):
    if "sigma" in figures:
        tolerance = problems.X_TOLERANCES.get(case.workload, 1e-11)
        assert figures["error"] <= (tolerance if "choice" in figures else BASELINE_TOLERANCE)
        # A small residual fits any eigenpair, so the methods must also agree on σ.
        if case.workload not in problems.REAL:
            sigma = known.setdefault("sigma", figures["sigma"])
            assert figures["sigma"] == pytest.approx(sigma, rel=1e-6)
    if "checked" in figures:
        figures["error"] = figures.pop("checked")
        assert figures["error"] <= CHECKED.get(case.task, 1e-11)
    for name, tolerance in (("slope", 1e-6), ("spread", 5e-2)):  # ODRPACK's formula is another
        if name in figures:
            assert figures[name] == pytest.approx(
                known.setdefault(name, figures[name]), rel=tolerance
            )
    if "misfit" in figures:
        assert figures["misfit"] == pytest.approx(known.setdefault("misfit", figures["misfit"]))
    for name, (lower, value, upper) in figures.get("numbers", {}).items():
        assert 0 < lower <= value <= upper
        assert value < float("inf")
        if lower == upper:
            known.setdefault(name, value)
        if name in known:
            assert lower * (1 - 1e-4) <= known[name] <= upper * (1 + 1e-4)
            assert (0.98 if name == "normwise" else 0.5) <= value / known[name] <= 1.02
            figures["error"] = max(figures.get("error", 0), abs(value / known[name] - 1))
        elif name == "normwise":
            assert upper < float("inf")
            figures["interval"] = upper / lower - 1


def test_case(case, benchmark, known, request, record_property):
    data = request.getfixturevalue("data") if case.workload in (*problems.REAL, "french") else None
    if case.workload in problems.REAL:
        known[case.problem] |= problems.real(data, case.workload)[1].get("condition", {})
    benchmark.group = case.problem
    # Untimed runs share one process, but for one case that keeps the isolation tested.
    with measure(case, data, isolated=benchmark.enabled or case.workload == "two_cubics") as step:
        rounds = 1
        if benchmark.enabled and case.task not in (*SENSITIVITY, "normwise_of_three"):
            step("prepare")
            began = time.perf_counter()
            step("run")
            seconds = time.perf_counter() - began
            rounds = min(max(int(BUDGET / seconds), 3 if seconds < 2 else 1), 40)
        elif benchmark.enabled and case.size != FULL[case.workload]:
            rounds = 2
        benchmark.pedantic(lambda: step("run"), setup=lambda: step("prepare"), rounds=rounds)
        figures = step("finish")
    check(case, figures, known[case.problem])
    benchmark.extra_info.update(figures)
    record_property("figures", figures)
