"""What is timed. A task prepares, untimed, and returns the call to time."""

import shutil
import tempfile
import weakref
from functools import partial

import numpy as np
import scipy.io
import scipy.sparse

import tlse_sparse as tlse
from tests import problems
from tests.reference import KINDS, dense, relative_error
from tlse_sparse._base.memory import warm_allocator
from tlse_sparse._files.columns import read_columns
from tlse_sparse._files.tables import Meaning

from . import baselines, bounded, families, iterations, many, richer, structured
from .cases import FAMILIES, UNSEEN

PASSES = 50


def build(case, data):
    """The problem of a case, and its reference figures if it has any."""
    if case.workload in problems.REAL:
        return problems.real(data, case.workload)
    if case.workload == "french":
        return many.french(data), {}
    made = structured.PROBLEMS | bounded.PROBLEMS | many.PROBLEMS | richer.PROBLEMS
    if case.workload in made:
        return made[case.workload](case.size), {}
    if case.workload in FAMILIES | UNSEEN:
        (A, b, C, d), options = families.build(case.workload, case.size)
        weights = scipy.sparse.diags_array(options.get("weights", np.ones(len(b))))
        return (weights @ A, weights @ b, C, d), {}
    if case.workload == "two_cubics":
        return problems.two_cubics(), {}
    if case.workload == "tall":
        rng = np.random.default_rng(0)
        A, x = rng.standard_normal((case.size, 20)), rng.standard_normal(20)
        return (
            A,
            A @ x + 0.1 * rng.standard_normal(len(A)),
            np.ones((1, 20)),
            x.sum(keepdims=True),
        ), {}
    if case.workload == "line":
        rng, t = np.random.default_rng(0), np.linspace(0, 10, case.size)
        std_t, std_y = rng.uniform(0.1, 0.3, (2, case.size))
        y, t = 1 + 2 * t + rng.normal(0, std_y), t + rng.normal(0, std_t)
        return (np.c_[np.ones(len(t)), t], y, np.c_[0 * t, std_t], std_y), {}
    return tuple(getattr(tlse.gallery, case.workload)(case.size)), {}


def _solve(case, problem, **options):
    def run():
        solution = tlse.solve(*problem, **options)
        report = solution.report
        return {"x": solution.x, "products": report.products, "choice": report.preconditioner}

    return run


def _estimates(solution, kinds, **bound):
    function = tlse.condition_bound if bound else tlse.condition
    return {kind + "_bound" * bool(bound): function(solution, kind, **bound) for kind in kinds}


def _summary(estimates):
    numbers = {name: (e.lower, e.value, e.upper) for name, e in estimates.items()}
    return {"numbers": numbers, "solves": sum(e.solves for e in estimates.values())}


def _sensitivity(case, problem, kinds=(), bounds=()):
    # A solution caches its condition numbers, so every round needs a new one.
    solution, abs_A = tlse.solve(*problem), None
    if not scipy.sparse.issparse(problem[0]):
        abs_A = getattr(tlse.gallery, case.workload)(case.size, absolute=True).A
        kinds, bounds = kinds[:1], (*kinds[1:], *bounds)
    return lambda: _summary(_estimates(solution, kinds) | _estimates(solution, bounds, abs_A=abs_A))


def _mixed_upper(case, problem):
    solution = tlse.solve(*problem)
    return lambda: _summary({"mixed": tlse.condition(solution, "mixed", upper=True)})


def _solve_normwise(case, problem):
    return lambda: _summary(_estimates(tlse.solve(*problem), ["normwise"]))


def _solve_all(case, problem):
    return lambda: _summary(_estimates(tlse.solve(*problem), KINDS))


def _peer(recipe, case, problem):
    return lambda: {"x": recipe(*problem)}


def _line(case, problem):
    A, y, std_A, std_y = problem

    def run():
        solution = tlse.solve(A, y, std_A=std_A, std_b=std_y)
        return {"slope": solution.x[1], "spread": tlse.standard_errors(solution)[1]}

    return run


def _odr(case, problem):
    A, y, std_A, std_y = problem

    def run():
        line, errors = baselines.odr_line(A[:, 1], y, std_A[:, 1], std_y)
        return {"slope": line[1], "spread": errors[1]}

    return run


def _dense(case, problem):
    problem = [dense(part) for part in problem]
    return lambda: {"x": baselines.qr_svd(*problem)}


def _dense_normwise(formula, case, problem):
    problem = [dense(part) for part in problem]
    return lambda: {"numbers": {"normwise": (float(formula(*problem)),) * 3}}


