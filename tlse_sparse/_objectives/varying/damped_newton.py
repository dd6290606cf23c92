"""A damped Newton method for a local minimum of rᵀΓ⁻¹r on Cx = d, which is not convex.

1. Solve for Newton's step, or for Gauss-Newton's where the Hessian is indefinite.
2. Backtrack until Armijo's condition holds, and repeat until the step is negligible.
3. Certify the Hessian. If that fails, step along the direction of negative curvature, and go on.
"""

from dataclasses import replace

import numpy as np

from ..._base.arrays import EPS, Array, Indices, norm, unit_vectors
from ..._base.failures import Indefinite, Stalled
from ..._linalg.krylov import Iteration
from ..._problem.column_norms import measure
from ..._problem.noise.varying import Varying
from ..._rows.rows import Rows
from ..._saddle.hessian import Hessian
from ..._saddle.spectrum import random_direction
from ..._saddle.system import CertifiedSystem, KKTSystem
from ..._solver.no_answer import nongeneric
from ..._solver.objective import ROUNDING, TIE, Outcome
from ..._solver.work import Work
from .exact_rows import no_error_left
from .model import VaryingModel, varying_at

ROUGH_RTOL = 1e-3  # a solve this accurate misses a millionth of the decrease
_MAX_GROWTH = 1e7  # near 1/√ε. Once x has grown by this factor, b no longer shows in the Hessian
_MAX_STEPS = 200  # Gauss-Newton's convergence is linear, and may be slow (empirical)
_RTOL_SAFETY = 0.1  # stop at ‖step‖ ≤ this · rtol‖x‖, as the step only estimates the error
_DEFAULT_RTOL = 1000 * EPS  # or at ‖step‖ ≤ this · ‖x‖, if there is no rtol (empirical)
# A move of this share of x changes the weights enough to renew the preconditioner, or to leave a
# point where some variance is 0 (empirical).
_LARGE_MOVE = 0.1
# The forcing term η, in ‖error of a step‖ ≤ η‖step‖, is the step's relative size within these
# limits. They are empirical, and trade inner steps against outer ones.
_FORCING_LIMITS = 1e-8, 1e-2
_STEP_LENGTHS = 0.4 ** np.arange(25)  # t, for backtracking, down to 3e-10
_ARMIJO = 1e-4  # f(x + t·step) ≤ f(x) − this · t · the predicted decrease
_ESCAPE_LENGTHS = np.outer(0.2 ** np.arange(8), [1, -1]).ravel()  # from a saddle point, relative
# A small step that has stopped shrinking is rounding, and `accept` then measures the true error.
# These limits are empirical: looser ones stop early, and tighter ones iterate on rounding.
_STALL_RATIO = 0.9  # it has stopped shrinking if ‖step‖ > this · the one before
_SMALL_STEP = 1e-4  # ‖step‖ < this · ‖x‖
_SMALL_ENERGY = 1e-9  # its H-norm ≤ this · the size of the residual's terms
_SMALL_SCALED = 1e-7  # its norm in the scaled unknowns < this · that size
_STEP_ROUNDING = 30  # its H-norm ≤ this · the rounding in the residual
# The relative rounding of the shift is taken as this times that of a residual, since the shift
# squares a residual that is divided by its variance (empirical).
_SHIFT_ROUNDING = 20


def _relative(step: Array, x: Array) -> float:
    return norm(step) / (norm(x) or 1.0)


def _infeasible_rows(block: Varying) -> Indices:
    """The rows that no correction can make hold, where the model can tell."""
    return block.start + np.flatnonzero(~np.isfinite(block.misfit()[1][:, 0]))


class Unbounded(Exception):
    """The iterates diverge, with the objective still falling or flat."""

    def __init__(self, x: Array) -> None:
        self.x = x


