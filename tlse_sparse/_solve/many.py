"""A stack of small problems at once: the kernel takes the ordinary ones, and `solve` the rest."""

from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, TLSEError
from .._base.errstate import quietly
from .._problem import inputs
from .._small.stack import Answers, Stack, solve_stack
from .._solution import Solution
from .._solutions import Solutions, refusal
from .answering import small_solution
from .posing import checked_settings
from .solve import DEFAULTS, solve


@quietly
def solve_many(
    A: Any,
    b: Any,
    C: Any = None,
    d: Any = None,
    *,
    std_A: Any = 1.0,
    std_b: Any = 1.0,
    weights: Any = None,
) -> Solutions:
    """Solve m small dense problems at once, each as `solve` would.

    Each gets the genericity check, the search for the lowest minimum and the error estimate. One
    that is refused, even for a NaN, is listed in `errors`, and does not affect the others.
    `standard_errors` takes the result, and gives an (m, n) array.

    Parameters
    ----------
    A, b : (m, q, n) and (m, q)
    C, d : (p, n) and (p,) for all problems, or (m, p, n) and (m, p)
        A 1-D C is one constraint, whose d may be a number or (m,).
    std_A, std_b : numbers, or (m, q, n) and (m, q)
        An axis may have length 1, but none may be left out: ``std_A=[[[0, 0.1]]]`` is by column.
    weights : (q,) or (m, q)
        A weight of 0 pads a short problem. The entries in such a row must still be finite.

    Raises
    ------
    InputError
        The arguments are not arrays of numbers, or their shapes don't match.

    Notes
    -----
    A problem takes a few times qn² operations in a compiled loop, on all cores. One that is nearly
    singular or nongeneric, complex, or in more than 100 unknowns, takes a call of `solve` instead.

    Examples
    --------
    >>> from tlse_sparse import standard_errors
    >>> A = [[[1, 0], [1, 1], [1, 2]], [[1, 0], [1, 0], [1, 0]]]
    >>> fits = solve_many(A, [[1, 3, 6], [1, 2, 3]], std_A=0)
    >>> fits.x.round(3).tolist(), standard_errors(fits)[0].round(3).tolist()
    ([[0.833, 2.5], [nan, nan]], [0.373, 0.289])
    >>> type(fits.errors[1]).__name__
    'NongenericError'
    """
    stack = _stack(A, b, C, d, std_A, std_b, weights)
    answers = solve_stack(stack)
    x = answers.x.astype(np.result_type(*stack))
    sigma, freedom, solved = answers.sigma.copy(), answers.degrees_of_freedom.copy(), answers.found
    general, errors = {}, {}
    for i in np.flatnonzero(~solved).tolist():
        try:
            general[i] = one = solve(**_arguments(stack, i))
            x[i], sigma[i], freedom[i], solved[i] = one.x, one.sigma, one.degrees_of_freedom, True
        except TLSEError as error:
            errors[i] = refusal(error)
    others = partial(_solution, stack, answers)
    return Solutions(x, sigma, freedom, solved, errors, answers.variances, general, others)


def _arguments(stack: Stack, i: int) -> dict[str, Any]:
    """Those of `solve`, for one problem."""
    own = {name: part[min(i, len(part) - 1)] for name, part in stack._asdict().items()}
    own |= {name: own[name][:, 0] for name in ("b", "std_b", "weights", "d")}
    return own if len(own["C"]) else own | {"C": None, "d": None}


def _solution(stack: Stack, answers: Answers, i: int) -> Solution:
    rank = stack.C.shape[1]
    return small_solution(checked_settings(DEFAULTS | _arguments(stack, i)), answers, i, rank)


def _array(value: Any, name: str, *, imaginary: bool = False) -> Array:
    """A NaN is kept, as it spoils only its own problem."""
    if type(value) is np.ndarray and value.dtype == float:
        return np.array(value, order="C")
    return np.array(inputs.array(value, name, gaps=True, imaginary=imaginary), order="C")


def _stack(A: Any, b: Any, C: Any, d: Any, std_A: Any, std_b: Any, weights: Any) -> Stack:
    A, b = _array(A, "A", imaginary=True), _array(b, "b", imaginary=True)
    if A.ndim != 3 or 0 in A.shape[1:]:
        raise InputError(f"A must be a stack of matrices, (m, q, n), but has shape {A.shape}")
    m, q, n = A.shape
    if b.shape != (m, q):
        raise InputError(f"b must have shape {(m, q)} to match A, but has {b.shape}")
    weights = _array(1.0 if weights is None else weights, "weights")
    weights = weights.reshape(1, -1) if weights.shape in ((q,), (1,)) else weights
    sizes = _size(std_A, "std_A", (m, q, n)), _size(std_b, "std_b", (m, q))
    return Stack(
        A, b[:, :, None], *sizes, _size(weights, "weights", (m, q)), *_constraints(C, d, m, n)
    )


def _size(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    size = _array(value, name)
    size = size.reshape([1] * len(shape)) if not size.ndim else size
    if size.ndim != len(shape) or any(
        own not in (1, whole) for own, whole in zip(size.shape, shape, strict=True)
    ):
        raise InputError(
            f"{name} must be a number or have all the axes of {shape}, any of which may be 1, "
            f"but has shape {size.shape}"
        )
    return size if size.ndim == 3 else size[:, :, None]


def _constraints(C: Any, d: Any, m: int, n: int) -> tuple[Array, Array]:
    none = C is None or (isinstance(C, list | tuple) and not C)
    given = np.zeros((0, n)) if none else _array(C, "C", imaginary=True)
    C = given.reshape((1,) * max(3 - given.ndim, 0) + given.shape)
    if C.ndim != 3 or not given.ndim or C.shape[2] != n or len(C) not in (1, m):
        raise InputError(f"C must have shape (p, {n}) or ({m}, p, {n}), but has {given.shape}")
    p = C.shape[1]
    d = np.zeros(p) if d is None else _array(d, "d", imaginary=True)
    if none and d.size:
        raise InputError("d was given without C")
    if d.shape not in ((p,), (1, p), (m, p), *[(), (m,)] * (p == 1)):
        raise InputError(f"d must have shape ({p},) or {(m, p)} to match C, but has {d.shape}")
    return C, d.reshape(d.size // p if p else 1, p, 1)
