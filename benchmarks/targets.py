"""The targets for speed and memory. Each is a figure to keep at or below its limit."""

from collections.abc import Callable
from typing import NamedTuple

from .cases import FULL, TENTH


class Target(NamedTuple):
    name: str
    measure: Callable[[dict], float]  # of the results, by case name
    must: float | None = None
    goal: float | None = None


def _ratio(top, bottom):
    return lambda results: results[top]["seconds"] / results[bottom]["seconds"]


def _growth(top, bottom):
    """Memory above that of the bare interpreter, which would flatter the ratio."""

    def measure(results):
        large, small = (results[name]["peak"] - results[name]["start"] for name in (top, bottom))
        return large / max(small, 1)

    return measure


def _workload(name, unit, must, goal, gigabytes, normwise=2):
    case = f"{name}-{FULL[name]}-"
    solve, units = case + "solve", {"recipe": "recipes", "pass": "passes"}[unit]
    yield Target(f"{name}: solve, in {units}", _ratio(solve, case + unit), must, goal)
    yield Target(f"{name}: peak memory of solve, GB", lambda r: r[solve]["peak"] / 1e9, gigabytes)
    yield Target(f"{name}: normwise, in solves", _ratio(case + "normwise", solve), normwise)
    if name != "blur":
        yield Target(f"{name}: mixed, in solves", _ratio(case + "mixed", solve), 4)
    yield Target(f"{name}: mixed bound, in solves", _ratio(case + "mixed_bound", solve), 4)
    yield Target(f"{name}: all three, in solves", _ratio(case + "all_three", solve), goal=2)


def _tenfold(name):
    cases = f"{name}-{FULL[name]}-solve", f"{name}-{TENTH[name]}-solve"
    yield Target(f"{name}: time at ten times the size, ×", _ratio(*cases), 15)
    yield Target(f"{name}: memory at ten times the size, ×", _growth(*cases), 12)


def _small(results):
    allowed = max(5e-3, 10 * results["two_cubics-dense"]["seconds"])
    return results["two_cubics-solve"]["seconds"] / allowed


TARGETS = [
    *_workload("spline", "recipe", must=1, goal=0.5, gigabytes=0.8),
    *_workload("grid", "recipe", must=0.5, goal=0.25, gigabytes=0.8),
    *_workload("cube", "pass", must=400, goal=200, gigabytes=1.5),
    *_workload("scatter", "pass", must=60, goal=25, gigabytes=0.6),
    *_workload("blur", "pass", must=70, goal=40, gigabytes=0.6, normwise=3),
    Target(
        "blur: solve with Jacobi alone, in passes",
        _ratio(f"blur-{FULL['blur']}-jacobi", f"blur-{FULL['blur']}-pass"),
    ),
    *(target for name in ("spline", "scatter", "blur") for target in _tenfold(name)),
    Target(
        "spline, n = 2,000: solve and normwise, as a share of dense",
        _ratio("spline-500-solve_normwise", "spline-500-dense_compact"),
        must=0.01,
    ),
    Target(
        "spline: entrywise sizes, in solves",
        _ratio("spline-50000-entrywise", "spline-50000-solve"),
        6,
    ),
    Target(
        "spline: fit_piecewise, in make_lsq_spline",
        _ratio("spline-50000-fit_piecewise", "spline-50000-make_lsq_spline"),
    ),
    Target(
        "gnss: all standard errors, in solves", _ratio("gnss-standard_errors", "gnss-solve"), 50
    ),
    Target(
        "Matrix Market, 10 million entries: read, in mmread",
        _ratio("spline-62500-read", "spline-62500-mmread"),
        3,
    ),
    Target("400 × 8: solve, as a share of max(5 ms, 10 × dense)", _small, must=1),
]
