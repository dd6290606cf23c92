"""Multistart: the local minima within Kx ≤ h, for a few unknowns, from many dense descents.

Write x = centre + Wy/τ, where the centre is the least squares point on Cx = d, and JW has
orthogonal columns. That removes the units and the origin of the data. The objective depends only on
the direction of z = [y; τ], and the feasible z form a cone, whose face τ = 0 holds the points at
infinity. So a descent that diverges ends as soon as any other.

The descents are SciPy's SLSQP. They only propose points, which the solver must then confirm.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.arrays import TINY, Array, multiply, norm
from .._base.probes import stream
from .._base.sparse import row_norms
from .._saddle import costs
from .._saddle.preconditioners.reduced import image_triangle
from .barrier import Guess
from .faces import Faces

_SINGULAR = 1e-11  # if σ_min(J) ≤ this in the scaled unknowns, W would keep under five digits
_DIRECTIONS = 8  # empirical: so many are drawn for each descent, and the lowest are followed
_DESCENTS = 24  # empirical: they missed 1 lowest minimum in 370. Fewer, if they exceed the budget
_BUDGET = 2e9  # estimated nanoseconds for all descents
_EVALUATIONS = 30  # empirical: those that a descent is taken to cost, against that budget
_SLSQP_OPTIONS = {"maxiter": 60, "ftol": 1e-9}  # empirical. ftol is in the log of the objective
_MIN_TAU = 1e-7  # τ ≥ this · ‖z‖. Near √ε, b no longer shows in the objective
_TOUCHING = 1e-6  # empirical: a slack below this, for a unit z and a unit row, is 0 to SLSQP


class End(NamedTuple):
    """Where a descent ended."""

    value: float
    guess: Guess
    ray: Array | None  # the direction in which it diverged, if it did


class Unsuitable(Exception):
    """J is singular on null(C), or no feasible point was found."""


class Multistart:
    """z is feasible if `cone` z ≥ 0. `first` is the feasible z nearest to the centre."""

    def __init__(self, faces: Faces) -> None:
        problem, space = faces.work.problem, faces.work.workspace.nullspace
        if space.trivial:
            raise Unsuitable
        self.faces, Z = faces, space.basis()
        R = image_triangle(problem.rows, Z)
        if len(R) < len(R.T) or not np.linalg.svd(R, compute_uv=False)[-1] > _SINGULAR:
            raise Unsuitable
        self.R, W = R, Z @ np.linalg.inv(R)
        self.centre = space.lift(problem.d)
        for _ in range(3):  # the semi-normal equations, refined
            model = faces.work.objective.least_squares().at(self.centre)
            self.centre = self.centre - W @ (W.T @ model.gradient)
        self.objective, self.cost = faces.work.objective.restricted(self.centre, W, model.value)

        # The unit of y is about the least residual of a feasible x.
        KW, slack = multiply(faces.K, W), faces.slack(self.centre)[0]
        lengths = np.linalg.norm(KW, axis=1)
        distances = np.divide(-slack, lengths, out=np.zeros_like(slack), where=lengths > 0)
        self.unit = float(np.hypot(model.largest, distances.max(initial=0.0))) or 1.0
        self.W, centre_z = self.unit * W, np.eye(1, len(R) + 1, len(R))[0]
        cone = np.vstack([np.column_stack([-self.unit * KW, slack]), centre_z])
        self.cone = cone / np.maximum(np.linalg.norm(cone, axis=1, keepdims=True), TINY)
        self.first = self._projected(centre_z)
        if not self.first[-1] > np.sqrt(_MIN_TAU):
            raise Unsuitable

    def _projected(self, z: Array) -> Array:
        """The nearest direction in the cone, by Moreau's decomposition; or 0."""
        from scipy.optimize import nnls

        try:
            nearest = z + nnls(self.cone.T, -z)[0] @ self.cone
        except (RuntimeError, np.linalg.LinAlgError):
            return 0 * z
        return np.asarray(nearest / norm(nearest) if norm(nearest) > _TOUCHING * norm(z) else 0 * z)

    def _point(self, z: Array) -> tuple[Array, float]:
        """x and τ."""
        tau = max(abs(z[-1]), _MIN_TAU * norm(z), TINY)
        return self.centre + self.W @ z[:-1, None] / tau, tau

    def _log_objective(self, z: Array) -> tuple[float, Array]:
        """With its gradient. The objective is flat along z, so a penalty keeps ‖z‖ near 1."""
        tau = self._point(z)[1]
        value, slope = self.objective(self.unit * (y := z[:-1] / tau))
        if not (0 < value < np.inf and np.isfinite(slope).all()):
            return -np.log(TINY), 0 * z
        stretch = z @ z - 1
        gradient = np.append(slope, -slope @ y) * self.unit / tau
        return np.log(value) + stretch**2, gradient + 4 * stretch * z

    def descend(self, z: Array) -> End | None:
        """None if it ends outside the cone."""
        from scipy.optimize import minimize

        within = {"type": "ineq", "fun": self.cone.__matmul__, "jac": lambda _: self.cone}
        settings = {"method": "SLSQP", "constraints": within, "options": _SLSQP_OPTIONS}
        z = minimize(self._log_objective, z, jac=True, **settings).x
        slack, K = self.cone @ (z := z / norm(z)), self.faces.K
        if not slack.min() > -_TOUCHING:
            return None
        x, ray = self._point(z)[0], self.W @ z[:-1, None]
        # A distant bound looks like infinity, but it would stop the ray.
        scale = self.faces.work.problem.column_norms
        sizes = row_norms(K, scale) * norm(scale[:, None] * ray)
        unbounded = slack[-1] < _TOUCHING and (multiply(K, ray)[:, 0] <= _TOUCHING * sizes).all()
        guess = Guess(slack[:-1] < _TOUCHING, np.zeros(K.shape[0]), x, final=True)
        return End(float(np.exp(self._log_objective(z)[0])), guess, ray if unbounded else None)

    def starts(self, known: list[Array]) -> Iterator[Array]:
        """These points and their opposites, then random directions, all projected on the cone."""
        rng, size = stream(), len(self.first)
        each = self.cost + costs.FLOP * self.cone.size * size**2
        count = int(min(_BUDGET / (_EVALUATIONS * each), _DESCENTS))
        own = [np.append(np.linalg.lstsq(self.W, x - self.centre)[0], 1) for x in known]
        # Half are isotropic in the residual, and half in the scaled unknowns. Sizes are lognormal.
        shape = count * _DIRECTIONS, size
        drawn = rng.standard_normal(shape) * rng.lognormal(size=shape)
        drawn[::2, :-1] = drawn[::2, :-1] @ self.R.T
        drawn[:, -1] = np.abs(drawn[:, -1])
        yield from filter(np.any, map(self._projected, [*own, *(-z for z in own)][:count]))
        feasible = list(filter(np.any, map(self._projected, drawn)))
        # The lowest may all lie in one basin, so take the other half as they come.
        yield from feasible[: count // 2]
        rest = sorted(feasible[count // 2 :], key=lambda z: self._log_objective(z)[0])
        yield from rest[: count // 2]
