"""Jobs that solve many times: their problems, our tasks, and the peers'."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import tlse_sparse as tlse

from . import baselines

STEPS = 100


def french(data):
    """DC state estimation, with a meter on each line and each bus that has a load or a plant."""
    case = np.load(data / "raw" / "case6515rte.npz")
    bus, plants, lines = case["bus"], case["gen"], case["branch"]
    lines, order = lines[lines[:, 10] > 0], np.argsort(bus[:, 0])
    ends = order[np.searchsorted(bus[:, 0], lines[:, :2], sorter=order)]
    parts = np.tile([1.0, -1.0], len(ends)), ends.ravel(), 2 * np.arange(len(ends) + 1)
    incidence = scipy.sparse.csr_array(parts, shape=(len(ends), len(bus)))
    flows = scipy.sparse.diags_array(1 / lines[:, 3]) @ incidence
    injections = (incidence.T @ flows).tocsr()
    busy = (bus[:, 2] != 0) | np.isin(bus[:, 0], plants[plants[:, 7] > 0, 0])
    reference = scipy.sparse.eye_array(len(bus), format="csr")[bus[:, 1] == 3][:1]
    A = scipy.sparse.vstack([flows, injections[busy]], format="csr")
    C = scipy.sparse.vstack([injections[~busy], reference], format="csr")
    # The nearest angles for which no power is lost, as the DC model has it.
    rng, angles = np.random.default_rng(0), tlse.solve(A, A @ np.radians(bus[:, 8]), C, std_A=0).x
    B = A @ angles * rng.uniform(0.9, 1.1, (STEPS + 1, 1))
    return A, B + 0.01 * rng.standard_normal(B.shape), C, np.zeros(C.shape[0])


def lines(m):
    rng, t = np.random.default_rng(0), np.linspace(0, 10, 12)
    std_t, std_y = rng.uniform(0.1, 0.3, (2, m, 12))
    y = rng.normal(1, 1, (m, 1)) + rng.normal(2, 1, (m, 1)) * t + rng.normal(0, std_y)
    return t + rng.normal(0, std_t), y, std_t, std_y


def stack(m):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, 20, 3))
    b = np.einsum("mqn,mn->mq", A, rng.standard_normal((m, 3)))
    return tuple(part + 0.1 * rng.standard_normal(part.shape) for part in (A, b))


def factors(q):
    """Two crossed factors, with 10 and 200 rows for each level, and one noisy input."""
    rng = np.random.default_rng(0)
    f, g, x = rng.integers(q // 10, size=q), rng.integers(q // 200, size=q), rng.normal(size=q)
    y = 2 * x + rng.normal(size=q // 10)[f] + rng.normal(size=q // 200)[g]
    return x + rng.normal(0, 0.1, q), y + rng.normal(0, 0.1, q), f, g


PROBLEMS = {"lines": lines, "stack": stack, "factors": factors}


def _misfit(A, x, b):
    return {"misfit": float(np.linalg.norm(A @ x - b))}


def _steps(case, problem):
    A, B, C, d = problem

    def run():
        solution = tlse.solve(A, B[0], C, d, std_A=0)
        for b in B[1:]:
            solution = tlse.update(solution, b=b)
        return _misfit(A, solution.x, B[-1])

    return run


def _splu_steps(case, problem):
    A, B, C, d = problem

    def run():
        transpose = A.T.tocsr()
        saddle = scipy.sparse.block_array([[transpose @ A, C.T], [C, None]], format="csc")
        factor = scipy.sparse.linalg.splu(saddle)
        for b in B[1:]:
            x = factor.solve(np.append(transpose @ b, d))[: A.shape[1]]
        return {"rough_misfit": _misfit(A, x, B[-1])["misfit"]}

    return run


def _changes(name, A, b):
    """New measurements, with a tenth of the error that the old ones have."""
    rng = np.random.default_rng(1)
    if name == "zero_weights":
        return {"weights": 1.0 - np.isin(np.arange(len(b)), rng.choice(len(b), 100, replace=False))}
    changes = {"b": b + 1e-3 * b.std() * rng.standard_normal(len(b))}
    if name == "new_values":
        changes["A"] = A.copy()
        changes["A"].data *= 1 + 1e-3 * rng.standard_normal(A.nnz)
    return changes


def _update(case, problem):
    first, changes = tlse.solve(*problem), _changes(case.task, *problem[:2])
    fresh = tlse.solve(**dict(zip("AbCd", problem, strict=True)) | changes).x

    def run():
        x = tlse.update(first, **changes).x
        return {"checked": float(np.linalg.norm(x - fresh) / np.linalg.norm(fresh))}

    return run


def _slopes(slopes, errors):
    return {"slope": float(np.mean(slopes)), "spread": float(np.mean(errors))}


def _odr_loop(case, problem):
    def run():
        fits = np.array([baselines.odr_line(*one) for one in zip(*problem, strict=True)])
        return _slopes(*fits[:, :, 1].T)

    return run


def _many_lines(case, problem):
    t, y, std_t, std_y = problem

    def run():
        A, std_A = np.stack([np.ones_like(t), t], 2), np.stack([np.zeros_like(t), std_t], 2)
        fits = tlse.solve_many(A, y, std_A=std_A, std_b=std_y)
        return _slopes(fits.x[:, 1], tlse.standard_errors(fits)[:, 1])

    return run


def _by_group(case, problem):
    table = dict(zip(("t", "y", "st", "sy"), (part.ravel() for part in problem), strict=True))
    table["sample"] = np.repeat(np.arange(case.size), 12)

    def run():
        found = tlse.regress(table, "y", "t", std={"t": "st", "y": "sy"}, by="sample").table()
        return _slopes(found["value"][1::2], found["standard_error"][1::2])

    return run


def _svd_stack(case, problem):
    def run():
        v = np.linalg.svd(np.dstack(problem), full_matrices=False)[2][:, -1]
        return {"slope": float(np.abs(v[:, :-1] / v[:, -1:]).mean())}

    return run


def _many(case, problem):
    return lambda: {"slope": float(np.abs(tlse.solve_many(*problem).x).mean())}


def _regression(problem):
    table = dict(zip("xyfg", problem, strict=True))
    return tlse.regress(table, "y", "x", factors=["f", "g"], std={"x": 0.1, "y": 0.1})


def _fit(case, problem):
    return lambda: {"slope": _regression(problem).solution.x[1]}


def _one_error(case, problem):
    fit = _regression(problem)
    return lambda: {"spread": fit.standard_error("x")}


def _summary(case, problem):
    fit = _regression(problem)
    return lambda: {"lines": fit.summary().count("\n")}


TASKS = {
    "steps": _steps,
    "splu_steps": _splu_steps,
    **dict.fromkeys(("new_b", "new_values", "zero_weights"), _update),
    "odrpack_loop": _odr_loop,
    "many_lines": _many_lines,
    "by_group": _by_group,
    "svd_stack": _svd_stack,
    "many": _many,
    "fit": _fit,
    "one_error": _one_error,
    "summary": _summary,
}
