"""Condition numbers and the paper's upper bounds for them.

Each function validates its arguments into a `Request`, and hands that to `normwise` (Lanczos)
or to `mixed` (absolute row sums).
"""

from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse

from .._base.arrays import Matrix
from .._base.errors import InputError
from .._base.errstate import quietly
from .._base.monitor import Callback
from .._base.probes import stream
from .._problem import inputs
from .._problem.labels import LIKE_A, LIKE_C
from .._problem.matrix_free import Operator
from .._problem.noise.shared import Shared
from .._problem.problem import Above, Problem
from .._solution import Estimate, Solution
from .cauchy import PROBES
from .mixed import mixed
from .normwise import normwise, normwise_bound
from .request import Request, estimate, make_request
from .responses import Responses
from .sensitivities import Sensitivities
from .structured import IMPLIED, Measured

Kind: TypeAlias = Literal["normwise", "mixed", "componentwise"]
KINDS: tuple[Kind, ...] = ("normwise", "mixed", "componentwise")
# abs_A is refused if its product y with a positive vector has min(y) < −this · max|y|. That is
# beyond the rounding of single precision.
_NEGATIVE = 1e-6


@quietly
def condition(
    solution: Solution,
    kind: Kind = "normwise",
    *,
    alpha: float = 1.0,
    beta: float = 1.0,
    components: Any = None,
    perturb: Any = "AbCd",
    structure: Shared | None = None,
    exact: bool | None = None,
    upper: bool = False,
    rtol: float = 1e-2,
    rng: int | np.random.Generator | None = 0,
    callback: Callback | None = None,
) -> Estimate:
    """The relative condition number: the most that x moves for each unit of change in the data.

    With L = [C; A], h = [d; b] and g = |K_{L,h}| vec([|L| |h|]):

    =============== ========================= ====================================
    kind            formula                   the data change by at most ε
    =============== ========================= ====================================
    "normwise"      ‖Z‖₂ ‖[αL βh]‖_F / ‖x‖    in the norm ‖[αL βh]‖_F
    "mixed"         ‖g‖_∞ / ‖x‖_∞             in each entry, so that zeros stay 0
    "componentwise" ‖g / |x|‖_∞               likewise; each x_i is judged alone
    =============== ========================= ====================================

    Parameters
    ----------
    alpha, beta
        The weights of L and of h in the normwise number.
    components
        Indices, a mask or a slice. Only these components of x, or rows of X, are judged. An X is
        measured as the vector of its entries, and complex data move within discs.
    perturb
        The parts of the data that change, such as "Ab", or how much each does relative to ε, such
        as ``{"A": 1, "b": 10}``. The others are exact, and are left out of ‖[αL βh]‖_F.
    structure
        A `noise.Shared` with its `values` p. Only those measurements change, by Δx = MΔp. The
        numbers are then ‖M‖₂‖p‖/‖x‖, and the other two with g = |M||p|. The solution may come from
        any error model.
    exact
        True computes the number to rounding, and False estimates it, unless the problem is tiny.
        None is exact where that is cheap.
    upper
        Give an estimate of the mixed or componentwise number a finite `upper`, and a better value,
        for 50 to 300 solves. Without it that end is infinite. A normwise one is always finite.
    rtol
        The goal for an estimate's `value`.
    rng
        A seed or a Generator. The same call gives the same result.
    callback
        Called with a `Progress` after each inner iteration.

    Raises
    ------
    InputError
        An argument can't be used, or the mixed or componentwise number of an operator is asked
        for. `condition_bound` covers those.
    ConvergenceError
        An inner solve fell short, or the rows differ so much in weight that rounding would prevail.

    Notes
    -----
    The error model is held fixed: its sizes, any scatter, and the weights that a loss gave. So is
    a penalty, with its strength.
    An estimate takes tens of saddle-point solves, with the solution's own factors. The exact mixed
    and componentwise numbers share one solve and one pass over L for each component, and may build
    a better factor for that. An estimate of those two is a lower bound, and its `upper` is
    commonly 2 to 4 times as large. The normwise `upper` may lie 12 times `rtol` above the value.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> A = [[1, 0, 2], [0, 1, 1], [2, 1, 0], [1, 3, 1], [1, 1, 1], [3, 0, 1]]
    >>> solution = solve(A, [7, 5, 4, 11, 6, 5], C=[1, 1, 1], d=6)
    >>> print(condition(solution), condition(solution, "mixed"))
    15.3125 6.21071
    """
    inputs.choice(kind, "kind", KINDS)
    alpha, beta = inputs.number(alpha, "alpha"), inputs.number(beta, "beta")
    request = make_request(solution, components, perturb, exact, rtol, rng, callback)
    probes = PROBES * inputs.flag(upper, "upper")
    if structure is not None and (alpha, beta) != (1, 1):
        raise InputError(IMPLIED)
    if kind != "normwise":
        return mixed(responses(request, structure, kind), kind, probes)
    if structure is not None:
        return estimate(request, Measured(request, structure).normwise)
    return estimate(request, lambda: normwise(request, alpha, beta))


