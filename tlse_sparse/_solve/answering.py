"""Steps 2 to 4 of a solve: choose the objective, minimise it and check that, and report."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import FitWarning, warn
from .._base.errstate import quietly
from .._base.failures import Exhausted, FellShort, RouteFailed
from .._base.monitor import Monitor
from .._inequalities.active_set import minimize_within
from .._objectives import objective_of
from .._paper_methods.nongeneric import minimize_norm
from .._problem import inputs
from .._problem.call import Call
from .._problem.combinations import require_supported
from .._problem.polytope import Polytope
from .._revisions.fitting import minimize_revised
from .._small.stack import Answers
from .._solution import Known, Solution, solution_of
from .._solver.acceptance import minimize
from .._solver.minimum import Minimum
from .._solver.set_up import SetUp
from .._solver.work import DEFAULT, Method, Nearby, Work, not_converged
from .._solver.workspace import Workspace
from .._statistics.cautions import cautions
from .posing import Posed, pose


def answer(posed: Posed, set_up: SetUp | None = None, nearby: Nearby | None = None) -> Solution:
    """Steps 2 to 4, with the set-up and the answer of an earlier solve if there is one."""
    monitor = Monitor(posed.call.arguments["callback"], [])
    minimum = _found(posed, monitor, set_up, nearby)

    # 4. Report.
    return _with_warnings(solution_of(minimum, monitor, posed.call, posed.counted))


def _with_warnings(solution: Solution) -> Solution:
    vars(solution)["warnings"] = cautions(solution)  # `replace` would compute what is deferred
    return solution


def announced(solution: Solution) -> Solution:
    for sentence in solution.warnings:
        warn(sentence, FitWarning)
    return solution


def _found(posed: Posed, monitor: Monitor, set_up: SetUp | None, nearby: Nearby | None) -> Minimum:
    # 2. Choose the objective, and give it a workspace.
    arguments, given = posed.call.arguments, posed.problem
    problem = given.widened()  # itself, but for several complex right-hand sides
    problem = problem if set_up is None else set_up.in_own_scale(problem)
    workspace = Workspace(problem, posed.preconditioner, monitor, arguments["maxiter"], set_up)
    rng = inputs.generator(arguments["rng"])
    work = Work(objective_of(problem), workspace, arguments["rtol"], rng, posed.start, nearby)

    # 3. Minimise and check, and do so again if the error model depends on the answer.
    find = partial(_minimum, posed.method, posed.polytope, arguments["minimum_norm"])
    try:
        minimum = minimize_revised(find, work, arguments["scatter"], arguments["loss"])
    except (RouteFailed, Exhausted, FellShort) as failure:
        raise not_converged(work, failure, posed.method) from None
    return minimum if problem.k == given.k else minimum.narrowed(given)


def _minimum(method: Method, polytope: Polytope | None, minimum_norm: bool, work: Work) -> Minimum:
    """One checked minimum of one objective."""
    # A revision may have made the sizes inseparable.
    paper = method is not DEFAULT
    require_supported(work.problem.features | {"a method of the paper": paper}, method.name)
    work = work.objective.prepared(work)
    if polytope is not None:
        return minimize_within(work, polytope)
    return minimize_norm(work, method) if minimum_norm else minimize(work, method)


def small_solution(arguments: dict[str, Any], answers: Answers, i: int, rank: int) -> Solution:
    """The kernel's answer to one problem of a stack, whose `arguments` must be our own."""
    x, sigma, call = answers.x[i].copy(), float(answers.sigma[i]), Call(arguments)
    report = answers.report(i, rank)
    known = Known(int(answers.degrees_of_freedom[i]), answers.variances[i])
    minimum: Any = partial(_minimum_at, call, x, sigma, report.minimum == "global")
    return _with_warnings(Solution(x, sigma, report, minimum, (), call, known))


@quietly
def _minimum_at(call: Call, x: Array, sigma: float, lowest: bool) -> Minimum:
    """The general solver's record of an answer that is known."""
    posed = pose(call.arguments | {"x0": x, "callback": None, "rtol": None})
    nearby = Nearby(np.array(x)[:, None], sigma, None)
    return replace(_found(posed, Monitor(), None, nearby), lowest=lowest)
