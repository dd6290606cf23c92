"""The targets for speed and memory. Each is a figure to keep at or below its limit."""

from collections.abc import Callable
from statistics import geometric_mean
from typing import NamedTuple

from tests.problems import REAL

from .cases import FAMILIES, FULL, PEERS, TALL, TENTH, UNSEEN

BASELINES = {"qdldl_least_squares"}.union(*PEERS.values())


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


def _against_peer(problems, task):
    """The geometric mean of the ratios to the fastest baseline that ran on each problem."""

    def ratio(results, problem):
        own = results[f"{problem}-{task}"]["seconds"]
        names = [name for peer in BASELINES if (name := f"{problem}-{peer}") in results]
        return own / min(results[name]["seconds"] for name in names or [f"{problem}-pass"])

    return lambda results: geometric_mean(ratio(results, problem) for problem in problems)


def _speed(name, problems, unit, alone, with_numbers=None):
    yield Target(f"{name}: solve, in {unit}", _against_peer(problems, "solve"), *alone)
    if with_numbers:
        measure = _against_peer(problems, "solve_all")
        yield Target(f"{name}: solve + κ, in {unit}", measure, *with_numbers)


def _workload(name, unit, alone, with_numbers, gigabytes):
    problem = f"{name}-{FULL[name]}"
    yield from _speed(name, [problem], unit, alone, with_numbers)
    yield Target(
        f"{name}: peak memory, GB", lambda r: r[f"{problem}-solve"]["peak"] / 1e9, *gigabytes
    )


def _family(name, unit, must, goal=None):
    measure = _against_peer([f"{name}-{FAMILIES[name]}"], "least_squares")
    return Target(f"{name.replace('_', ' ')}: least squares, in {unit}", measure, must, goal)


def _unseen():
    problems, title = [f"{name}-{size}" for name, size in UNSEEN.items()], "held-out families"
    each = [_against_peer([problem], "least_squares") for problem in problems]
    yield Target(
        f"{title}: geometric mean, in factors", _against_peer(problems, "least_squares"), 0.8
    )
    yield Target(f"{title}: the worst, in factors", lambda r: max(m(r) for m in each), 1.5, 0.7)


def _tenfold(measure):
    pairs = [(f"{name}-{FULL[name]}-solve", f"{name}-{TENTH[name]}-solve") for name in FULL]
    return lambda results: max(measure(*pair)(results) for pair in pairs)


def _worst(names, top, bottom):
    ratios = [
        _ratio(f"{name}-{FULL[name]}-{top}", f"{name}-{FULL[name]}-{bottom}") for name in names
    ]
    return lambda results: max(ratio(results) for ratio in ratios)


def _share_of_warnings(results):
    problems = [*REAL, *(f"{name}-{FULL[name]}" for name in ("spline", "grid"))]
    return max(_ratio(f"{name}-warnings", f"{name}-solve")(results) for name in problems)


def _noisy_growth(results):
    sizes = {"similarity": 500_000, "baselines": 100_000, "taps": 1_000_000}
    pairs = [(f"{name}-{size}-noise", f"{name}-{size // 10}-noise") for name, size in sizes.items()]
    return max(_growth(*pair)(results) for pair in pairs)


_SPLINE, _LOOP = f"spline-{FULL['spline']}", "lines-10000-odrpack_loop"
_SCATTER, _FIT = f"scatter-{FULL['scatter']}", f"factors-{TALL}-fit"
_MANY = [
    ("French grid: 100 new b, in `splu` and 100 solves", "french-steps", "french-splu_steps", 4, 1),
    ("spline: a new b, in factors", f"{_SPLINE}-new_b", f"{_SPLINE}-qdldl", 0.3, 0.1),
    ("spline: new A and b, in factors", f"{_SPLINE}-new_values", f"{_SPLINE}-qdldl", 0.45, 0.2),
    (
        "scatter: 100 weights of 0, in solves",
        f"{_SCATTER}-zero_weights",
        f"{_SCATTER}-solve",
        0.8,
        0.5,
    ),
    ("a line with error bars, in `odrpack` fits", "line-50-line", "line-50-odrpack", 4, 1),
    ("10,000 lines: `solve_many`, in `odrpack` loops", "lines-10000-many_lines", _LOOP, 0.2, 0.03),
    ("10,000 lines: `regress(by=)`, in `odrpack` loops", "lines-10000-by_group", _LOOP, 0.4, 0.05),
    (
        "10,000 problems of 20 × 3, in stacked SVDs",
        "stack-10000-many",
        "stack-10000-svd_stack",
        3,
        1,
    ),
    ("105,000 levels: one standard error, in fits", f"factors-{TALL}-one_error", _FIT, 1.5, 0.5),
    ("105,000 levels: `summary()`, in fits", f"factors-{TALL}-summary", _FIT, 1.5, 0.5),
]

