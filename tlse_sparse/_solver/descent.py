"""Weights that vary with x: a guarded Newton iteration for rᵀΓ⁻¹r on Cx = d.

The objective is not convex. Where its Hessian is indefinite the step is Gauss-Newton's, every step
must lower the objective, and the last Hessian must be certified. The minimum is a local one.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import EPS, Array, Indices, Matrix, multiply_transposed, norm, unit_vectors
from .._base.monitor import Indefinite, Stalled
from .._linalg.krylov import Iteration
from .._problem.noise.varying import Varying, gauss_newton, linearized_at
from .._problem.problem import measure
from .._rows.rows import Rows
from .._saddle.spectrum import random_direction
from .._saddle.system import Saddle
from .exact_rows import no_error_left
from .genericity import nongeneric
from .method import Outcome, Work
from .quotient import ROUNDING, Point, feasible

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
TIE = 1e-10  # an objective lower by less than this share is no lower


def _relative(step: Array, x: Array) -> float:
    return norm(step) / (norm(x) or 1.0)


def _terms(block: Varying) -> tuple[float, Array, Array, Matrix]:
    """The objective, half its gradient, and the shift of half its Hessian."""
    (objective, u), (pull, shift, coupling) = block.misfit(), block.curvature()
    return objective, multiply_transposed(block.A, u) - pull, shift, coupling


def _misfits(block: Varying) -> Indices:
    """The rows that no correction can make hold, where the model can tell."""
    return block.start + np.flatnonzero(~np.isfinite(block.misfit()[1][:, 0]))


@dataclass(frozen=True)
class State:
    x: Array
    rows: Rows
    objective: float
    gradient: Array  # half of it, as the Hessian is halved
    shift: Array
    coupling: Matrix

    @staticmethod
    def at(rows: Rows, x: Array) -> "State":
        rows = rows.transform(linearized_at, x)
        return State(x, rows, *rows.sum(_terms))

    def shifting(self, system: Saddle) -> Saddle:
        coupling = None if isinstance(self.coupling, float) else self.coupling
        return replace(system, shift=self.shift, coupling=coupling)

    def hessian(self, system: Saddle) -> Saddle:
        return replace(self.shifting(system), rows=self.rows)

    @property
    def precision(self) -> float:
        """Of its weighted residual."""
        return self.rows.precision * self.rows.magnification


class RanOff(Exception):
    """The objective was still falling when x had grown beyond all meaning."""

    def __init__(self, x: Array) -> None:
        self.x = x


class Descent:
    def __init__(self, work: Work, system: Saddle, fit: Array, rows: Rows | None = None) -> None:
        self.rows = rows or work.problem.rows
        self.unit = float(np.hypot(system.size(fit), work.problem.b_norms)[0]) or 1.0
        self.work, self.problem, self.system = work, work.problem, system
        self.b_norm = float(work.problem.b_norms[0])
        self.built_at: Array | None = None  # the x whose weights the preconditioner has
        self.accuracy = (
            _SPARE * work.rtol if work.rtol else max(_ACCURACY, self.problem.rows.precision)
        )

    def evaluate(self, x: Array) -> State:
        self.work.monitor.products += 2
        return State.at(self.rows, x)

    def hessian(self, state: State) -> Saddle:
        """The system at this point. Its preconditioner is renewed when x has moved far."""
        system = replace(self.system, gram=None)
        if self.built_at is None or system.size(state.x - self.built_at) > _MOVE * self.size(state):
            norms, b_norms = measure(state.rows)
            renewed = self.work.planner.renew(system, state.rows, norms)
            system = replace(system, preconditioner=renewed, column_norms=norms, certificate=None)
            self.system = system
            self.built_at, self.b_norm = state.x, float(b_norms[0])
        return state.hessian(system)

    def size(self, state: State) -> float:
        """What the rounding in the weighted residual is in proportion to."""
        return float(np.hypot(self.system.size(state.x)[0], self.b_norm))

    def growth(self, state: State) -> float:
        """The size of x, against that of the first fit."""
        return norm(self.problem.column_norms[:, None] * state.x) / self.unit

    def goal(self, system: Saddle, state: State) -> float:
        """The error that a step may keep, in the H-norm.

        Rounding in the residual is too lax a goal where rows differ much in weight, since the
        heavy rows set it. A certificate tells what the accuracy wanted of x comes to in this norm.
        """
        floor = state.precision * self.size(state)
        if (known := system.certificate) is None or not known.energy:
            return floor
        root_norm = norm(known.probe) / float(np.sqrt(known.energy))
        return min(floor, self.accuracy * norm(state.x) / root_norm)

    def step(self, system: Saddle, state: State) -> Iteration:
        """The solve for the step, −Y. Its energy is the decrease that the step promises."""
        size, goal = self.size(state), self.goal(system, state)

        def finished(run: Iteration) -> np.ndarray:
            energy = np.sqrt(run.energy)
            quadratic = np.clip(energy / (size or 1.0), *_FORCING) * energy
            return run.remaining <= np.maximum(goal, quadratic)

        try:
            return system.iterate(state.gradient, finished, "solve")
        except Indefinite:
            definite = system.unshifted(state.rows.transform(gauss_newton))
            return definite.iterate(state.gradient, finished, "solve")

    def profile(self, x: Array, noisy: Indices) -> State:
        """The state with the noisy unknowns of x, and the exact ones that suit them best."""
        state = self.evaluate(x)
        if not np.isfinite(state.objective):
            return state
        # With those unknowns held the weights stay, and this is one least squares step.
        system = self.hessian(state).unshifted(state.rows)
        picks = unit_vectors(len(x), noisy)
        try:
            steps = system.inverse(np.hstack([state.gradient, picks]), ROUGHLY)
        except Indefinite:
            return state
        held = np.linalg.lstsq(steps[noisy, 1:], steps[noisy, :1])[0]
        return self.evaluate(x - steps[:, :1] + steps[:, 1:] @ held)

    def search(self, state: State, step: Array, decrease: float) -> State | None:
        """The first of ever shorter steps that gains a share of `decrease`, up to rounding."""
        noise = state.precision * ROUNDING * self.size(state)
        rounding = noise * (2 * np.sqrt(state.objective) + noise)
        for length in _LENGTHS:
            trial = self.evaluate(state.x + length * step)
            if trial.objective <= state.objective - _ARMIJO * length * decrease + rounding:
                return trial
        return None

    def start(self, x: Array) -> State:
        """The state at x, or at a point near it if a misfit row has no error there."""
        # Only here: each return to an ill-conditioned C would add noise to the objective.
        x = feasible(self.problem, self.system, feasible(self.problem, self.system, x))
        state = self.evaluate(x)
        if not np.isfinite(state.objective) and not self.system.nullspace.trivial:
            v = random_direction(self.system, self.work.rng)
            v *= _MOVE * self.size(state) / self.system.size(v)
            state = min(self.evaluate(x + v), self.evaluate(x - v), key=lambda s: s.objective)
        if not np.isfinite(state.objective):
            rows = np.concatenate(state.rows.collect(_misfits)) // self.problem.sides.width
            raise no_error_left(np.unique(rows))
        return state

    def minimize(self, x: Array) -> Outcome:
        """The minimum of the valley in which x lies. Raises `RanOff` if it has none."""
        work, state, previous = self.work, self.start(x), np.inf
        for _ in range(_STEPS):
            work.monitor.iterate = state.x
            system = self.hessian(state)
            run = self.step(system, state)
            if self.settled(state, run, previous):
                try:
                    system = self.certify(system, state)
                except Indefinite as evidence:
                    state, previous = self.escape(state, evidence.direction), np.inf
                    continue
                # A solve that had not met the weakest directions may have stopped too soon.
                assert system.certificate is not None
                doubt = np.sqrt(system.certificate.gain * run.rz[0])
                if self.system.certificate is None and doubt > self.goal(system, state):
                    self.system = replace(self.system, certificate=system.certificate)
                    run, previous = self.step(system, state), np.inf
                if self.settled(state, run, previous):
                    return self.conclude(system, state, _relative(run.Y, state.x))
            if (found := self.search(state, -run.Y, float(run.energy[0]))) is None:
                raise Stalled("no step lowers the objective")
            state, previous = found, norm(run.Y)
            if self.growth(state) > _FAR:
                raise RanOff(state.x)
        raise Stalled(f"the descent did not settle in {_STEPS} steps")

    def settled(self, state: State, run: Iteration, previous: float) -> bool:
        """Whether the step is too short to matter, or is rounding: small, and no longer shrinks."""
        size, error = self.size(state), _relative(run.Y, state.x)
        energy, scaled = np.sqrt(run.energy[0]), self.system.size(run.Y)[0]
        noise = _NOISE * state.precision * size
        if error <= self.accuracy and scaled <= self.accuracy * size:
            return True
        if energy <= noise and scaled + self.system.size(state.x)[0] <= noise:  # x is 0
            return True
        small = error < _SMALL and energy <= _SMALL_ENERGY * size
        small |= energy <= noise and (error < _SMALL or scaled < _SMALL_SCALED * size)
        return bool(small and norm(run.Y) > _STUCK * previous)

    def certify(self, system: Saddle, state: State) -> Saddle:
        doubt = ROUNDING * state.precision
        margin = (doubt * system.column_norms) ** 2 + _SHIFT_ROUNDING * doubt * state.shift[:, 0]
        return system.certify(self.work.rng, margin)

    def conclude(self, system: Saddle, state: State, error: float) -> Outcome:
        one, size = np.ones(1), np.array([self.size(state)])
        point = Point(state.x, np.eye(1), one, one * np.sqrt(state.objective), state.gradient, size)
        return Outcome(point, system, error, proved=False)

    def escape(self, state: State, v: Array) -> State:
        """A lower point along a direction in which a stationary point does not curve upward."""
        step = v * (self.size(state) or 1.0) / self.system.size(v)
        for length in _ESCAPES:
            trial = self.evaluate(state.x + length * step)
            if trial.objective < (1 - TIE) * state.objective:
                return trial
        if self.growth(state) > np.sqrt(_FAR):
            raise RanOff(state.x)  # so far out, every objective is flat
        raise nongeneric(
            self.problem.sides.numbers(v), "many", "the objective is flat at its minimum"
        )
