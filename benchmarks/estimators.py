"""How far the estimates stray from a dense reference, over seeded problems of ten families.

Run ``python -m benchmarks.estimators [problems]``. It fails if any row is below 99%.
"""

import argparse
import sys
from typing import NamedTuple

import numpy as np

import tlse_sparse as tlse
from tests.problems import varied
from tests.reference import KINDS, Reference

from .report import table

ROUNDING = 1e-6  # of the reference, on the worst-conditioned family


class Trial(NamedTuple):
    family: str
    quantity: str
    ratio: float  # the estimate over the exact value
    enclosed: bool
    close: bool  # within 2% if normwise, else within a factor of 2


def trials(seed):
    """The three numbers and the three bounds of one problem, each from a new solution."""
    family, problem = varied(seed)
    reference, found = Reference(*problem), []
    for function, suffix in (("condition", ""), ("condition_bound", " bound")):
        for kind in KINDS:
            truth = getattr(reference, function)(kind)
            estimate = getattr(tlse, function)(tlse.solve(*problem), kind, exact=False, rng=seed)
            ratio = estimate.value / truth
            enclosed = estimate.lower * (1 - ROUNDING) <= truth <= estimate.upper * (1 + ROUNDING)
            close = abs(ratio - 1) <= 0.02 if kind == "normwise" else 0.5 <= ratio <= 2
            found.append(Trial(family, kind + suffix, ratio, enclosed, close))
    return found


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.estimators", description=__doc__)
    parser.add_argument("problems", type=int, nargs="?", default=200)
    rows, worst = [], 1.0
    for column in zip(*map(trials, range(parser.parse_args().problems)), strict=True):
        spread = np.percentile([trial.ratio for trial in column], [0, 1, 50, 100])
        shares = np.mean([(trial.close, trial.enclosed) for trial in column], axis=0)
        rows.append(
            [column[0].quantity, *map("{:.4f}".format, spread), *map("{:.1%}".format, shares)]
        )
        worst = min(worst, *shares)
    spread = ["least estimate/exact", "1st percentile", "median", "greatest"]
    print(table(["quantity", *spread, "within tolerance", "inside the interval"], rows))
    return int(worst < 0.99)


if __name__ == "__main__":
    sys.exit(main())
