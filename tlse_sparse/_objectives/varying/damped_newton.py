"""Weights that vary with x: a guarded Newton iteration for rᵀΓ⁻¹r on Cx = d.

The objective is not convex. Where its Hessian is indefinite the step is Gauss-Newton's, every step
must lower the objective, and the last Hessian must be certified. The minimum is a local one.
"""

from dataclasses import replace

import numpy as np

from ..._base.arrays import EPS, Array, Indices, norm, unit_vectors
from ..._base.failures import Indefinite, Stalled
from ..._linalg.krylov import Iteration
from ..._problem.noise.varying import Varying
from ..._problem.problem import measure
from ..._rows.rows import Rows
from ..._saddle.hessian import Hessian
from ..._saddle.spectrum import random_direction
from ..._saddle.system import CertifiedSystem, KKTSystem
from ..._solver.no_answer import nongeneric
from ..._solver.objective import ROUNDING, TIE, Outcome
from ..._solver.work import Work
from .exact_rows import no_error_left
from .model import VaryingModel, varying_at

_FAR = 1e7  # near 1/√ε. When x has grown by this, b no longer shows in the Hessian
ROUGHLY = 1e-3  # a step this accurate leaves a millionth of the decrease
_STEPS = 200  # Gauss-Newton's convergence is linear, and may be slow in a curved valley
_SPARE, _ACCURACY = 0.1, 1000 * EPS  # the last step against x: times `rtol`, and by default
_MOVE = 0.1  # of x: enough to change the weights, and to leave a point where some w is 0
_FORCING = (
    1e-8,
    1e-2,
)  # the limits of a solve's error over its step, which is else the step's size
_LENGTHS = 0.4 ** np.arange(25)  # of a step, down to 3e-10
_ARMIJO = 1e-4  # the share of the promised decrease that a step must give
_NOISE = 30  # times the precision: the rounding in a step, in the H-norm
# A step that has stopped shrinking is rounding if it is this small: against x, in the H-norm, and
# in the scaled unknowns. The acceptance check then measures the true error.
_STUCK, _SMALL, _SMALL_ENERGY, _SMALL_SCALED = 0.9, 1e-4, 1e-9, 1e-7
_SHIFT_ROUNDING = 20  # over that of a residual: the shift squares a residual that is divided by w
_ESCAPES = np.outer(0.2 ** np.arange(8), [1, -1]).ravel()  # the lengths tried from a saddle point


def _relative(step: Array, x: Array) -> float:
    return norm(step) / (norm(x) or 1.0)


def _misfits(block: Varying) -> Indices:
    """The rows that no correction can make hold, where the model can tell."""
    return block.start + np.flatnonzero(~np.isfinite(block.misfit()[1][:, 0]))


class Unbounded(Exception):
    """The objective was still falling when x had grown beyond all meaning."""

    def __init__(self, x: Array) -> None:
        self.x = x


