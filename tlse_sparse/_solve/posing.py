"""Step 1 of a solve: check the arguments, and keep copies of them."""

from collections.abc import Collection
from typing import Any, NamedTuple

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.memory import warm_allocator
from .._paper_methods.closed_form import ClosedForm
from .._paper_methods.inverse_iteration import InverseIteration
from .._paper_methods.nystrom import Nystrom
from .._paper_methods.pencil import Pencil
from .._paper_methods.qr_svd import QRSVD
from .._problem import inputs
from .._problem.call import Call, copies, noise_of
from .._problem.combinations import Feature, require_supported
from .._problem.data import NAMES as DATA
from .._problem.data import checked_data
from .._problem.labels import LIKE_X
from .._problem.polytope import Polytope, make_polytope
from .._problem.problem import Checked, Problem, make_problem
from .._problem.real_form import given_matrix, real_matrix
from .._revisions.loss import LAWS
from .._rows.rows import readable
from .._saddle.planner.catalogue import NAMES
from .._solver.work import DEFAULT, Method

METHODS = {
    method.name: method
    for method in (DEFAULT, QRSVD(), ClosedForm(), Pencil(), InverseIteration(), Nystrom())
}


def checked_settings(arguments: dict[str, Any]) -> dict[str, Any]:
    """With those checked that don't depend on the data. A generator gives one seed, for good."""
    method, rtol, maxiter = arguments["method"], arguments["rtol"], arguments["maxiter"]
    if not isinstance(method, Method):
        inputs.choice(method, "method", METHODS)
    absolute, loss = arguments["absolute"], arguments["loss"]
    return arguments | {
        "absolute": inputs.optional_flag(absolute, "absolute"),
        "scatter": inputs.flag(arguments["scatter"], "scatter"),
        "minimum_norm": bool(inputs.optional_flag(arguments["minimum_norm"], "minimum_norm")),
        "loss": None if loss is None else inputs.choice(loss, "loss", LAWS),
        "rtol": None if rtol is None else inputs.number(rtol, "rtol", 0, 1),
        "maxiter": None if maxiter is None else inputs.count(maxiter, "maxiter"),
        "callback": inputs.callback(arguments["callback"]),
        "rng": inputs.seed(arguments["rng"]),
    }


class Posed(NamedTuple):
    """A call whose arguments have all been checked."""

    call: Call
    problem: Problem
    method: Method
    preconditioner: Any
    start: Array | None
    polytope: Polytope | None
    counted: int  # the products that an operator had made before this call


def pose(
    arguments: dict[str, Any],
    earlier: Checked | None = None,
    *,
    changed: Collection[str] = (),
    same_errors: bool = False,
) -> Posed:
    """Step 1: validate. An `earlier` call gives the arguments that have not `changed`."""
    warm_allocator()
    method, old = arguments["method"], None if earlier is None else earlier.data
    method = method if isinstance(method, Method) else METHODS[method]
    counted = 0 if earlier is None or "A" in changed else earlier.problem.rows.tally() or 0
    noise = noise_of(arguments)
    data = checked_data({name: arguments[name] for name in DATA if name in arguments}, old)
    stated = make_problem(data, noise, earlier, same_errors)
    problem = stated.penalised(arguments["penalty"])
    preconditioner = _preconditioner(arguments["preconditioner"], problem, method)
    start, limits = (
        _start(arguments["x0"], problem),
        (arguments["bounds"], arguments["inequalities"]),
    )
    limited = any(limit is not None for limit in limits)
    features: dict[Feature, object] = {
        "inequalities": limited,
        "scatter or loss": arguments["scatter"] or arguments["loss"],
        "minimum_norm": arguments["minimum_norm"],
        "a method of the paper": method is not DEFAULT,
        "a method for one right-hand side": not method.several,
    }
    require_supported(problem.features | features, method.name)
    polytope = make_polytope(*limits, problem) if limited else None
    settings = {name: value for name, value in arguments.items() if name not in DATA}
    settings |= copies(
        {name: settings[name] for name in settings if not earlier or name in changed}
    )
    return Posed(
        Call(settings, Checked(data, stated)),
        problem,
        method,
        preconditioner,
        start,
        polytope,
        counted,
    )


def _preconditioner(given: Any, problem: Problem, method: Method) -> Any:
    if isinstance(given, str) or given is None:
        name = inputs.choice(given, "preconditioner", NAMES)
        if name in ("cholesky", "qr", "amg") and not readable(problem.rows):
            raise InputError(
                f"preconditioner={name!r} needs the entries of A, and this operator is too large "
                "to read. Pass A as a sparse matrix, or use 'auto', 'jacobi', 'none' or an operator"
            )
        return method.preconditioner if name == "auto" and problem.rows.entries else name
    n, real = problem.n // problem.sides.width, problem.sides.width == 1
    M = inputs.matrix(given, "preconditioner") if real else given_matrix(given, "preconditioner")
    if tuple(M.shape) != (n, n):
        raise InputError(f"preconditioner must have shape {(n, n)}, not {M.shape}")
    return M if real else real_matrix(M, "preconditioner")


def _start(x0: Any, problem: Problem) -> Array | None:
    if x0 is None:
        return None
    sides = problem.sides
    start = inputs.array(x0, "x0", imaginary=sides.width > 1)
    shape = problem.n // sides.width, problem.k
    if start.shape != shape and not (problem.k == 1 and start.ndim < 2 and start.size == shape[0]):
        wanted = shape[:1] if problem.vector else shape
        raise InputError(f"x0 must have the shape of x, {wanted}, not {start.shape}")
    problem.labels.matched("x0", x0, LIKE_X)
    return sides.reals(start.reshape(shape))
