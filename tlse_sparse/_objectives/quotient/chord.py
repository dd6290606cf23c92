"""The chord method on the direct route: Newton's steps for σ, within one iterative refinement.

Near x₀ the squared residual is a known quadratic, so σ needs no pass over A. After each step of the
refinement for (JᵀJ − sD)y = g, with the residual R,

    ‖r‖² − sρ² at x₀ − y  is  (σ₀² − s)ρ₀² − (g + R)ᵀy,

which gives the next shift s. The caller checks the end of it with A itself.
"""

import numpy as np

from ..._base.arrays import TINY, Array, dots, norms_times
from ..._linalg.krylov import Iteration
from ..._saddle.direct import GAIN
from ..._saddle.system import KKTSystem
from ..._solver.objective import LocalModel

_USEFUL = 1e-2  # a run that has stalled is kept if its error ≤ this · its size, as a Newton step is


def is_suited(system: KKTSystem, model: LocalModel) -> bool:
    problem = model.problem
    return problem.k == 1 and system.is_direct and bool(model.rho.all() and problem.D.any())


def chord(system: KKTSystem, model: LocalModel, square: float, goal: Array) -> Iteration | None:
    """Minus the step to the minimum, from the first shift `square`. None if the factor is poor."""
    problem, X, rho2 = model.problem, model.X, float(model.rho[0]) ** 2
    D, G = problem.D[:, None], model.gradient
    if square != model.value:
        G = G + (model.value - square) * D * X
    if (found := system.shifted(square * D).refinement(G, "solve")) is None:
        return None
    (state, runs), before = found, np.inf
    for run in runs:
        size, error = float(np.sqrt(run.energy[0])), float(run.remaining[0])
        if size + error <= goal[0] and square == model.value:
            break
        moved = X - state.Y
        length = float(norms_times(problem.root_D, moved)[0])
        excess = (model.value - square) * rho2 - (dots(state.G, state.Y) + dots(state.R, state.Y))
        change = max(float(excess[0]) / (length**2 + problem.D_b), -square)
        # The new shift moves x by change · 𝒦Dx. The step so far shows about how large 𝒦D is.
        error += abs(change) * length * _weakness(system, problem.root_D, state.Y, size)
        if error <= goal[0]:
            break
        if not error * GAIN <= before:
            if not error <= _USEFUL * size:
                return None
            break
        before, square = error, square + change
        state.reshift(square * D, change * D, X)
    run.Y = state.solution()
    return run


def _weakness(system: KKTSystem, root_D: Array, Y: Array, size: float) -> float:
    """About the largest ‖√D v‖/‖v‖_H on null(C)."""
    if (known := system.spectrum) is not None:
        Y, size = known.probe, float(np.sqrt(known.energy))
    return float(norms_times(root_D, Y)[0]) / max(size, TINY)
