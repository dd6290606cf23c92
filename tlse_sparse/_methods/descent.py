"""Entrywise error sizes: a guarded Newton iteration for Σ rᵢ²/wᵢ on Cx = d, from least squares.

The objective is not convex. Where its Hessian is indefinite the step is Gauss-Newton's, every step
must lower the objective, and the last Hessian must be certified. The minimum is a local one.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._core.entrywise import Entrywise
from .._core.problem import measure
from .._linalg.arrays import Array, dots, multiply, norm
from .._linalg.krylov import Iteration
from .._linalg.monitor import Indefinite, Stalled
from .._linalg.rows import Rows
from .._linalg.saddle import Saddle
from .genericity import nongeneric
from .method import Method, Outcome, Work
from .nullspace import minimize
from .quotient import ROUNDING, Point, feasible


def _at(block: Entrywise, x: Array) -> Entrywise:
    with np.errstate(all="ignore"):  # a step to w = 0 is refused by its objective
        return block.at(x)


def _gauss_newton(block: Entrywise) -> Entrywise:
    return replace(block, bend=1.0)


def _terms(block: Entrywise) -> tuple[Array, Array, Array]:
    """Σr²/w, Aᵀu, and the diagonal Vᵀ(u∘u) that the Hessian loses."""
    assert block.weights is not None and block.r_over_w is not None
    weights = block.weights[:, None]
    pulled = block.r_over_w * np.c_[block.given]
    u = pulled * np.c_[block.given]
    with np.errstate(all="ignore"):
        scaled = np.divide(u, weights, out=np.zeros_like(u), where=weights != 0)
        shift = multiply(block.V.T, np.square(pulled, out=pulled))
        return dots(scaled, scaled), multiply(block.At, u), shift


@dataclass(frozen=True)
class _State:
    x: Array
    rows: Rows
    objective: float
    gradient: Array  # half of it, as the Hessian is halved
    shift: Array


@dataclass(frozen=True)
class Descent(Method):
    name = "nullspace"

    def run(self, work: Work) -> Outcome:
        return work.attempt(lambda system: _Run(work, system).minimize())


class _Run:
    def __init__(self, work: Work, system: Saddle) -> None:
        self.work, self.problem, self.system = work, work.problem, system
        self.b_norm = float(work.problem.b_norms[0])
        self.built_at: Array | None = None  # the x whose weights the preconditioner has

    def evaluate(self, x: Array) -> _State:
        x = feasible(self.problem, self.system, x)
        rows = self.problem.rows.transform(_at, x)
        objective, Atu, shift = rows.sum(_terms)
        self.work.monitor.products += 2
        return _State(x, rows, float(objective[0]), Atu - x * shift, shift)

    def hessian(self, state: _State) -> Saddle:
        """The system at this point. Its preconditioner is renewed when x has moved far."""
        system = replace(self.system, gram=None, certificate=None)
        if self.built_at is None or system.size(state.x - self.built_at) > 0.1 * self.size(state):
            norms, b_norms = measure(state.rows)
            renewed = self.work.planner.renew(system.preconditioner, state.rows, norms)
            self.system = system = replace(system, preconditioner=renewed, column_norms=norms)
            self.built_at, self.b_norm = state.x, float(b_norms[0])
        return replace(system, rows=state.rows, shift=state.shift)

    def size(self, state: _State) -> float:
        """What the rounding in the weighted residual is in proportion to."""
        return float(np.hypot(self.system.size(state.x)[0], self.b_norm))

    def step(self, system: Saddle, state: _State, goal: float) -> tuple[Array, float]:
        """The step and its energy, the root of the decrease that it promises."""
        size = self.size(state)

        def finished(run: Iteration) -> np.ndarray:
            energy = np.sqrt(run.energy)
            enough = (
                np.clip(energy / (size or 1.0), 1e-8, 1e-2) * energy
            )  # for quadratic convergence
            return run.remaining <= np.maximum(goal, enough)

        try:
            run = system.iterate(state.gradient, finished, "solve")
        except Indefinite:
            definite = replace(system, rows=state.rows.transform(_gauss_newton), shift=None)
            run = definite.iterate(state.gradient, finished, "solve")
        return -run.Y, float(np.sqrt(run.energy[0]))

    def search(self, state: _State, step: Array, decrease: float) -> _State | None:
        """The first of ever shorter steps that gains a share of `decrease`, up to rounding."""
        noise = self.problem.rows.precision * ROUNDING * self.size(state)
        rounding = noise * (2 * np.sqrt(state.objective) + noise)
        for length in 0.4 ** np.arange(25):
            trial = self.evaluate(state.x + length * step)
            if trial.objective <= state.objective - 1e-4 * length * decrease + rounding:
                return trial
        return None

    def minimize(self) -> Outcome:
        work, precision, previous = self.work, self.problem.rows.precision, np.inf
        state = self.evaluate(minimize(self.problem, self.system, None, work.rng).point.X)
        if not np.isfinite(state.objective):
            raise Stalled("a row has no error at the least squares solution: give b one, by std_b")
        scale, reach = self.problem.column_norms[:, None], 1e7 * self.size(state)
        for _ in range(200):
            work.monitor.iterate = state.x
            system = self.hessian(state)
            floor = precision * self.size(state)
            step, energy = self.step(system, state, floor)
            error = norm(step) / (norm(state.x) or 1.0)
            # Near the minimum each energy is far below the last, until rounding stops that.
            stuck = energy > 0.5 * previous and energy <= 1e-9 * self.size(state) and error < 1e-4
            small = energy <= 30 * floor and (error < 1e-4 or norm(scale * step) < 1e-14 * reach)
            if small or stuck or error <= 0.1 * (work.rtol or 0):
                if error > (work.rtol or 1):
                    raise Stalled(f"rounding limits x to a relative accuracy near {error:.0e}")
                try:
                    return self.conclude(system, state, error)
                except Indefinite as evidence:
                    found = self.escape(state, evidence.direction)
            elif (trial := self.search(state, step, energy**2)) is None:
                raise Stalled("no step lowers the objective")
            else:
                found = trial
            state, previous = found, energy
            if norm(scale * state.x) > reach:
                cause = (
                    "from the least squares solution, the objective falls as x grows without end"
                )
                raise nongeneric(system.nullspace.project(state.x.copy()), "none", cause)
        raise Stalled("the descent did not settle in 200 steps")

    def conclude(self, system: Saddle, state: _State, error: float) -> Outcome:
        doubt = ROUNDING * self.problem.rows.precision
        margin = (doubt * system.column_norms) ** 2 + 20 * doubt * state.shift[:, 0]
        one, size = np.ones(1), np.array([self.size(state)])
        point = Point(state.x, np.eye(1), one, one * np.sqrt(state.objective), state.gradient, size)
        return Outcome(point, system.certify(self.work.rng, margin), error)

    def escape(self, state: _State, v: Array) -> _State:
        """A lower point along a direction in which a stationary point does not curve upward."""
        step = v * (self.size(state) or 1.0) / self.system.size(v)
        for length in np.outer(0.2 ** np.arange(8), [1, -1]).ravel():
            trial = self.evaluate(state.x + length * step)
            if trial.objective < (1 - 1e-10) * state.objective:
                return trial
        raise nongeneric(v, "many", "the objective is flat at its minimum")
