"""The table and the plot of docs/performance.md, and the tables of benchmarks/results.md."""

import os
import platform
import re
from importlib.metadata import version

from .cases import SETS
from .targets import TARGETS

MISSING = "not measured"
_RESULTS = """# Results

[Performance](../docs/performance.md) has the method. "Must" is the limit that the library aims to
keep, and "goal" is what it hopes for.

## Targets

{targets}

## Every case

{cases}
"""
CURVES = {
    "solve": ("solve", "C0--"),
    "solve_normwise": ("solve + normwise", "C0-"),
    "recipe": ("SciPy recipe", "C1--"),
    "dense": ("dense QR-SVD", "C2--"),
    "dense_compact": ("dense + compact formula", "C2-"),
    "dense_kronecker": ("dense + Kronecker matrix", "C3-"),
}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _targets(results):
    for name, measure, must, goal in TARGETS:
        try:
            value = measure(results)
        except KeyError:
            yield name, MISSING, must or "", goal or "", ""
            continue
        if goal and value <= goal:
            verdict = "goal met"
        elif must:
            verdict = "must met" if value <= must else "**must missed**"
        else:
            verdict = "goal missed" if goal else ""
        yield name, f"{value:.3g}", must or "", goal or "", verdict


def _time(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def _cases(results):
    for name, figures in results.items():
        if figures is None:
            yield name, "**failed**", "", "", "", ""
            continue
        error = f"{figures['error']:.0e}" if "error" in figures else ""
        if not error and "interval" in figures:
            error = f"interval {figures['interval']:.1%}"
        work = (figures.get(key, "") for key in ("products", "solves"))
        label = f"{name} ({figures['choice']})" if "choice" in figures else name
        yield label, _time(figures["seconds"]), f"{figures['peak'] / 1e6:,.0f}", *work, error


def _hardware():
    from cpuinfo import get_cpu_info  # comes with pytest-benchmark

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    packages = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "PyAMG"))
    return (
        f"{get_cpu_info().get('brand_raw', platform.machine())}, {cores} cores, "
        f"{memory / 1e9:.0f} GB, {platform.system()}. "
        f"Python {platform.python_version()}, {packages}."
    )


def tables(results):
    """Markdown for each marker of the page. `results` holds None for a case that failed."""
    passed = {name: figures for name, figures in results.items() if figures}
    return {
        "ratios": table(["job, and its unit", "measured"], (row[:2] for row in _targets(passed))),
        "targets": table(["target", "measured", "must", "goal", "verdict"], _targets(passed)),
        "cases": table(["case", "time", "peak MB", "products", "solves", "error"], _cases(results)),
    }


def fill(page, blocks):
    """The page with each block between its markers, <!-- name --> and <!-- /name -->."""
    for name, block in blocks.items():
        before, _, after = re.split(f"<!-- /?{name} -->", page)
        page = f"{before}<!-- {name} -->\n\n{block}\n\n<!-- /{name} -->{after}"
    return page


def plot(results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    times, memory = figure.subplots(1, 2)
    for task, (label, style) in CURVES.items():
        names = [
            str(case) for case in SETS["full"] if (case.workload, case.task) == ("spline", task)
        ]
        points = sorted(filter(None, map(results.get, names)), key=lambda figures: figures["n"])
        n = [figures["n"] for figures in points]
        times.plot(n, [figures["seconds"] for figures in points], style, marker="o", label=label)
        memory.plot(n, [figures["peak"] / 1e6 for figures in points], style, marker="o")
    for axes, label in ((times, "time, s"), (memory, "peak memory of the process, MB")):
        axes.set(xscale="log", yscale="log", xlabel="unknowns n of the spline", ylabel=label)
        axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


def write(results, docs):
    page = docs / "performance.md"
    picture = "![Time and peak memory against the number of unknowns](performance.png)"
    blocks = tables(results) | {"hardware": _hardware(), "plot": picture}
    own = _RESULTS.format(targets=blocks.pop("targets"), cases=blocks.pop("cases"))
    (docs.parent / "benchmarks" / "results.md").write_text(own, "utf-8")
    page.write_text(fill(page.read_text("utf-8"), blocks), "utf-8")
    plot(results, docs / "performance.png")
