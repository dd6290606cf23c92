"""Rows that C leaves with no error. They must hold exactly, and so join the constraints.

Such a row has an exact b, and each of its noisy entries multiplies an unknown that C fixes at 0.
In a power grid that is a line with no current.

1. Take a random x that is 0 where C fixes it at 0. The rows with no variance there are exact.
2. Move them from A to C. That may fix further unknowns, so repeat until none is found.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse

from ..._base.arrays import Array, Indices, Sparse, unit_vectors
from ..._base.errors import InconsistentConstraintsError, InputError, listed
from ..._base.probes import gaussian, stream
from ..._problem.noise.varying import RowLocal
from ..._rows.rows import Block
from ..._solver.work import Work


def _errorless(block: Block, x: Array) -> Indices:
    if not isinstance(block, RowLocal):
        return np.arange(0)
    return np.flatnonzero((block.variance(x)[:, 0] == 0) & (block.given != 0))


def _count(block: Block, x: Array) -> int:
    return len(_errorless(block, x))


def _equations(block: Block, x: Array) -> tuple[Indices, Sparse, Array]:
    rows = _errorless(block, x)
    if block.entries is None and len(rows):
        entries = scipy.sparse.csr_array((block.A.T @ unit_vectors(len(block.b), rows)).T)
    else:
        entries = block.stored[rows]
        entries.eliminate_zeros()
    return block.start + rows, entries, block.b[rows, 0]


def _without(block: RowLocal, x: Array) -> RowLocal:
    assert block.weights is not None
    kept = np.ones(len(block.b))
    kept[_errorless(block, x)] = 0.0
    return replace(block, given=block.given * kept, weights=kept * block.weights)


def with_exact_rows(work: Work) -> Work:
    """The same problem, with those rows moved from A to the end of C."""
    problem = work.problem
    if not (len(problem.d) and problem.rows.sum(_count, np.zeros((problem.n, 1)))):
        return work  # every b has an error
    generic = gaussian(stream(), problem.n)
    while True:
        x = generic * ~work.workspace.nullspace.zeros(problem.d)[:, None]
        if not problem.rows.sum(_count, x):
            return work
        rows, K, h = zip(*problem.model.rows.collect(_equations, x), strict=True)
        moved = np.concatenate([problem.exact_rows, *rows])
        ignored = problem.model.ignored + len(moved) - len(problem.exact_rows)
        model = problem.model._replace(rows=problem.model.rows.transform(_without, x))
        model = model._replace(ignored=ignored)
        problem = problem.constrained(scipy.sparse.vstack(K, format="csr"), np.concatenate(h))
        problem = replace(problem, model=model, exact_rows=moved)
        work = work.with_problem(problem)
        _require_consistent(work)


def _require_consistent(work: Work) -> None:
    problem, width = work.problem, work.problem.sides.width
    try:
        _ = work.workspace.nullspace
    except InconsistentConstraintsError as error:
        places = width * np.array(error.rows) - problem.given_constraints
        raise no_error_left(problem.exact_rows[places[places >= 0]] // width) from None


def no_error_left(rows: Indices) -> InputError:
    which = f"row {listed(rows)} of A (counted from 0)" if len(rows) else "a row"
    return InputError(
        f"{which} does not fit, and the constraints leave it no entry that may carry an error. "
        "Give it one in b, as by std_b; or if equal bounds fix an unknown at 0, put that in C"
    )