class Descent:
    def __init__(self, work: Work, system: KKTSystem, fit: Array, rows: Rows | None = None) -> None:
        self.rows = rows or work.problem.rows
        self.unit = float(np.hypot(system.size(fit), work.problem.b_norms)[0]) or 1.0
        self.work, self.problem, self.system = work, work.problem, system
        self.b_norm = float(work.problem.b_norms[0])
        self.built_at: Array | None = None  # the x whose weights the preconditioner has
        self.accuracy = (
            _SPARE * work.rtol if work.rtol else max(_ACCURACY, self.problem.rows.precision)
        )

    def evaluate(self, x: Array) -> VaryingModel:
        self.work.monitor.products += 2
        return varying_at(self.problem, x, self.rows)

    def hessian(self, state: VaryingModel) -> KKTSystem:
        """The system at this point. Its preconditioner is renewed when x has moved far."""
        system = self.system.without_gram()
        if self.built_at is None or system.size(state.X - self.built_at) > _MOVE * self.size(state):
            norms, b_norms = measure(state.rows)
            renewed = self.work.workspace.planner.renew(system, state.rows, norms)
            self.system = system = system.with_preconditioner(renewed, norms)
            self.built_at, self.b_norm = state.X, float(b_norms[0])
        return system.with_hessian(state.hessian())

    def size(self, state: VaryingModel) -> float:
        """What the rounding in the weighted residual is in proportion to."""
        return float(np.hypot(self.system.size(state.X)[0], self.b_norm))

    def growth(self, state: VaryingModel) -> float:
        """The size of x, against that of the first fit."""
        return norm(self.problem.column_norms[:, None] * state.X) / self.unit

    def goal(self, system: KKTSystem, state: VaryingModel) -> float:
        """The error that a step may keep, in the H-norm.

        Rounding in the residual is too lax a goal where rows differ much in weight, since the
        heavy rows set it. A certificate tells what the accuracy wanted of x comes to in this norm.
        """
        floor = state.precision * self.size(state)
        if (known := system.spectrum) is None or not known.energy:
            return floor
        root_norm = norm(known.probe) / float(np.sqrt(known.energy))
        return min(floor, self.accuracy * norm(state.X) / root_norm)

    def step(self, system: KKTSystem, state: VaryingModel) -> Iteration:
        """The solve for the step, −Y. Its energy is the decrease that the step promises."""
        size, goal = self.size(state), self.goal(system, state)

        def finished(run: Iteration) -> np.ndarray:
            energy = np.sqrt(run.energy)
            quadratic = np.clip(energy / (size or 1.0), *_FORCING) * energy
            return run.remaining <= np.maximum(goal, quadratic)

        try:
            return system.iterate(state.gradient, finished, "solve")
        except Indefinite:
            definite = system.with_hessian(state.gauss_newton())
            return definite.iterate(state.gradient, finished, "solve")

    def profile(self, x: Array, noisy: Indices) -> VaryingModel:
        """The state with the noisy unknowns of x, and the exact ones that suit them best."""
        state = self.evaluate(x)
        if not np.isfinite(state.value):
            return state
        # With those unknowns held the weights stay, and this is one least squares step.
        system = self.hessian(state).with_hessian(Hessian(state.rows))
        picks = unit_vectors(len(x), noisy)
        try:
            steps = system.inverse(np.hstack([state.gradient, picks]), ROUGHLY)
        except Indefinite:
            return state
        held = np.linalg.lstsq(steps[noisy, 1:], steps[noisy, :1])[0]
        return self.evaluate(x - steps[:, :1] + steps[:, 1:] @ held)

    def search(self, state: VaryingModel, step: Array, decrease: float) -> VaryingModel | None:
        """The first of ever shorter steps that gains a share of `decrease`, up to rounding."""
        noise = state.precision * ROUNDING * self.size(state)
        rounding = noise * (2 * np.sqrt(state.value) + noise)
        for length in _LENGTHS:
            trial = self.evaluate(state.X + length * step)
            if trial.value <= state.value - _ARMIJO * length * decrease + rounding:
                return trial
        return None

    def start(self, x: Array) -> VaryingModel:
        """The state at x, or at a point near it if a misfit row has no error there."""
        # Only here: each return to an ill-conditioned C would add noise to the objective.
        for _ in range(2):
            x = self.system.nullspace.feasible(x, self.problem.C, self.problem.d)
        state = self.evaluate(x)
        if not np.isfinite(state.value) and not self.system.nullspace.trivial:
            v = random_direction(self.system, self.work.rng)
            v *= _MOVE * self.size(state) / self.system.size(v)
            state = min(self.evaluate(x + v), self.evaluate(x - v), key=lambda s: s.value)
        if not np.isfinite(state.value):
            rows = np.concatenate(state.rows.collect(_misfits)) // self.problem.sides.width
            raise no_error_left(np.unique(rows))
        return state

    def minimize(self, x: Array) -> Outcome:
        """The minimum of the valley in which x lies. Raises `Unbounded` if it has none."""
        work, state, previous = self.work, self.start(x), np.inf
        for _ in range(_STEPS):
            work.monitor.iterate = state.X
            system = self.hessian(state)
            run = self.step(system, state)
            if self.settled(state, run, previous):
                try:
                    system = certified = self.certify(system, state)
                except Indefinite as evidence:
                    state, previous = self.escape(state, evidence.direction), np.inf
                    continue
                # A solve that had not met the weakest directions may have stopped too soon.
                doubt = np.sqrt(certified.spectrum.inverse_min_eigenvalue * run.rz[0])
                if self.system.spectrum is None and doubt > self.goal(system, state):
                    self.system = self.system.with_spectrum(certified.spectrum)
                    run, previous = self.step(system, state), np.inf
                if self.settled(state, run, previous):
                    return self.conclude(certified, state, _relative(run.Y, state.X))
            if (found := self.search(state, -run.Y, float(run.energy[0]))) is None:
                raise Stalled("no step lowers the objective")
            state, previous = found, norm(run.Y)
            if self.growth(state) > _FAR:
                raise Unbounded(state.X)
        raise Stalled(f"the descent did not settle in {_STEPS} steps")

    def settled(self, state: VaryingModel, run: Iteration, previous: float) -> bool:
        """Whether the step is too short to matter, or is rounding: small, and no longer shrinks."""
        size, error = self.size(state), _relative(run.Y, state.X)
        energy, scaled = np.sqrt(run.energy[0]), self.system.size(run.Y)[0]
        noise = _NOISE * state.precision * size
        if error <= self.accuracy and scaled <= self.accuracy * size:
            return True
        if energy <= noise and scaled + self.system.size(state.X)[0] <= noise:  # x is 0
            return True
        small = error < _SMALL and energy <= _SMALL_ENERGY * size
        small |= energy <= noise and (error < _SMALL or scaled < _SMALL_SCALED * size)
        return bool(small and norm(run.Y) > _STUCK * previous)

    def certify(self, system: KKTSystem, state: VaryingModel) -> CertifiedSystem:
        doubt = ROUNDING * state.precision
        shift = state.newton.shift
        assert shift is not None
        margin = (doubt * system.column_norms) ** 2 + _SHIFT_ROUNDING * doubt * shift[:, 0]
        return system.certify(self.work.rng, margin)

    def conclude(self, system: CertifiedSystem, state: VaryingModel, error: float) -> Outcome:
        """The model's rounding is that of the final weights, and not of the first."""
        b_norms = np.array([self.b_norm])
        problem = replace(self.problem, column_norms=system.column_norms, b_norms=b_norms)
        return Outcome(replace(state, problem=problem), system, error, lowest=False)

    def escape(self, state: VaryingModel, v: Array) -> VaryingModel:
        """A lower point along a direction in which a stationary point does not curve upward."""
        step = v * (self.size(state) or 1.0) / self.system.size(v)
        for length in _ESCAPES:
            trial = self.evaluate(state.X + length * step)
            if trial.value < (1 - TIE) * state.value:
                return trial
        if self.growth(state) > np.sqrt(_FAR):
            raise Unbounded(state.X)  # so far out, every objective is flat
        raise nongeneric(
            self.problem.sides.numbers(v), "many", "the objective is flat at its minimum"
        )