class Descent:
    """From any start. `fit` sets the scale of x, and `rows` may stand in for the problem's own."""

    def __init__(self, work: Work, system: KKTSystem, fit: Array, rows: Rows | None = None) -> None:
        problem = work.problem
        self.work, self.problem, self.system, self.rows = work, problem, system, rows
        self.unit = float(np.hypot(system.size(fit), problem.b_norms)[0]) or 1.0
        self.b_norms = problem.b_norms
        self.built_at: Array | None = None  # the x whose weights the preconditioner has
        default = max(_DEFAULT_RTOL, problem.rows.precision)
        self.rtol = _RTOL_SAFETY * work.rtol if work.rtol else default

    def evaluate(self, x: Array) -> VaryingModel:
        self.work.monitor.products += 2
        return varying_at(self.problem, x, self.rows)

    def system_at(self, model: VaryingModel) -> KKTSystem:
        """That of the model's Hessian. Its preconditioner is renewed when x has moved far."""
        system, x = self.system.without_gram(), model.X
        if self.built_at is None or system.size(x - self.built_at) > _LARGE_MOVE * self.size(model):
            norms, self.b_norms = measure(model.rows)
            renewed = self.work.workspace.planner.renew(system, model.rows, norms)
            self.system = system = system.with_preconditioner(renewed, norms)
            self.built_at = x
        return system.with_hessian(model.hessian())

    def size(self, model: VaryingModel) -> float:
        """Of the terms of the weighted residual, whose rounding is in proportion to it."""
        return float(np.hypot(self.system.size(model.X)[0], self.b_norms[0]))

    def growth(self, model: VaryingModel) -> float:
        """The size of x, against that of the first fit."""
        return norm(self.problem.column_norms[:, None] * model.X) / self.unit

    def goal(self, system: KKTSystem, model: VaryingModel) -> float:
        """The error that a step may keep, in the H-norm.

        Rounding in the residual is too lax a goal where rows differ much in weight, since the
        heavy rows set it. A certificate tells what the accuracy wanted of x comes to in this norm.
        """
        floor = model.precision * self.size(model)
        if (known := system.spectrum) is None or not known.energy:
            return floor
        root_norm = norm(known.probe) / float(np.sqrt(known.energy))
        return min(floor, self.rtol * norm(model.X) / root_norm)

    def step(self, system: KKTSystem, model: VaryingModel) -> Iteration:
        """The solve for the step, −Y. Its energy is the decrease that the model predicts."""
        size, goal = self.size(model), self.goal(system, model)

        def finished(run: Iteration) -> np.ndarray:
            energy = np.sqrt(run.energy)
            quadratic = np.clip(energy / (size or 1.0), *_FORCING_LIMITS) * energy
            return run.remaining <= np.maximum(goal, quadratic)

        try:
            return system.iterate(model.gradient, finished, "solve")
        except Indefinite:
            definite = system.with_hessian(model.gauss_newton())
            return definite.iterate(model.gradient, finished, "solve")

    def profile(self, x: Array, noisy: Indices) -> VaryingModel:
        """Variable projection: keep the noisy unknowns of x, and minimise over the exact ones."""
        model = self.evaluate(x)
        if not np.isfinite(model.value):
            return model
        # With those unknowns held the weights stay, and this is one least squares step.
        system = self.system_at(model).with_hessian(Hessian(model.rows))
        units = unit_vectors(len(x), noisy)
        try:
            steps = system.inverse(np.hstack([model.gradient, units]), ROUGH_RTOL)
        except Indefinite:
            return model
        held = np.linalg.lstsq(steps[noisy, 1:], steps[noisy, :1])[0]
        return self.evaluate(x - steps[:, :1] + steps[:, 1:] @ held)

    def line_search(self, model: VaryingModel, step: Array, decrease: float) -> VaryingModel | None:
        """The first of ever shorter steps that meets Armijo's condition, up to rounding."""
        noise = model.precision * ROUNDING * self.size(model)
        rounding = noise * (2 * np.sqrt(model.value) + noise)
        for length in _STEP_LENGTHS:
            trial = self.evaluate(model.X + length * step)
            if trial.value <= model.value - _ARMIJO * length * decrease + rounding:
                return trial
        return None

    def start(self, x: Array) -> VaryingModel:
        """The model at x, or near it if a row that does not fit has no error there."""
        # Only here: each return to an ill-conditioned C would add noise to the objective.
        for _ in range(2):
            x = self.system.nullspace.feasible(x, self.problem.C, self.problem.d)
        model = self.evaluate(x)
        if not np.isfinite(model.value) and not self.system.nullspace.trivial:
            v = random_direction(self.system, self.work.rng)
            v *= _LARGE_MOVE * self.size(model) / self.system.size(v)
            model = min(self.evaluate(x + v), self.evaluate(x - v), key=lambda m: m.value)
        if not np.isfinite(model.value):
            rows = np.concatenate(model.rows.collect(_infeasible_rows)) // self.problem.sides.width
            raise no_error_left(np.unique(rows))
        return model

    def minimize(self, x: Array) -> Outcome:
        """The local minimum below x. Raises `Unbounded` if the iterates diverge."""
        model, previous = self.start(x), np.inf
        for _ in range(_MAX_STEPS):
            self.work.monitor.iterate = model.X
            system = self.system_at(model)
            run = self.step(system, model)
            if self.converged(model, run, previous):
                try:
                    system = certified = self.certify(system, model)
                except Indefinite as evidence:
                    model, previous = self.escape(model, evidence.direction), np.inf
                    continue
                # A solve that had not met the weakest directions may have stopped too soon.
                error_bound = np.sqrt(certified.spectrum.inverse_min_eigenvalue * run.rz[0])
                if self.system.spectrum is None and error_bound > self.goal(system, model):
                    self.system = self.system.with_spectrum(certified.spectrum)
                    run, previous = self.step(system, model), np.inf
                if self.converged(model, run, previous):
                    return self.conclude(certified, model, _relative(run.Y, model.X))
            if (found := self.line_search(model, -run.Y, float(run.energy[0]))) is None:
                raise Stalled("no step lowers the objective")
            model, previous = found, norm(run.Y)
            if self.growth(model) > _MAX_GROWTH:
                raise Unbounded(model.X)
        try:  # rounding along a null vector keeps the steps long, and is the better cause to name
            self.certify(self.system_at(model), model)
        except Indefinite as evidence:
            self.escape(model, evidence.direction)
        raise Stalled(f"the descent did not settle in {_MAX_STEPS} steps")

    def converged(self, model: VaryingModel, run: Iteration, previous: float) -> bool:
        """Whether the step is too short to matter, or is rounding: small, and no longer shrinks."""
        size, error = self.size(model), _relative(run.Y, model.X)
        energy, scaled = np.sqrt(run.energy[0]), self.system.size(run.Y)[0]
        noise = _STEP_ROUNDING * model.precision * size
        if error <= self.rtol and scaled <= self.rtol * size:
            return True
        if energy <= noise and scaled + self.system.size(model.X)[0] <= noise:  # x is 0
            return True
        small = error < _SMALL_STEP and energy <= _SMALL_ENERGY * size
        small |= energy <= noise and (error < _SMALL_STEP or scaled < _SMALL_SCALED * size)
        return bool(small and norm(run.Y) > _STALL_RATIO * previous)

    def certify(self, system: KKTSystem, model: VaryingModel) -> CertifiedSystem:
        """With a margin for the rounding in J and in the shift."""
        rounding, shift = ROUNDING * model.precision, model.newton.shift
        assert shift is not None
        margin = (rounding * system.column_norms) ** 2 + _SHIFT_ROUNDING * rounding * shift[:, 0]
        return system.certify(self.work.rng, margin)

    def conclude(self, system: CertifiedSystem, model: VaryingModel, error: float) -> Outcome:
        """The model's rounding is that of the final weights, and not of the first."""
        problem = replace(self.problem, column_norms=system.column_norms, b_norms=self.b_norms)
        return Outcome(replace(model, problem=problem), system, error, lowest=False)

    def escape(self, model: VaryingModel, v: Array) -> VaryingModel:
        """A lower point along v, a direction of nonpositive curvature at a stationary point."""
        step = v * (self.size(model) or 1.0) / self.system.size(v)
        for length in _ESCAPE_LENGTHS:
            trial = self.evaluate(model.X + length * step)
            if trial.value < (1 - TIE) * model.value:
                return trial
        if self.growth(model) > np.sqrt(_MAX_GROWTH):
            raise Unbounded(model.X)  # so far out, every objective is flat
        cause = "the objective is flat at its minimum"
        raise nongeneric(self.problem.sides.numbers(v), "many", cause)
