"""The subproblems of an active-set method: minimise with some rows of Kx ≤ h as equalities.

Each is solved by the equality solver. Its multipliers and slacks are then compared with their
rounding, to tell which rows are violated and which multipliers are negative. If the rows are
inconsistent, Farkas' lemma either proves that no x is feasible, or says which ones to release.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from .._base.arrays import EPS, Array, Indices, multiply, multiply_transposed, norm
from .._base.errors import InconsistentConstraintsError, TLSEError
from .._base.failures import RouteFailed, reporting_stalls
from .._base.sparse import row_norms, scale_rows, with_values
from .._problem.polytope import Polytope
from .._saddle.nullspace.space import NullSpace
from .._saddle.refined import condition_of
from .._solver.acceptance import minimize
from .._solver.minimum import Minimum
from .._solver.work import Abandoned, Work, not_converged
from .barrier import Guess

_SLACK_ROUNDING = 16 * EPS  # h − Kx is rounded by at most this · (|K||x| + |h|). 16 is empirical
# A violation is put down to the relative error of x only up to this, as a pessimistic estimate of
# that error must not hide a real one. Empirical.
_MAX_VIOLATION = 1e-11
# A multiplier errs by at most this · κ(C) · the gradient's error / its row's norm. Empirical.
_MULTIPLIER_SAFETY = 100
# For κ above this, a multiplier of ε may stand for a move of εκ² > 1e-4 in x.
_ILL_CONDITIONED = 1e6
# Rows are equilibrated if max/min of their norms exceeds this, as a combination of them would lose
# as many digits. Empirical.
_MAX_ROW_RATIO = 1e3
# In a Farkas vector y of ‖y‖∞ = 1, an entry with |yᵢ| ≤ this is taken for rounding. Empirical.
_FARKAS_ZERO = 1e-9
# y is tried only if its cosine with the misfit is > this, and no inequality has yᵢ < −this.
# Empirical: the barrier's multipliers give only a rough y.
_FARKAS_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Face:
    """A minimum with the `active` rows held. Their multipliers may have the wrong sign."""

    active: np.ndarray
    minimum: Minimum
    equalities: Array  # the multipliers of C
    multipliers: Array
    error_bound: Array  # a multiplier below this can't be told from 0
    violated: np.ndarray
    touching: np.ndarray  # with a slack that can't be told from 0
    thorough: bool  # the multipliers were found in doubled precision

    @property
    def weak(self) -> np.ndarray:
        """The weakly active rows: those whose multiplier is not known to be positive."""
        return np.asarray(self.active & (self.multipliers <= self.error_bound))


class Failed(Exception):
    """A face has no minimum that can be trusted."""


class Conflict(Failed):
    """Its rows can't all hold with equality. They may, without those in `release`."""

    def __init__(self, release: np.ndarray) -> None:
        self.release = release


def _is_ill_conditioned(minimum: Minimum) -> bool:
    """Whether a multiplier that is lost in rounding may still move x visibly."""
    assert minimum.system is not None
    return condition_of(minimum.system) * minimum.nullspace.condition > _ILL_CONDITIONED


