"""Which problem meets which task, in each set."""

from typing import NamedTuple

from tests.problems import REAL

from .held_out import HELD_OUT

FULL = {"spline": 50_000, "grid": 500, "cube": 100, "scatter": 100_000, "blur": 2**18}
# About a tenth of the unknowns. Blur's 2²·3⁸ keeps the FFT fast, as a plain tenth would not.
TENTH = {"spline": 5_000, "grid": 158, "cube": 46, "scatter": 10_000, "blur": 26_244}
TINY = {"spline": 8, "grid": 6, "cube": 4, "scatter": 100, "blur": 64}

# Least squares, by the number of unknowns. The last is held against multigrid.
FAMILIES = {"poses": 200_000, "smoother": 200_000, "space_network": 100_000}
UNSEEN = dict.fromkeys(HELD_OUT, 200_000)
# SuperLU would take minutes over the dense row of grid.
PEERS = {
    "spline": ("recipe", "qdldl"),
    "grid": ("qdldl",),
    "cube": ("pyamg",),
    "scatter": ("jacobi_recipe",),
    "blur": ("pass",),
    "space_network": ("pyamg_with_modes",),
}

TALL = 1_000_000  # rows of a dense A with 20 columns
SENSITIVITY = ("normwise", "mixed", "componentwise", "mixed_upper", "mixed_bound", "all_three")


class Case(NamedTuple):
    """A task of tasks.py on a workload of some size, or on a fixed problem, which has size 0."""

    workload: str
    size: int
    task: str

    @property
    def problem(self):
        return f"{self.workload}-{self.size}" if self.size else self.workload

    def __str__(self):
        return f"{self.problem}-{self.task}"


def _workloads(sizes, parts=()):
    for name, size in sizes.items():
        # An operator has no entries, so only the bounds of its entrywise numbers exist.
        tasks = [task for task in parts if name != "blur" or task not in SENSITIVITY[1:4]]
        # Blur has a band to find. Jacobi shows what an operator without one would cost.
        solves = ("solve", "jacobi" if name == "blur" else "solve_all")
        yield from (Case(name, size, task) for task in (*PEERS[name], *solves, *tasks))


def _sweep(sizes):
    """Splines of growing size, for as long as each dense baseline fits."""
    limits = {"dense_kronecker": 50, "dense_compact": 500, "dense": 500}
    for size in sizes:
        tasks = [task for task, limit in limits.items() if size <= limit]
        yield from (
            Case("spline", size, task) for task in (*tasks, "recipe", "solve", "solve_normwise")
        )


def _real(names):
    for name in names:
        yield from (Case(name, 0, task) for task in ("recipe", "qdldl", "solve", "solve_all"))


def _families(sizes):
    for name, size in sizes.items():
        tasks = (*PEERS.get(name, ["qdldl_least_squares"]), "least_squares")
        yield from (Case(name, size, task) for task in tasks)


def _models(size, rows):
    tasks = ("entrywise", "banded_spline", "fit_piecewise", "standard_errors")
    yield from (Case("spline", size, task) for task in tasks)
    yield from (
        Case("tall", rows, task) for task in ("dense", "solve", "read_and_solve", "regress")
    )
    yield from (Case("tall", rows, task) for task in ("read_csv", "read_columns", "regress_labels"))
    yield from (Case("line", 50, task) for task in ("odrpack", "line"))


def _noisy(points, baselines, samples):
    sizes = {"similarity": points, "baselines": baselines, "taps": samples}
    return [Case(name, size, "noise") for name, size in sizes.items()]


def _bounded(side, pieces):
    tasks = ("clarabel", "nonnegative", "equalities", "slack")
    yield from (Case("nonnegative", side, task) for task in tasks)
    yield Case("staircase", pieces, "increasing")


def _sides(sizes):
    for name in ("spline", "grid", "scatter"):
        yield from (Case(name, sizes[name], task) for task in ("solve", "complex"))
    for name in ("grid", "scatter"):
        yield from (Case(name, sizes[name], task) for task in ("normwise", "normwise_of_three"))


def _free_network(side):
    return [Case("grid", side, task) for task in ("pinned", "free")]


def _files(size):
    return [Case("spline", size, task) for task in ("mmread", "read")]


def _many(sizes, count, rows):
    yield from (Case("spline", sizes["spline"], task) for task in ("new_b", "new_values"))
    yield Case("scatter", sizes["scatter"], "zero_weights")
    yield from (Case("lines", count, task) for task in ("odrpack_loop", "many_lines", "by_group"))
    yield from (Case("stack", count, task) for task in ("svd_stack", "many"))
    yield from (Case("factors", rows, task) for task in ("fit", "one_error", "summary"))


def _richer(sizes, rows, side, points):
    yield from (Case("deblurring", side, task) for task in ("given_strength", "chosen_strength"))
    yield from (Case("curve", points, task) for task in ("odrpack_spline", "noisy_abscissae"))
    yield from (Case("tall", rows, task) for task in ("as_stated", "with_scatter"))
    yield from (Case(name, sizes[name], "warnings") for name in ("spline", "grid"))


def _once(*groups):
    return list(dict.fromkeys(case for group in groups for case in group))


_SMALL = [Case("two_cubics", 0, task) for task in ("dense", "solve")]
_SCALING = [Case(name, TENTH[name], "solve") for name in FULL]

# Dense tasks come first on each problem, so that the others are checked against them.
SETS = {
    "tiny": _once(
        _SMALL,
        _sweep([8]),
        _workloads(TINY, SENSITIVITY),
        _families(dict.fromkeys(FAMILIES | UNSEEN, 1000)),
        _models(8, 100),
        _noisy(50, 60, 200),
        _bounded(8, 200),
        _sides(TINY),
        _free_network(TINY["grid"]),
        _files(8),
        _many(TINY, 20, 2000),
        _richer(TINY, 100, 20, 400),
    ),
    "quick": _once(
        _SMALL,
        _sweep([10, 150]),
        _real(["illc1033", "gnss"]),
        _workloads(TENTH, SENSITIVITY),
        _families({name: size // 10 for name, size in FAMILIES.items()}),
        _many(TENTH, 1000, TALL // 10),
    ),
    "full": _once(
        _SMALL,
        _sweep([2, 10, 50, 150, 500, 5_000, 50_000]),
        _real(REAL),
        _SCALING,
        _workloads(FULL),
        [Case(name, size, "mixed_upper") for name, size in FULL.items() if name != "blur"],
        _families(FAMILIES | UNSEEN),
        _models(FULL["spline"], TALL),
        _many(FULL, 10_000, TALL),
        [Case("french", 0, task) for task in ("splu_steps", "steps")],
        _richer(FULL, TALL, 256, 20_000),
        [Case("deblurring", 1024, "chosen_strength")],
        [Case("gnss", 0, task) for task in ("gross_errors", "huber")],
        [Case(name, 0, "warnings") for name in REAL],
        _files(62_500),
        _sides(FULL),
        _free_network(FULL["grid"]),
        _bounded(300, 20_000),
        _noisy(50_000, 10_000, 100_000),
        _noisy(500_000, 100_000, 1_000_000),
        [Case("gnss", 0, task) for task in ("standard_errors", "diagnostics")],
    ),
}
