"""A program that was written for the first release, with a second part for 0.2.0.

Each folder beside it holds what it saved under the release of that commit. Only add to it.
"""

import contextlib
import io
import json
import sys
from pathlib import Path

import numpy as np
import scipy.sparse

import tlse_sparse as tlse
from tlse_sparse._cli.main import main

T = np.linspace(0, 3, 12)
Y = np.round(1 + 2 * T + np.sin(40 * T) / 5, 3)
A = np.c_[T**0, np.round(T, 3), np.round(np.cos(T), 3)]
FORMATS = "mtx", "csv", "tsv", "txt", "npy", "npz", "mat", "mtx.gz", "csv.bz2"


def command(line):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main([*line.split(), "--json"]) == 0
    return json.loads(output.getvalue())


def first():
    found, C, d = {}, [[1, 1, 1]], [3]
    for method in "nullspace", "qr-svd", "closed-form", "pencil", "inverse-iteration":
        found[method] = tlse.solve(A, Y, C, d, method=method).x
    solution = tlse.solve(scipy.sparse.csr_array(A), Y, C, d)
    for kind in "normwise", "mixed", "componentwise":
        found[kind] = tlse.condition(solution, kind, exact=True).value
    found["solution"] = [solution.sigma, solution.sigma_bar, *solution.multipliers]
    found["covariance"] = tlse.covariance(solution) @ np.eye(3)
    sized = tlse.solve(A, Y, std_A=0.1 * abs(A), std_b=0.2, weights=1 + T)
    found["sized"] = [sized.x, tlse.standard_errors(sized, absolute=True)]
    curve = tlse.fit_piecewise(T, Y, 2, degree=2, through=[(0, 1)])
    found["curve"] = [curve(T), curve(T, 1), *curve.band(T)]
    found["grid"] = tlse.solve(*tlse.gallery.grid(4)).x

    Path("blocks").mkdir()
    for i, rows in enumerate((slice(6), slice(6, 12))):
        scipy.sparse.save_npz(f"blocks/A_{i}.npz", scipy.sparse.csr_array(A[rows]))
        np.save(f"blocks/b_{i}.npy", Y[rows])
    np.savez("in.npz", A=A, b=Y)
    np.savetxt("in.csv", np.c_[T, Y], "%.3f", ",", header="t,y", comments="")
    for form in FORMATS:
        printed = command(f"solve in.npz --std-A 0,1,1 -o x.{form}")
    found["solve"] = [*printed["x"], printed["sigma"], printed["condition"]["mixed"]]
    found["fit"] = command("fit in.csv --x t --y y --pieces 2 -o fit.csv")["fit"]["coefficients"]
    return found


def second():
    table = {"t": T, "y": Y, "s": 0.1 + T / 10, "g": list("ab" * 6)}
    fit = tlse.regress(table, "y", ["t", "g"], std={"t": 0.1, "y": "s"}, constraints=["t <= 5"])
    names = "intercept", "t", "g[a]", "g[b]"
    found = {
        "regress": [[own[n] for n in names] for own in (fit.coefficients, fit.standard_errors)]
    }
    found["predict"] = fit.predict(table, interval="prediction")
    found["bounds"] = tlse.solve(A, Y, bounds=(0, 1.9)).x
    found["complex"] = tlse.solve(A + 0.1j, Y).x.view(float)
    found["sides"] = tlse.solve(A, np.c_[Y, Y + np.cos(T)], std_A=[0, 1, 0]).x
    by_row = tlse.solve(A, Y, noise=tlse.noise.ByRow([[1, 0.5], [0.5, 1]], columns=[1, 3]))
    found["ByRow"] = [*by_row.x, *tlse.diagnostics(by_row).standardized]
    found["shape"] = tlse.fit_piecewise(T, Y, 3, shape="concave")(T)
    printed = command("regress in.csv --x t --y y --std y=1 -o regress.csv")
    found["command"] = [[*printed[key].values()] for key in ("coefficients", "standard_errors")]
    return found


def results(*parts):
    return {name: np.asarray(own).tolist() for part in parts for name, own in part().items()}


if __name__ == "__main__":
    Path("results.json").write_text(json.dumps(results(*[first, second][: int(sys.argv[1])])))
