"""Preconditioned conjugate gradients on a subspace, for several right-hand sides at once."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.linalg

from .._base.arrays import EPS, TINY, Array, Indices, add_scaled, dots, norms
from .._base.failures import Indefinite, Stalled

Map = Callable[[Array], Array]
OnStep = Callable[[float, int], None]  # sees the relative residual, and the steps taken so far
# Project G again if the first projection leaves < this · ‖G‖. Otherwise cancellation has cost two
# digits at most.
_SHRUNK = 1e-2
_ONE = np.ones((1, 1))
_PLAIN_STEPS = 5000  # the limit of `solve_to`: √cond · ln(2/ε) / 2 steps, for a cond near 10⁵


@dataclass
class Iteration:
    """The state of conjugate gradients on HY = G, one column for each system.

    The stopping rule is the caller's. `energy` is ‖y‖²_H so far. The ‖error‖²_H that is left is at
    most rᵀz / λ_min(M⁻¹H), and `inverse_min_eigenvalue` estimates 1 / λ_min from below.
    """

    Y: Array
    energy: Array
    inverse_min_eigenvalue: Array
    rz: Array
    active: Indices
    R: Array  # the residuals of the active columns
    Z: Array  # the preconditioned residuals, as each column stopped
    coefficients: list[tuple[float, float]] = field(default_factory=list)

    @property
    def remaining(self) -> Array:
        """The error of each column in the H-norm. Infinite until a step has estimated λ_min."""
        estimate: Array = np.sqrt(self.inverse_min_eigenvalue * self.rz)
        if self.inverse_min_eigenvalue.all():
            return estimate
        return np.where((self.inverse_min_eigenvalue > 0) | (self.rz == 0), estimate, np.inf)

    def within(self, tolerance: float, floor: Array | float = 0.0) -> np.ndarray:
        """Whether each error is at most `tolerance` times the size so far, or the floor."""
        return np.asarray(self.remaining <= np.maximum(tolerance * np.sqrt(self.energy), floor))

    def lanczos_inverse_min_eigenvalue(self) -> float:
        """1 / λ_min for the first column, from the Lanczos matrix behind its coefficients."""
        if len(self.coefficients) < 2:
            return float(self.inverse_min_eigenvalue[0])
        alpha, rz = np.array(self.coefficients).T
        unit = alpha.max()
        alpha, beta = alpha / unit, rz[1:] / rz[:-1]
        diagonal = 1 / alpha + np.append(0, beta / alpha[:-1])
        off_diagonal = np.sqrt(beta) / alpha[:-1]
        lowest = scipy.linalg.lapack.dstebz(diagonal, off_diagonal, 2, 0, 0, 1, 1, 0, "E")[1][0]
        # Rounding hides an eigenvalue far below the largest, but 1 / λ_min is at least every α.
        return float(unit / min(max(lowest, EPS * diagonal.max()), 1.0))


def conjugate_gradients(
    multiply: Callable[[Array, Indices], Array],
    precondition: Map,
    reduce: Map,
    G: Array,
    finished: Callable[[Iteration], np.ndarray],
    *,
    inverse_min_eigenvalue: float = 0.0,
    max_steps: int,
    on_step: OnStep,
    foresee: bool = False,
) -> Iteration:
    """Solve HY = G on a subspace until `finished` is true for every column. G is overwritten.

    `multiply` applies H to the given columns. `reduce` removes the part of a residual that the
    subspace can't see, and `precondition` maps the rest into the subspace. G is already `reduced`.
    To `foresee` is to judge each residual before it is preconditioned too, as if rᵀz had fallen as
    ‖r‖² did. That saves a use of the preconditioner, for callers who check the result themselves.
    """
    k = G.shape[1]
    R, Z, rz = _preconditioned(G, precondition, reduce)
    Y, last_Z = np.zeros(R.shape, order="F"), np.zeros(R.shape, order="F")
    inverse = np.full(k, inverse_min_eigenvalue)
    state = Iteration(Y, np.zeros(k), inverse, rz.copy(), np.arange(k), R, last_Z)
    first, P = np.maximum(rz, TINY), Z.copy(order="F")
    lengths = norms(R) if foresee else rz
    for taken in range(max_steps + 1):
        done = finished(state)[state.active] | (rz == 0)
        if count := np.count_nonzero(done):
            if count == k:
                state.Z = Z
                return state
            state.Z[:, state.active[done]] = Z[:, done]
            if count == len(done):
                return state
            state.active, rz = state.active[~done], rz[~done]
            state.R = R = np.asfortranarray(R[:, ~done])
            P = np.asfortranarray(P[:, ~done])
        active = slice(None) if len(rz) == k else state.active
        on_step(np.sqrt((rz / first[active]).max()), taken)

        HP = multiply(P, state.active)
        curvature = dots(P, HP)
        if not all(0 < each < np.inf for each in curvature.tolist()):
            if not np.isfinite(curvature).all():
                raise Stalled("the iteration overflowed")
            raise Indefinite(P[:, [int(np.argmin(curvature))]])
        alpha = rz / curvature
        if len(rz) == k:
            add_scaled(state.Y, alpha[None], P)
        elif len(rz) == 1:
            add_scaled(state.Y[:, state.active[0] : state.active[0] + 1], alpha[None], P)
        else:
            state.Y[:, active] += alpha * P
        add_scaled(R, -alpha[None], HP)
        state.energy[active] += alpha * rz
        known = state.inverse_min_eigenvalue[active]
        state.inverse_min_eigenvalue[active] = np.maximum(known, alpha)
        if state.active[0] == 0:
            state.coefficients.append((alpha[0], rz[0]))

        state.R = reduce(R)
        if foresee:
            before, lengths[active] = lengths[active].copy(), norms(state.R)
            state.rz[active] = rz * np.square(lengths[active] / before)
            if finished(state)[state.active].all():
                return state
        previous, (R, Z, rz) = rz, _preconditioned(state.R, precondition, reduce)
        state.R, state.rz[active] = R, rz
        add_scaled(P, _ONE, Z, keep=rz / previous)
    raise Stalled(f"conjugate gradients did not converge in {max_steps} steps")


def reduced(reduce: Map, G: Array) -> Array:
    """`reduce`, twice if G lay so far outside the subspace that the rest holds much rounding."""
    before = norms(G)
    G = reduce(G)
    return np.asfortranarray(reduce(G) if (norms(G) < _SHRUNK * before).any() else G)


def _same(V: Array) -> Array:
    return V


def solve_to(multiply: Map, G: Array, target: Array, on_step: OnStep | None = None) -> Iteration:
    """Plain conjugate gradients, until the norm of each residual is at its target."""
    unit = np.maximum(norms(G), TINY)
    run = conjugate_gradients(
        lambda V, _: multiply(V),
        _same,
        _same,
        np.asfortranarray(G / unit),
        lambda state: np.sqrt(state.rz) <= target / unit,
        max_steps=_PLAIN_STEPS,
        on_step=on_step or (lambda *_: None),
    )
    run.Y *= unit
    return run


def _preconditioned(G: Array, precondition: Map, reduce: Map) -> tuple[Array, Array, Array]:
    """r, z and rᵀz, which has no sign while r holds much rounding from outside the subspace."""
    R = np.asfortranarray(G)
    for _ in range(2):
        Z = precondition(R)
        rz = dots(R, Z)
        if all(each >= 0 for each in rz.tolist()):
            return R, Z, rz
        again = np.asfortranarray(reduce(R.copy(order="F")))
        rz[(rz < 0) & (norms(again) <= 0.5 * norms(R))] = 0.0
        if (rz >= 0).all():
            return R, Z, rz
        R = again
    raise Stalled("the preconditioner is not positive definite")
