"""Newton's method with residuals in doubled precision, which finds the true error of x.

In working precision the optimality conditions can vanish at a wrong x, because their own rounding
hides the misfit. Here x, Ax − b, Cx − d and Aᵀu + Cᵀλ are carried in doubled precision, so each
step is the true error to within the accuracy of a solve. What can't be doubled (the weights, σ and
the products of an operator) is rounded afresh in each pass, so that the steps show its noise too.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse
from numpy.random import Generator

from .._base.arrays import EPS, TINY, Array, Matrix, combine, inner, multiply, norm
from .._base.probes import stream
from .._linalg.doubled import DoubleDouble, doubled_product
from .._rows.rows import Block
from .._saddle.refined import with_readable_entries
from .._saddle.system import CertifiedSystem, KKTSystem
from .objective import LocalModel

_PASSES = 40  # at the slowest rate that counts as progress, these gain twelve digits
_PROGRESS = 0.5  # a step makes progress if ‖step‖ < this · ‖earlier step‖
_WINDOW = 4  # steps. So many line up by chance in one run of a thousand
_SOLVE = 1e-8  # ‖error‖_H ≤ this · ‖step‖_H, as the weakest direction may weigh √ε of the rest


@dataclass(frozen=True)
class Refined:
    model: LocalModel  # its gradient has lost the part that the multipliers explain
    mu: Array  # that part is Cᵀμ
    step: Array  # as large as the error that is left
    X: DoubleDouble
    moved: float  # ‖J step‖, for the last step. The gradient and μ are those before it


def _product(A: Matrix, V: Array, rng: Generator, *, transposed: bool = False) -> DoubleDouble:
    """In doubled precision; or for an operator, with its rounding drawn afresh."""
    if scipy.sparse.issparse(A):
        return doubled_product(A, V, transposed=transposed)
    stretch = rng.uniform(1, 2)
    return DoubleDouble.of(multiply(A.T if transposed else A, stretch * V) / stretch)


def _misfit(A: Matrix, b: Array, X: DoubleDouble, rng: Generator) -> Array:
    return (_product(A, X.high, rng) + -b + multiply(A, X.low)).rounded()


def accurate_residual(block: Block, X: DoubleDouble) -> Array:
    """AX − b, right to its own last digit where A has entries."""
    return _misfit(block.stored, block.b, X, block.random(0))


def _terms(block: Block, X: DoubleDouble, W: Array, seed: int) -> tuple[DoubleDouble, Array, Any]:
    """AᵀU, RᵀU and the gradient term of weights that vary, for R = (AX − b)W and U = ΩᵀΩR."""
    rng = block.random(seed)
    R: Array = _misfit(block.stored, block.b, X, rng) @ W
    block = block.at(X.high, R.copy())
    U = block.apply_precision(R) * (1 + EPS * rng.integers(-1, 2, (len(R), 1)))
    return _product(block.stored, U, rng, transposed=True), inner(R, U), block.gradient_term()


def _reduced(system: KKTSystem, G: DoubleDouble, rng: Generator) -> tuple[Array, Array]:
    """G − Cᵀμ and μ. A projection alone would err by ε times the condition of C, times all of G."""
    space = system.nullspace
    mu, left, before = np.zeros((space.C.shape[0], G.high.shape[1])), G.rounded(), np.inf
    for _ in range(_PASSES if space.binding else 0):
        more = space.multipliers(left)
        if not 0 < (size := norm(space.row_norms[:, None] * more)) < _PROGRESS * before:
            break
        G += _product(space.C, -more, rng, transposed=True)
        mu, left, before = mu + more, G.rounded(), size
        if space.condition * size <= norm(left / space.scale[:, None]):  # the rest is harmless
            break
    return left, mu


def refine(system: CertifiedSystem, model: LocalModel, goal: float) -> Refined:
    """Step until the relative error is below `goal`, or no longer falls."""
    problem = model.problem
    rows, space, rng = with_readable_entries(problem.rows), system.nullspace, stream()
    X, W, D = DoubleDouble.of(model.X), model.W, problem.D[:, None]
    steps: list[Array] = []

    for count in range(_PASSES):
        AtU, RtR, term = rows.sum(_terms, X, W, count)
        system.monitor.products += 4 * problem.k
        # σ² and the gradient, as in the quotient. With D = 0 this serves every objective.
        Y, jitter = combine(X.high, W), 1 + (-1) ** count * EPS
        noisy = np.outer(model.rho > 0, model.rho > 0)
        squares = np.linalg.pinv(noisy * (inner(Y, D * Y) + problem.D_b * W.T @ W), rtol=0.0)
        squares = squares @ (noisy * RtR)
        G, mu = _reduced(system, AtU + -jitter * (term + combine(D * Y, squares)), rng)
        model = replace(model, sigmas=np.sqrt(np.abs(squares.diagonal())), gradient=G)

        step = -space.lift(_misfit(space.C, problem.d, X, rng))
        if step.any():
            G = G + model.multiply(system, combine(step, W))
        unit = max(norm(G / system.column_norms[:, None]), TINY)  # or the energy may underflow
        run = model.solve(system, G / unit, lambda run: run.within(_SOLVE))
        step -= unit * combine(run.Y, np.linalg.inv(W))
        X = (X + step).normalized()
        model = replace(model, X=X.high)
        steps, last = [*steps, step][-_WINDOW:], unit * norm(np.sqrt(run.energy))
        # Large columns make small components count, so both norms must be done.
        done = norm(step) <= goal * norm(X.high)
        if done and norm(system.size(step)) <= goal * norm(system.size(X.high)):
            return Refined(model, mu, step, X, last)
        if len(steps) == _WINDOW and not norm(step) < _PROGRESS * min(map(norm, steps[:2])):
            break
    return Refined(model, mu, _still_to_come(steps), X, last)


def _still_to_come(steps: list[Array]) -> Array:
    """The largest of steps that are noise, or the sum of all steps that would follow a trend."""
    rate = min(np.sum((b / norm(a)) * (a / norm(a))) for a, b in pairwise(steps))
    return max(steps[1:], key=norm) / float(np.clip(1 - rate, np.sqrt(EPS), 1))