class Faces:
    """Solves the subproblems. Their constraints are the p rows of C, then the active ones of K."""

    def __init__(self, work: Work, polytope: Polytope) -> None:
        self.work, self.polytope = work, polytope
        self.K, self.h, self.p = polytope.K, polytope.h, len(work.problem.d)
        self.failure: TLSEError | None = None  # why the last face had no minimum
        self._wrong: dict[bytes, np.ndarray] = {}  # the rows at fault in the faces tried so far

    def _work(self, active: np.ndarray, start: Array | None) -> Work:
        work = replace(self.work, start=start)
        return work.constrained(self.K[active], self.h[active]) if active.any() else work

    def use_doubled_precision(self) -> None:
        """From now on, find the multipliers in doubled precision."""
        self.work = replace(self.work, thorough=True)
        self._wrong.clear()

    def nullspace(self, active: np.ndarray) -> NullSpace:
        return self._work(active, None).workspace.projection()

    def wrong(self, active: np.ndarray, guess: Guess) -> Face | np.ndarray:
        """The rows to exchange, or the face if there are none."""
        key = np.packbits(active).tobytes()
        if key in self._wrong:
            return self._wrong[key]
        try:
            face = self.of(active, guess)
        except Conflict as conflict:
            return conflict.release
        wrong = face.violated | (face.multipliers < -face.error_bound)
        if not wrong.any():
            return face
        # Otherwise the result depends on the guess, which picks the minimum or the multipliers.
        if not (self.work.objective.needs_start or len(face.minimum.nullspace.unenforced)):
            self._wrong[key] = wrong
        return np.asarray(wrong)

    def of(
        self,
        active: np.ndarray,
        guess: Guess | None = None,
        give_up: Callable[[Array], bool] | None = None,
    ) -> Face:
        """Raises `Failed`, or `InconsistentConstraintsError` if it proves that no x is feasible."""
        work = replace(self._work(active, guess.x if guess else self.work.start), give_up=give_up)
        known = np.zeros(len(work.problem.d))
        known[self.p :] = guess.multipliers[active] if guess else 0.0
        try:
            minimum = minimize(work)
            with reporting_stalls("the multipliers"):
                face = self._face(active, minimum, known[self.p :, None])
            if face.weak.any() and not work.thorough and _is_ill_conditioned(minimum):
                self.use_doubled_precision()
                return self.of(active, guess, give_up)
            return face
        except InconsistentConstraintsError as error:
            if not active.any():
                rows = np.array(error.rows)
                if rows.max(initial=-1) < work.problem.given_constraints:
                    raise
                raise self._conflict(rows, active) from None
        except RouteFailed as failure:
            self.failure = not_converged(work, failure)
            raise Failed from None
        except TLSEError as error:
            error.__context__ = None
            self.failure = error.with_traceback(None)
            raise Failed from None
        with reporting_stalls("the conflict among the constraints"):
            raise Conflict(self._rows_to_release(work, active, known))

    def _conflict(self, equalities: Indices, inequalities: np.ndarray) -> Exception:
        """The error, without the exact rows of A that lie between C and the fixed unknowns."""
        p, exact = self.work.problem.given_constraints, len(self.work.problem.exact_rows)
        named = np.r_[equalities[equalities < p], equalities[equalities >= p + exact] - exact]
        return self.polytope.conflict(p, named, inequalities)

    def unconstrained(self) -> Face | None:
        """With no row held. It is abandoned if the violation of the iterates grows."""
        worst = [np.inf]

        def diverging(x: Array) -> bool:
            worst.append(norm(np.minimum(self.slack(x)[0], 0)))
            return worst[-1] > worst[-2] > 0

        try:
            return self.of(np.zeros(len(self.h), bool), give_up=diverging)
        except (Failed, Abandoned):
            return None

    def slack(self, x: Array) -> tuple[Array, Array]:
        """h − Kx, and its rounding."""
        terms = multiply(with_values(self.K, np.abs(self.K.data)), np.abs(x))[:, 0]
        return self.h - multiply(self.K, x)[:, 0], _SLACK_ROUNDING * (terms + np.abs(self.h))

    def _equality_multipliers(self, active: np.ndarray, y: Array) -> Array:
        """The λ for which Cᵀλ is nearest to the combination y of the active rows."""
        return self.work.workspace.nullspace.multipliers(multiply_transposed(self.K[active], y))

    def _nearest(self, active: np.ndarray, minimum: Minimum, known: Array) -> Array:
        """Among the multipliers of dependent rows, those nearest to the barrier's are positive."""
        space, particular, p = minimum.nullspace, minimum.any_multipliers, self.p
        if not known.any() or not len(space.unenforced):
            return minimum.multipliers
        of_C = particular[:p] + self._equality_multipliers(active, particular[p:] - known)
        known = np.vstack([of_C, known])
        return known + space.attainable(particular - known)

    def _face(self, active: np.ndarray, minimum: Minimum, known: Array) -> Face:
        x, precision = minimum.X, minimum.problem.rows.precision
        chosen = self._nearest(active, minimum, known)[:, 0]
        multipliers = np.zeros(len(active))
        multipliers[active] = chosen[self.p :]

        assert minimum.system is not None
        scale, K = minimum.system.column_norms, self.K
        lengths, scaled = row_norms(K, scale), scale * x[:, 0]
        error = minimum.gradient_error + precision * minimum.sigma * minimum.model.rho[0]
        bound = _MULTIPLIER_SAFETY * minimum.nullspace.condition * error / lengths

        slack, rounding = self.slack(x)
        spread = np.minimum(lengths * np.abs(scaled).max(), row_norms(K) * np.abs(x).max())
        touching = slack <= rounding + _SLACK_ROUNDING * spread
        # A row that is violated by less than x is known is touching, and is held in the end.
        known_to = _SLACK_ROUNDING + min(minimum.error, _MAX_VIOLATION)
        violated = ~active & (slack < -rounding - known_to * spread)
        equalities, thorough = chosen[: self.p], self.work.thorough
        return Face(active, minimum, equalities, multipliers, bound, violated, touching, thorough)

    def _rows_to_release(self, work: Work, active: np.ndarray, known: Array) -> np.ndarray:
        """Rows to release from a conflict, unless it is one of the inequalities themselves.

        That is so if a combination y of the rows cancels, has yᵀh < 0, and has no negative share of
        an inequality (Farkas). The barrier's multipliers may point to one, and the misfit does.
        """
        space, d, p = work.workspace.projection(), work.problem.d, self.p
        if p:
            known[:p] = -self._equality_multipliers(active, known[p:, None])[:, 0]
        sizes = space.row_norms
        if scipy.sparse.issparse(space.C) and sizes.max() > _MAX_ROW_RATIO * sizes.min():
            even = replace(work.problem, C=scale_rows(space.C, 1 / sizes), d=d / sizes[:, None])
            space, d, known = work.with_problem(even).workspace.projection(), even.d, known * sizes
        sides = np.column_stack([known, -d])
        guessed, misfit = (sides - space.attainable(sides)).T
        release = np.zeros(len(active), bool)
        for y in (guessed, misfit):
            shares = y * space.row_norms / (np.abs(y * space.row_norms).max() or 1.0)
            aligned = y @ misfit > _FARKAS_TOLERANCE * norm(y) * norm(misfit)
            if not aligned or shares[p:].min() < -_FARKAS_TOLERANCE:
                continue
            if shares[p:].min() >= -_FARKAS_ZERO:
                release[active] = shares[p:] > _FARKAS_ZERO
                raise self._conflict(np.flatnonzero(np.abs(shares[:p]) > _FARKAS_ZERO), release)
            release[active] = shares[p:] < (_FARKAS_TOLERANCE if y is guessed else -_FARKAS_ZERO)
            return release
        # The ratio test of the dual simplex method, for half of the candidates at once.
        ratios = np.where(shares[p:] < -_FARKAS_ZERO, known[p:] / -misfit[p:], np.inf)
        count = (np.count_nonzero(ratios < np.inf) + 1) // 2
        release[np.flatnonzero(active)[np.argsort(ratios, kind="stable")[:count]]] = True
        return release
