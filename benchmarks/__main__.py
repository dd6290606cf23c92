"""Run a set of benchmarks. The full set also rewrites the figures in docs/performance.md."""

import argparse
import json
import sys
from collections import defaultdict
from operator import itemgetter
from pathlib import Path

import pytest

from . import report
from .cases import SETS

HERE = Path(__file__).parent
SAVED = HERE / "results.json"


class Collector:
    """A pytest plugin that gathers the figures of each case, or None if it failed."""

    def __init__(self):
        self.runs = defaultdict(list)

    def pytest_runtest_logreport(self, report):
        if report.failed or (report.when == "call" and report.passed):
            name = report.nodeid.partition("[")[2].removesuffix("]")
            self.runs[name].append(dict(report.user_properties).get("figures"))

    def medians(self):
        return {
            name: None if None in runs else sorted(runs, key=itemgetter("seconds"))[len(runs) // 2]
            for name, runs in self.runs.items()
        }


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "set", choices=SETS, help="tiny is untimed, quick is at a tenth of the size"
    )
    parser.add_argument(
        "-k", default="", help="run only these cases, as in pytest; keep the others' figures"
    )
    parser.add_argument("--runs", type=int, default=1, help="of which each case keeps its median")
    options = parser.parse_args()

    arguments = [str(HERE / "bench_cases.py"), "-q", "-n0", f"--set={options.set}", "-k", options.k]
    timing = (
        "--benchmark-disable" if options.set == "tiny" else "--benchmark-columns=min,median,rounds"
    )
    collector = Collector()
    for _ in range(options.runs):
        if (status := pytest.main([*arguments, timing], plugins=[collector])) != pytest.ExitCode.OK:
            break
    results = collector.medians()
    if options.set == "full" and results and status != pytest.ExitCode.INTERRUPTED:
        if options.k and SAVED.exists():
            saved = json.loads(SAVED.read_text()) | results
            results = {name: saved[name] for name in map(str, SETS["full"]) if name in saved}
        lines = (f"{json.dumps(name)}: {json.dumps(figures)}" for name, figures in results.items())
        SAVED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        report.write(results, HERE.parent / "docs")
        print(report.tables(results)["targets"])
    elif options.set == "quick":
        print(report.tables(results)["cases"])
    return status


if __name__ == "__main__":
    sys.exit(main())
