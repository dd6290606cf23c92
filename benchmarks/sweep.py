"""Every family over a range of sizes: "auto" against the best route that can be forced.

Each measurement is a forked process under a limit on memory. A forced route is stopped once it has
taken longer than the best so far, since it can then not be the best.
"""

import argparse
import multiprocessing
import re
import resource
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

import tlse_sparse as tlse
from tlse_sparse._base.failures import Stalled
from tlse_sparse._saddle.nullspace.factored import factored
from tlse_sparse._saddle.nullspace.iterative import iterative
from tlse_sparse._saddle.nullspace.scaled import ScaledRows
from tlse_sparse._saddle.planner import projection

from .families import FAMILIES, build
from .worker import MEMORY_CAP, TIMEOUT

LIMIT = 3  # in time and in memory
NOISE = 8e6  # bytes by which the allocator alone moves a peak
FORMS = {
    "factor": lambda C, scale: factored(ScaledRows(C, scale)),
    "iterate": lambda C, scale: iterative(C, scale, lambda *_: None),
}


def _status(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def _forced(form):
    def choose(C, scale, _):
        if (space := FORMS[form](C, scale)) is None:
            raise Stalled("no such form")
        return space, None

    return choose


def _serve(connection, family, preconditioner, form):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, resource.getrlimit(resource.RLIMIT_AS)[1]))
    if form:
        projection._choose = _forced(form)
    Path("/proc/self/clear_refs").write_text("5")  # start the peak afresh
    start, peak = _status("VmRSS"), 0
    with suppress(tlse.TLSEError, MemoryError):
        for _ in range(2):
            began = time.perf_counter()
            solution = tlse.solve(*family.problem, **family.options, preconditioner=preconditioner)
            seconds, peak = time.perf_counter() - began, peak or _status("VmHWM") - start
            form = type(solution._minimum.nullspace).__name__.lower()
            route = f"{solution.report.preconditioner}, {form}"
            connection.send((seconds, peak + NOISE, route, solution.x))
            if seconds > 0.1:
                break
            del solution


def measure(family, preconditioner, form, patience):
    """The least time, the peak memory, the route and x; or None if it fails or is too slow."""
    context = multiprocessing.get_context("fork")
    near, far = context.Pipe()
    process = context.Process(target=_serve, args=(far, family, preconditioner, form))
    process.start()
    far.close()
    rounds = []
    with suppress(EOFError):
        while near.poll(patience + 0.05):
            rounds.append(near.recv())
    process.kill()
    process.join()
    return min(rounds, key=lambda figures: figures[0], default=None)


def compare(family, share):
    """The figures of "auto", and of the fastest route, which may be its own."""
    auto = best = measure(family, "auto", None, TIMEOUT)
    forms = FORMS if family.problem[2].shape[0] > 30 else [None]
    for preconditioner in ("jacobi", "cholesky", "amg", "qr") if auto else ():
        for form in forms:
            if forced := measure(family, preconditioner, form, min(best[0], share * auto[0])):
                assert np.linalg.norm(forced[3] - auto[3]) <= 1e-8 * np.linalg.norm(auto[3])
                best = min(best, forced, key=lambda figures: figures[0])
    return auto, best


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--least", type=int, default=1000, help="unknowns")
    parser.add_argument("--most", type=int, default=200_000)
    parser.add_argument("--step", type=float, default=1.5)
    parser.add_argument(
        "--share",
        type=float,
        default=1.0,
        help="of auto's time, at which a forced route is stopped",
    )
    options = parser.parse_args()
    count = round(np.log(options.most / options.least) / np.log(options.step)) + 1
    for preconditioner in ("cholesky", "amg"):  # so that no child pays for an import
        tlse.solve(*tlse.gallery.grid(20), preconditioner=preconditioner)

    print(
        "| family | unknowns | auto | s | MB | best | time, × | memory, × |",
        "|---" * 8 + "|",
        sep="\n",
    )
    worst = 0.0
    for name in options.families:
        for size in np.geomspace(options.least, options.most, count).astype(int).tolist():
            family = build(name, size)
            auto, best = compare(family, options.share)
            ratios = (auto[0] / best[0], auto[1] / best[1]) if auto else (np.inf, np.inf)
            cells = (
                (auto[2], f"{auto[0]:.3g}", f"{auto[1] / 1e6:.0f}", best[2])
                if auto
                else ["failed"] * 4
            )
            marked = (f"**{ratio:.1f}**" if ratio > LIMIT else f"{ratio:.1f}" for ratio in ratios)
            print(
                "|",
                " | ".join([name, f"{family.problem[0].shape[1]:,}", *cells, *marked]),
                "|",
                flush=True,
            )
            worst = max(worst, *ratios)
    return int(worst > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
