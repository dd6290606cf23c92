"""The same call of `solve` again, with some arguments replaced."""

from contextlib import suppress
from typing import Any

from .._base.errors import InputError, TLSEError
from .._base.errstate import quietly
from .._problem import inputs
from .._problem.data import NAMES
from .._solution import Solution, call_of, minimum_of, unwrapped
from .._solver.work import Nearby
from .answering import announced, answer
from .posing import Posed, checked_settings, pose
from .solve import DEFAULTS, solve_from_scratch

_ERRORS = "std_A", "std_b", "weights", "noise"


@quietly
def update(solution: Solution, /, **changes: Any) -> Solution:
    """The result of the same call of `solve`, with these arguments replaced.

    It starts from the old x, and keeps the set-up that is still valid:

    ======================= ================================================================
    what changes            what is kept
    ======================= ================================================================
    b or d                  all: the copy of A, AᵀA, null(C) and the preconditioner
    values of A, or weights null(C), the ordering and the symbolic factor, or the multigrid
                            hierarchy for as long as it converges quickly
    C                       the copy of A, and AᵀA
    a penalty's strength    as for weights. One that is "auto" is chosen again
    ======================= ================================================================

    The answer passes the same checks as any other. If it can't, the problem is solved afresh. The
    old solution stays whole, and holds copies, so you may change your own arrays in place and pass
    them again. An array that you don't pass has its old values. An operator is not copied.

    Parameters
    ----------
    **changes
        Any arguments of `solve`, by name. One that equals the old is no change. A `noise` takes
        the place of the old `std_A` and `std_b`.

    Raises
    ------
    InputError, InconsistentConstraintsError, NongenericError, ConvergenceError
        As `solve` would.

    Notes
    -----
    With a factor, a new b costs a few solves with it and two or three passes over A. Where a large
    nonconvex problem has several minima, and none is proved the lowest, this one is near the old x.
    A loss or a scatter keeps the set-up, but starts again from least squares. A small dense problem
    has no set-up to keep.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> first = solve([[1, 0], [1, 1], [1, 2], [1, 3]], [1, 3, 5, 9], std_A=0)
    >>> update(first, weights=[1, 1, 1, 0]).x.round(9).tolist()
    [1.0, 2.0]
    """
    return announced(_updated(unwrapped(solution), changes))


def _updated(solution: Solution, changes: dict[str, Any]) -> Solution:
    call = call_of(solution)
    if unknown := sorted(set(changes) - set(call.arguments) - set(NAMES)):
        raise InputError(f"{unknown[0]!r} is no argument of solve")
    if changes.get("noise") is not None:
        changes = {name: DEFAULTS[name] for name in ("std_A", "std_b")} | changes
    arguments = checked_settings(call.arguments | changes)
    if call.checked is None:  # a small problem, which has no set-up
        return solve_from_scratch(arguments)

    def stays(*names: str) -> bool:
        given = (name for name in names if name in changes)
        return all(inputs.are_equal(arguments[name], call.arguments[name]) for name in given)

    posed = pose(arguments, call.checked, changed=changes, same_errors=stays(*_ERRORS))
    with suppress(TLSEError):  # so that only a fresh solve refuses
        if stays("penalty"):
            _mark_same_rows(posed, solution)
        return _resumed(posed, solution, stays("preconditioner", "method"))
    return answer(posed)


def _mark_same_rows(posed: Posed, solution: Solution) -> None:
    """The rows above one fixed penalty have the same J if the stated ones do."""
    old, new, problem = call_of(solution), posed.call, posed.problem
    if not (problem.penalty and problem.penalty.origin == "given" and old.checked and new.checked):
        return
    last = minimum_of(solution).problem
    revised = old.arguments["scatter"] or old.arguments["loss"] or last.model.revised
    same = old.checked.problem.rows.origin is new.checked.problem.rows.origin
    if same and not (revised or len(last.exact_rows)):
        problem.rows.like(last.rows)


def _resumed(posed: Posed, solution: Solution, same_route: bool) -> Solution:
    old = minimum_of(solution)
    alike = posed.problem.sides == old.problem.sides and posed.problem.n == old.problem.n
    alike = alike and posed.problem.widened() is posed.problem
    nearby = Nearby(old.X, old.model.largest, old.face, -old.any_multipliers, old.problem.d)
    return answer(posed, old.set_up if same_route else None, nearby if alike else None)