def _recipe(case, problem):
    ordering = "COLAMD" if case.workload in ("spline", "co2", "gnss", "fit2p") else "MMD_AT_PLUS_A"
    return lambda: {"x": baselines.recipe(*problem, ordering)}


def _pass(case, problem):
    A, b = problem[:2]
    transpose = A.T
    x = transpose @ b
    warm_allocator()  # as `solve` does, or page faults would slow the unit

    def run():
        # As many as a solve takes. The best of single passes would catch only the quiet moments.
        for _ in range(PASSES):
            transpose @ (A @ x)
        return {"products": 2, "repeats": PASSES}

    return run


def _entrywise(case, problem):
    std_A = problem[0] != 0

    def run():
        report = tlse.solve(*problem, std_A=std_A).report
        return {"products": report.products, "checked": report.gradient_residual}

    return run


def _standard_errors(case, problem):
    solution = tlse.solve(*problem)
    some = np.arange(0, len(solution.x), len(solution.x) // 20)
    truth = tlse.standard_errors(solution, some, exact=True)
    return lambda: {"checked": float(relative_error(tlse.standard_errors(solution)[some], truth))}


def _noise(case, problem):
    *data, noise, truth = problem

    def run():
        solution = tlse.solve(*data, noise=noise())
        # The errors are as the model says, so σ² is χ² and x lies near the truth.
        freedom = solution.degrees_of_freedom
        assert abs(solution.sigma**2 - freedom) < 5 * (2 * freedom) ** 0.5
        assert relative_error(solution.x, truth) < 0.05
        return {"products": solution.report.products, "checked": solution.report.error}

    return run


def _diagnostics(case, problem):
    solution = tlse.solve(*problem)

    def run():
        found = tlse.diagnostics(solution)
        assert found.exact
        return {"checked": abs(found.redundancy.sum() / found.degrees_of_freedom - 1)}

    return run


def _least_squares(bounds, case, problem):
    return lambda: {"checked": tlse.solve(*problem, std_A=0, bounds=bounds).report.error}


def _nonnegative(solve, case, problem):
    return lambda: {"misfit": float(np.linalg.norm(problem[0] @ solve(*problem) - problem[1]))}


def _free_network(case, problem, **options):
    A, b = problem[:2]
    pin = None if options else scipy.sparse.eye_array(1, A.shape[1])

    def run():
        x = tlse.solve(A, b, pin, std_A=0, **options).x
        return {"misfit": float(np.linalg.norm(x if options else x - x.mean()))}

    return run


def _increasing(case, problem):
    def run():
        fit = tlse.fit_piecewise(*problem, shape="increasing")
        assert fit(problem[0][::7], 1).min() > -1e-9
        return {"checked": fit.solution.report.error}

    return run


def _complex(case, problem):
    """Each row and each unknown gets a phase, so x is the real one turned, and σ stays."""
    A, b, C, d = problem
    rng = np.random.default_rng(0)
    rows, unknowns, constraints = (np.exp(2j * np.pi * rng.random(k)) for k in (*A.shape, len(d)))
    A, C = (
        scipy.sparse.csr_array(M * left[:, None] * unknowns)
        for M, left in ((A, rows), (scipy.sparse.csr_array(C), constraints))
    )
    return lambda: {"x": (tlse.solve(A, rows * b, C, constraints * d).x * unknowns).real}


def _normwise_of_three(case, problem):
    A, b, C, d = problem
    rng = np.random.default_rng(0)
    X = np.linalg.norm(b) / np.linalg.norm(A.data) * rng.standard_normal((A.shape[1], 2))
    B = np.c_[b, A @ X + 1e-3 * b.std() * rng.standard_normal((len(b), 2))]
    solution = tlse.solve(A, B, C, np.c_[d, C @ X])
    return lambda: _summary({"of three": tlse.condition(solution)})


def _curve(fit, case, problem):
    """The spline's own points, fitted by least squares."""
    A, y = problem[:2]
    t, breaks = A.indices[::4] // 4 + A.data[1::4], np.arange(case.size + 1.0)
    return lambda: {"misfit": float(np.linalg.norm(fit(t, y, breaks)(t[::100]) - y[::100]))}


def _reading(read, case, problem):
    folder, A = tempfile.mkdtemp(), problem[0].copy()
    A.data = np.random.default_rng(0).standard_normal(A.nnz)
    scipy.io.mmwrite(f"{folder}/A.mtx", A)

    def run():
        return {"checked": abs(read(f"{folder}/A.mtx").data[:9] - A.data[:9]).max()}

    weakref.finalize(run, shutil.rmtree, folder)
    return run


def _with_pandas(path):
    import pandas

    return len(pandas.read_csv(path))


def _with_our_reader(path):
    return len(read_columns(path, ["y", "x", "z", "site"], [Meaning()] * 4).kept)


def _with_regress(path):
    return len(tlse.regress(path, "y", ["x", "z", "site"], std={"y": 1})._table.kept)


def _labelled_table(read, case, problem):
    """A column of 50 labels and three of numbers. A row in 17 has a blank."""
    import pandas

    (A, b, _, _), rng, folder = problem, np.random.default_rng(0), tempfile.mkdtemp()
    sites = rng.choice([f"site {i}" for i in range(50)], len(b))
    frame = pandas.DataFrame({"site": sites, "x": A[:, 0].round(4), "z": A[:, 1], "y": b.round(5)})
    for name in ("site", "x", "y"):
        frame.loc[rng.random(len(b)) < 0.02, name] = None
    frame.to_csv(path := f"{folder}/table.csv", index=False)

    def run():
        assert read(path) == len(b)
        return {}

    weakref.finalize(run, shutil.rmtree, folder)
    return run


def _table(fit, case, problem):
    """A CSV of four inputs and y, with the nine digits that an instrument might write."""
    folder, rng = tempfile.mkdtemp(), np.random.default_rng(0)
    true = problem[0][:, :4]
    table = np.c_[true, 1 + true @ [1, 2, 3, 4]] + 0.05 * rng.standard_normal((len(true), 5))
    np.savetxt(f"{folder}/t.csv", table, "%.9g", ",", header="p,q,r,s,y", comments="")

    def run():
        return {"slope": fit(f"{folder}/t.csv")[1]}

    weakref.finalize(run, shutil.rmtree, folder)
    return run


def _read_and_solve(path):
    import pandas  # here, so that it does not count in the memory of other cases

    table = pandas.read_csv(path).to_numpy()
    return tlse.solve(
        np.c_[np.ones(len(table)), table[:, :4]], table[:, 4], std_A=[0, 1, 1, 1, 1]
    ).x


TASKS = {
    **many.TASKS,
    **richer.TASKS,
    "read_and_solve": partial(_table, _read_and_solve),
    "regress": partial(_table, lambda path: tlse.regress(path, "y", [*"pqrs"]).solution.x),
    "read_csv": partial(_labelled_table, _with_pandas),
    "read_columns": partial(_labelled_table, _with_our_reader),
    "regress_labels": partial(_labelled_table, _with_regress),
    "mmread": partial(_reading, partial(scipy.io.mmread, spmatrix=False)),
    "read": partial(_reading, tlse.read),
    "entrywise": _entrywise,
    "clarabel": partial(_nonnegative, bounded.clarabel_nonnegative),
    "nonnegative": partial(_nonnegative, lambda *P: tlse.solve(*P, std_A=0, bounds=(0, None)).x),
    "equalities": partial(_least_squares, None),
    "slack": partial(_least_squares, (-100, 100)),
    "pinned": _free_network,
    "free": partial(_free_network, minimum_norm=True),
    "increasing": _increasing,
    "complex": _complex,
    "normwise_of_three": _normwise_of_three,
    "noise": _noise,
    "diagnostics": _diagnostics,
    "standard_errors": _standard_errors,
    "fit_piecewise": partial(_curve, tlse.fit_piecewise),
    "banded_spline": partial(_curve, baselines.banded_spline),
    "solve_all": _solve_all,
    "qdldl": partial(_peer, baselines.qdldl_recipe),
    "qdldl_least_squares": partial(_peer, baselines.qdldl_least_squares),
    "jacobi_recipe": partial(_peer, iterations.jacobi_recipe),
    "pyamg": partial(_peer, iterations.pyamg_recipe),
    "pyamg_with_modes": partial(_peer, iterations.pyamg_with_modes),
    "least_squares": partial(_solve, std_A=0),
    "line": _line,
    "odrpack": _odr,
    "solve": _solve,
    "jacobi": partial(_solve, preconditioner="jacobi"),
    "solve_normwise": _solve_normwise,
    **{kind: partial(_sensitivity, kinds=[kind]) for kind in KINDS},
    "mixed_upper": _mixed_upper,
    "mixed_bound": partial(_sensitivity, bounds=["mixed"]),
    "all_three": partial(_sensitivity, kinds=KINDS),
    "dense": _dense,
    "dense_compact": partial(_dense_normwise, baselines.compact),
    "dense_kronecker": partial(_dense_normwise, baselines.kronecker),
    "recipe": _recipe,
    "pass": _pass,
}