TARGETS = [
    *_workload("spline", "factors", (0.5, 0.3), (1.4, 0.7), (0.5, 0.3)),
    *_workload("grid", "factors", (0.22, 0.12), (0.9, 0.4), (0.8,)),
    *_speed("six real problems", REAL, "factors", (1.2, 0.6), (5, 2)),
    *_workload("scatter", "Jacobi recipes", (0.5, 0.3), (3, 1), (0.6,)),
    *_workload("cube", "PyAMG recipes", (0.33, 0.2), (1.1, 0.5), (1.5,)),
    *_workload("blur", "passes", (65, 40), None, (0.6,)),
    _family("poses", "factors", 1.5, 0.7),
    _family("smoother", "factors", 1.5, 0.7),
    _family("space_network", "PyAMG recipes with modes", 1.0),
    *_unseen(),
    Target(
        "dense 1,000,000 × 20: solve, in QR-SVDs",
        _ratio(f"tall-{TALL}-solve", f"tall-{TALL}-dense"),
        0.4,
        0.2,
    ),
    Target(
        "`fit_piecewise`, in banded B-spline fits",
        _ratio("spline-50000-fit_piecewise", "spline-50000-banded_spline"),
        1,
        0.5,
    ),
    *(Target(name, _ratio(top, bottom), *limits) for name, top, bottom, *limits in _MANY),
    *(
        Target(
            f"{name}: the mixed number with an upper end, in its peer",
            _against_peer([f"{name}-{FULL[name]}"], "mixed_upper"),
            8,
        )
        for name in ("spline", "grid", "scatter", "cube")
    ),
    Target(
        "gnss with gross errors: Huber's loss, in fits",
        _ratio("gnss-huber", "gnss-gross_errors"),
        6,
    ),
    Target(
        "1,000,000 × 5: with scatter, in fits",
        _ratio(f"tall-{TALL}-with_scatter", f"tall-{TALL}-as_stated"),
        6,
    ),
    Target(
        "a 256 × 256 deblurring: a chosen strength, in solves at that strength",
        _ratio("deblurring-256-chosen_strength", "deblurring-256-given_strength"),
        15,
    ),
    Target(
        "a 1,024 × 1,024 deblurring through PyLops: peak memory, GB",
        lambda results: results["deblurring-1024-chosen_strength"]["peak"] / 1e9,
        2,
    ),
    Target(
        "20,000 noisy abscissae, 20 cubic pieces, in `odrpack` fits",
        _ratio("curve-20000-noisy_abscissae", "curve-20000-odrpack_spline"),
        0.5,
    ),
    Target("the warnings, in solves (worst of eight problems)", _share_of_warnings, 0.05),
    Target("ten times the size: time, × (worst workload)", _tenfold(_ratio), 15),
    Target("ten times the size: memory, × (worst workload)", _tenfold(_growth), 12),
    Target(
        "spline: entrywise sizes, in solves",
        _ratio("spline-50000-entrywise", "spline-50000-solve"),
        6,
    ),
    Target(
        "gnss: all standard errors, in solves", _ratio("gnss-standard_errors", "gnss-solve"), 50
    ),
    *(
        Target(f"{name}, in SciPy recipes on spline", _ratio(case, "spline-50000-recipe"), must)
        for name, case, must in (
            ("a similarity through 500,000 noisy points", "similarity-500000-noise", 6),
            ("100,000 baselines with 3 × 3 covariances", "baselines-100000-noise", 6),
            ("a Toeplitz fit of 1,000,000 samples, 10 taps", "taps-1000000-noise", 6),
            ("gnss: all diagnostics", "gnss-diagnostics", 1),
        )
    ),
    Target("those three at ten times the size: memory, × (worst)", _noisy_growth, 12),
    Target(
        "x ≥ 0 on a 300 × 300 grid, in Clarabel solves",
        _ratio("nonnegative-300-nonnegative", "nonnegative-300-clarabel"),
        0.5,
        0.1,
    ),
    Target(
        "the same with slack bounds, in solves without",
        _ratio("nonnegative-300-slack", "nonnegative-300-equalities"),
        1.5,
    ),
    Target(
        "an increasing spline of 20,000 pieces, in SciPy recipes on spline",
        _ratio("staircase-20000-increasing", "spline-50000-recipe"),
        6,
        1.5,
    ),
    Target(
        "grid as a free network, in solves with one node pinned",
        _ratio("grid-500-free", "grid-500-pinned"),
        2,
    ),
    Target(
        "complex data, in real solves (worst of three workloads)",
        _worst(("spline", "grid", "scatter"), "complex", "solve"),
        5,
    ),
    Target(
        "normwise number for 3 right-hand sides, in that for one (worse of two)",
        _worst(("grid", "scatter"), "normwise_of_three", "normwise"),
        6,
    ),
    Target(
        "`regress` on a CSV of 1,000,000 × 5, in `pandas.read_csv` plus `solve`",
        _ratio(f"tall-{TALL}-regress", f"tall-{TALL}-read_and_solve"),
        3,
    ),
    Target(
        "a CSV of 1,000,000 rows with labels and blanks: read, in `pandas.read_csv`",
        _ratio(f"tall-{TALL}-read_columns", f"tall-{TALL}-read_csv"),
        3,
    ),
    Target(
        "the same, with its regression on 50 levels",
        _ratio(f"tall-{TALL}-regress_labels", f"tall-{TALL}-read_csv"),
    ),
    Target(
        "Matrix Market, 10 million entries: read, in mmread",
        _ratio("spline-62500-read", "spline-62500-mmread"),
        3,
    ),
]