@quietly
def condition_bound(
    solution: Solution,
    kind: Kind = "normwise",
    *,
    alpha: float = 1.0,
    beta: float = 1.0,
    components: Any = None,
    perturb: Any = "AbCd",
    split: bool = False,
    abs_A: Any = None,
    abs_C: Any = None,
    exact: bool | None = None,
    upper: bool = True,
    rtol: float = 1e-2,
    rng: int | np.random.Generator | None = 0,
    callback: Callback | None = None,
) -> Estimate:
    """Liu and Jia's upper bound for a condition number. Of an estimate, only `upper` is a bound.

    The normwise bound is s(‖x‖‖H₁‖₂/β + ‖t‖‖𝒦‖₂/α), where s is ‖[αL βh]‖_F/‖x‖ times
    √(max(1, β²/α² + 1/‖x‖²) + β/α). The other two put g^U = |H₁|(|L||x| + |h|) + |𝒦||L|ᵀ|t| in
    place of g, and need products only. Arguments, failures and costs are those of `condition`.

    Parameters
    ----------
    split
        Give the second, looser normwise bound of Theorem 4.2, which splits ‖H₁‖₂ into ‖C_A†‖₂,
        ‖𝒦Aᵀ‖₂ and ‖𝒦‖₂.
    abs_A, abs_C
        |A| and |C|, the operators of the entries' magnitudes. The mixed and componentwise bounds
        need them for an A or a C that was given as an operator.

    Examples
    --------
    >>> from tlse_sparse import solve
    >>> A = [[1, 0, 2], [0, 1, 1], [2, 1, 0], [1, 3, 1], [1, 1, 1], [3, 0, 1]]
    >>> print(condition_bound(solve(A, [7, 5, 4, 11, 6, 5], C=[1, 1, 1], d=6), "mixed"))
    6.53631
    """
    inputs.choice(kind, "kind", KINDS)
    alpha, beta = inputs.number(alpha, "alpha"), inputs.number(beta, "beta")
    request = make_request(solution, components, perturb, exact, rtol, rng, callback)
    probes = PROBES * inputs.flag(upper, "upper")
    if kind == "normwise":
        return estimate(request, lambda: normwise_bound(request, alpha, beta, split), bound=True)
    if split:
        raise InputError("split=True selects the second normwise bound, and no other kind")
    problem = request.at.problem
    problem.labels.matched("abs_A", abs_A, LIKE_A).matched("abs_C", abs_C, LIKE_C)
    of_C = _magnitudes(request, "C", abs_C, (problem.given_constraints, problem.n))
    of_A = _magnitudes(request, "A", abs_A, problem.model.rows.shape)
    return mixed(
        Sensitivities(request, (of_A, _with_active(of_C, problem))), kind, probes, bound=True
    )


def responses(request: Request, structure: Shared | None, kind: str) -> Responses:
    """The operator whose absolute row sums are g."""
    if structure is not None:
        return Measured(request, structure)
    require_entries(request, kind)
    return Sensitivities(request)


def require_entries(request: Request, kind: str) -> None:
    if missing := _operators(request):
        raise InputError(
            f"the {kind} number needs the entries of {' and '.join(missing)}, given here without "
            f"them. The normwise number needs none, and condition_bound(solution, {kind!r}, "
            f"{', '.join(f'abs_{name}=…' for name in missing)}) bounds this one"
        )


def _operators(request: Request) -> list[str]:
    """Which of A and C are perturbed, but have no stored entries."""
    problem, perturb = request.at.problem, request.perturb
    free_A = problem.model.rows.entries is None and perturb.A
    free_C = not scipy.sparse.issparse(problem.C) and perturb.C and len(problem.d)
    return ["A"] * bool(free_A) + ["C"] * bool(free_C)


def _with_active(abs_C: Matrix | None, problem: Problem) -> Matrix | None:
    """|C|, stacked on the magnitudes of the active bounds and inequalities if it lacks them."""
    if abs_C is None or abs_C.shape[0] * problem.sides.width == len(problem.d):
        return abs_C
    return Operator(Above(abs_C, abs(problem.C.operator.bottom)), "abs_C")


def _magnitudes(request: Request, name: str, given: Any, shape: tuple[int, int]) -> Matrix | None:
    """The caller's |A| or |C|, where no entries are stored."""
    needed, width = name in _operators(request), request.at.sides.width
    shape = shape[0] // width, shape[1] // width
    if given is None:
        if needed:
            raise InputError(
                f"{name} is an operator, so this bound needs abs_{name}, the operator of the "
                "magnitudes of its entries. The normwise number and bound need none"
            )
        return None
    matrix = inputs.matrix(given, f"abs_{name}", one_row=True)
    if name == "C" and matrix.shape == (len(request.at.problem.d) // width, shape[1]):
        shape = matrix.shape  # it has the active rows too
    if matrix.shape != shape:
        raise InputError(f"abs_{name} must have the shape of {name}, {shape}, not {matrix.shape}")
    if not needed:
        return None
    image = matrix @ stream().random(shape[1])
    if image.min() < -_NEGATIVE * np.abs(image).max():
        raise InputError(f"abs_{name} has negative entries: it must hold the magnitudes of {name}")
    return matrix
