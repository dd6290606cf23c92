"""How far the estimates stray from the exact numbers, over seeded problems of many kinds.

Run ``python -m benchmarks.estimators [problems]``. It fails if over 2% of any row's intervals miss.
"""

import argparse
import sys
import warnings
from typing import NamedTuple

import numpy as np
import scipy.sparse

import tlse_sparse as tlse
from tests import problems, sides
from tests.inputs import chunked
from tests.reference import KINDS

from .report import table

ROUNDING = 1e-6  # of an exact number, on the worst-conditioned family
MISSES = 0.02
MAX_STEPS = 2000  # a route that is forced on an ill-conditioned problem may take minutes


def _heavy_rows(problem, rng):
    """Rows whose sizes are spread over six powers of ten."""
    A, b, C, d = problem
    sizes = 10 ** rng.uniform(-3, 3, len(b))
    return (scipy.sparse.diags_array(sizes) @ A, sizes * b, C, d), {"std_A": 0}


def _few_heavy(problem, rng):
    heavy = rng.random(len(problem[1])) < 0.03
    return problem, {"std_A": 0, "weights": np.where(heavy, 1e6, 1.0)}


def _larger(seed):
    """Too large for the thorough settings that small problems get."""
    gallery, rng = tlse.gallery, np.random.default_rng(seed)
    choices = [
        lambda: (gallery.grid(42, rng=seed), {"preconditioner": "amg"}),
        lambda: (gallery.scatter(1600, rng=seed), {"preconditioner": "jacobi"}),
        lambda: (gallery.spline(400, points=20, rng=seed), {}),
        lambda: (gallery.cube(12, rng=seed), {"preconditioner": "jacobi", "std_A": 0}),
        lambda: _heavy_rows(gallery.grid(42, rng=seed), rng),
    ]
    return choices[rng.integers(len(choices))]()


def posed(seed):
    """The arguments of `solve`. Every variant meets every family of `problems.varied`."""
    rng, problem = np.random.default_rng(seed), problems.varied(seed)[1]
    shape = {"q": 150, "n": 40, "p": 3, "noise": 0.05, "seed": seed}
    variants = [
        lambda: (problem, {}),
        lambda: (problem, {"preconditioner": "jacobi"}),
        lambda: (problem, {"preconditioner": "amg", "std_A": 0}),
        lambda: _heavy_rows(problem, rng),
        lambda: _few_heavy(problem, rng),
        lambda: (problem, {"std_A": 1e-2 * abs(problem[0])}),
        lambda: ((chunked(problem[0], 3), *problem[1:]), {}),
        lambda: (sides.example(*[(complex,), (float, 3), (complex, 2)][seed % 3], **shape), {}),
        lambda: _larger(seed),
        lambda: _larger(seed),
    ]
    return variants[seed // len(problems.FAMILIES) % len(variants)]()


class Trial(NamedTuple):
    quantity: str
    value: float  # over the exact number
    upper: float  # likewise
    enclosed: bool


def trials(seed):
    """The three numbers and the three bounds of one problem, unless it is refused."""
    (problem, options), found = posed(seed), []
    try:
        solution = tlse.solve(*problem, **options, maxiter=MAX_STEPS)
        for function, suffix in ((tlse.condition, ""), (tlse.condition_bound, " bound")):
            for kind in KINDS:
                truth = function(solution, kind, exact=True).value
                for upper in (True, False)[: 1 + (kind != "normwise" and not suffix)]:
                    own = function(solution, kind, exact=False, upper=upper, rng=seed)
                    ends = own.lower, own.value, own.upper
                    low, value, high = (1.0 if end == truth else end / truth for end in ends)
                    enclosed = low <= 1 + ROUNDING and high >= 1 - ROUNDING
                    name = kind + suffix + ", no upper end" * (not upper)
                    found.append(Trial(name, value, high, enclosed))
    except (tlse.ConvergenceError, tlse.NongenericError):
        return None
    return found


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.estimators", description=__doc__)
    parser.add_argument("problems", type=int, nargs="?", default=1000)
    count = parser.parse_args().problems
    warnings.simplefilter("ignore", tlse.FitWarning)  # many of the problems fit noise on purpose
    answered, rows, worst = list(filter(None, map(trials, range(count)))), [], 1.0
    for column in zip(*answered, strict=True):
        values, uppers, enclosed = np.array([trial[1:] for trial in column]).T
        figures = [values.min(), uppers.min(), np.median(uppers), uppers.max()]
        rows.append([column[0].quantity, *map("{:.3g}".format, figures), f"{enclosed.mean():.1%}"])
        worst = min(worst, enclosed.mean())
    spread = ["least value", "least upper end", "its median", "its greatest"]
    print(table(["over the exact number", *spread, "inside the interval"], rows))
    print(f"{count - len(answered)} of the {count} problems were refused")
    return int(worst < 1 - MISSES)


if __name__ == "__main__":
    sys.exit(main())
