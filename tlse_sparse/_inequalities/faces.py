"""The problem with some inequalities held as equalities."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from .._base.arrays import (
    EPS,
    Array,
    Indices,
    multiply,
    multiply_transposed,
    norm,
    row_norms,
    scale_rows,
    with_values,
)
from .._base.errors import InconsistentConstraintsError, TLSEError
from .._base.failures import RouteFailed, reporting_stalls
from .._problem.polytope import Polytope
from .._saddle.nullspace.space import NullSpace
from .._saddle.refined import condition_of
from .._solver.acceptance import minimize
from .._solver.minimum import Minimum
from .._solver.work import Abandoned, Work, not_converged
from .barrier import Guess

_ROUNDING = 16 * EPS  # of a row of Kx − h, against its terms
_MOST_SLACK = 1e-11  # of x: a pessimistic estimate of its error must not hide a real violation
_GRADIENT = 100  # the doubt in a multiplier, over the estimated error of the gradient
_ILL_CONDITIONED = 1e6  # a multiplier of ε then stands for a move of ε times its square, 1e-4
_UNEVEN = 1e3  # rows this far apart in size cost a combination of them as many digits
_INVOLVED = 1e-9  # a share in a conflict that is above the rounding of a well-conditioned solve
_MINOR = 1e-3  # a share that a diverging multiplier would have outgrown


@dataclass(frozen=True)
class Face:
    """A minimum with the `active` rows held. Their multipliers may have the wrong sign."""

    active: np.ndarray
    minimum: Minimum
    equalities: Array  # the multipliers of C
    multipliers: Array
    doubt: Array  # a multiplier below this can't be told from 0
    violated: np.ndarray
    touching: np.ndarray  # with a slack that can't be told from 0
    sharp: bool  # the multipliers were found in doubled precision

    @property
    def weak(self) -> np.ndarray:
        return np.asarray(self.active & (self.multipliers <= self.doubt))


class Failed(Exception):
    """A face has no minimum that can be trusted."""


class Conflict(Failed):
    """Its rows can't all hold with equality. Without the `spare` ones they may."""

    def __init__(self, spare: np.ndarray) -> None:
        self.spare = spare


def _is_ill_conditioned(minimum: Minimum) -> bool:
    """Whether a multiplier that is lost in rounding may still move x visibly."""
    assert minimum.system is not None
    return condition_of(minimum.system) * minimum.nullspace.condition > _ILL_CONDITIONED


class Faces:
    def __init__(self, work: Work, polytope: Polytope) -> None:
        self.work, self.polytope = work, polytope
        self.K, self.h, self.p = polytope.K, polytope.h, len(work.problem.d)
        self.failure: TLSEError | None = None  # why the last face had no minimum
        self._wrong: dict[bytes, np.ndarray] = {}  # the rows at fault in the faces tried so far

    def _work(self, active: np.ndarray, start: Array | None) -> Work:
        work = replace(self.work, start=start)
        return work.constrained(self.K[active], self.h[active]) if active.any() else work

    def sharpen(self) -> None:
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
            return conflict.spare
        wrong = face.violated | (face.multipliers < -face.doubt)
        if not wrong.any():
            return face
        # Otherwise the guess has a say: in the valley, or among the multipliers.
        if not (self.work.objective.needs_start or len(face.minimum.nullspace.unenforced)):
            self._wrong[key] = wrong
        return np.asarray(wrong)

    def of(
        self,
        active: np.ndarray,
        guess: Guess | None = None,
        hopeless: Callable[[Array], bool] | None = None,
    ) -> Face:
        """Raises `Failed`, or `InconsistentConstraintsError` if it proves that no x is feasible."""
        work = replace(self._work(active, guess.x if guess else self.work.start), hopeless=hopeless)
        known = np.zeros(len(work.problem.d))
        known[self.p :] = guess.multipliers[active] if guess else 0.0
        try:
            minimum = minimize(work)
            with reporting_stalls("the multipliers"):
                face = self._face(active, minimum, known[self.p :, None])
            if face.weak.any() and not work.thorough and _is_ill_conditioned(minimum):
                self.sharpen()
                return self.of(active, guess, hopeless)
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
            raise Conflict(self._spare(work, active, known))

    def _conflict(self, equalities: Indices, inequalities: np.ndarray) -> Exception:
        """The error, without the exact rows of A that lie between C and the fixed unknowns."""
        p, exact = self.work.problem.given_constraints, len(self.work.problem.exact_rows)
        named = np.r_[equalities[equalities < p], equalities[equalities >= p + exact] - exact]
        return self.polytope.conflict(p, named, inequalities)

    def free(self) -> Face | None:
        """With no row held. That may be hopeless, so it is given up if it strays ever further."""
        worst = [np.inf]

        def strays(x: Array) -> bool:
            worst.append(norm(np.minimum(self.slack(x)[0], 0)))
            return worst[-1] > worst[-2] > 0

        try:
            return self.of(np.zeros(len(self.h), bool), hopeless=strays)
        except (Failed, Abandoned):
            return None

    def slack(self, x: Array) -> tuple[Array, Array]:
        """h − Kx, and its rounding."""
        terms = multiply(with_values(self.K, np.abs(self.K.data)), np.abs(x))[:, 0]
        return self.h - multiply(self.K, x)[:, 0], _ROUNDING * (terms + np.abs(self.h))

    def _nearest(self, active: np.ndarray, minimum: Minimum, known: Array) -> Array:
        """Among the multipliers of dependent rows, those nearest to the barrier's are positive."""
        space, any_that_fit, p = minimum.nullspace, minimum.any_multipliers, self.p
        if not known.any() or not len(space.unenforced):
            return minimum.multipliers
        pull = multiply_transposed(self.K[active], any_that_fit[p:] - known)
        known = np.vstack(
            [any_that_fit[:p] + self.work.workspace.nullspace.multipliers(pull), known]
        )
        return known + space.attainable(any_that_fit - known)

    def _face(self, active: np.ndarray, minimum: Minimum, known: Array) -> Face:
        space, x, problem = minimum.nullspace, minimum.X, minimum.problem
        chosen = self._nearest(active, minimum, known)[:, 0]
        multipliers = np.zeros(len(active))
        multipliers[active] = chosen[self.p :]

        assert minimum.system is not None
        scale, K = minimum.system.column_norms, self.K
        lengths, scaled = row_norms(K, K.data / scale[K.indices]), scale * x[:, 0]
        error = (
            minimum.gradient_error + problem.rows.precision * minimum.sigma * minimum.model.rho[0]
        )
        doubt = _GRADIENT * space.condition * error / lengths

        slack, rounding = self.slack(x)
        spread = np.minimum(lengths * np.abs(scaled).max(), row_norms(K, K.data) * np.abs(x).max())
        touching = slack <= rounding + _ROUNDING * spread
        # A row that is violated by less than x is known is touching, and is held in the end.
        known_to = _ROUNDING + min(minimum.error, _MOST_SLACK)
        violated = ~active & (slack < -rounding - known_to * spread)
        masks = violated, touching
        return Face(
            active, minimum, chosen[: self.p], multipliers, doubt, *masks, self.work.thorough
        )

    def _spare(self, work: Work, active: np.ndarray, known: Array) -> np.ndarray:
        """Rows to release from a conflict, unless it is one of the inequalities themselves.

        That is so if a combination y of the rows cancels, has yᵀh < 0, and has no negative share of
        an inequality (Farkas). The barrier's multipliers may point to one, and the misfit does.
        """
        space, d, p = work.workspace.projection(), work.problem.d, self.p
        if p:  # the multipliers of C that go with the known ones
            pull = self.K[active].T @ known[p:, None]
            known[:p] = -self.work.workspace.nullspace.multipliers(np.asfortranarray(pull))[:, 0]
        sizes = space.row_norms
        if scipy.sparse.issparse(space.C) and sizes.max() > _UNEVEN * sizes.min():
            even = replace(work.problem, C=scale_rows(space.C, 1 / sizes), d=d / sizes[:, None])
            space, d, known = work.with_problem(even).workspace.projection(), even.d, known * sizes
        sides = np.column_stack([known, -d])
        hinted, misfit = (sides - space.attainable(sides)).T
        spare = np.zeros(len(active), bool)
        for y in (hinted, misfit):
            shares = y * space.row_norms / (np.abs(y * space.row_norms).max() or 1.0)
            if not y @ misfit > _MINOR * norm(y) * norm(misfit) or shares[p:].min() < -_MINOR:
                continue
            if shares[p:].min() >= -_INVOLVED:
                spare[active] = shares[p:] > _INVOLVED
                equalities = np.flatnonzero(np.abs(shares[:p]) > _INVOLVED)
                raise self._conflict(equalities, spare)
            spare[active] = shares[p:] < (_MINOR if y is hinted else -_INVOLVED)
            return spare
        # The ratio test of the dual simplex method, for half of the candidates at once.
        ratios = np.where(shares[p:] < -_INVOLVED, known[p:] / -misfit[p:], np.inf)
        count = (np.count_nonzero(ratios < np.inf) + 1) // 2
        spare[np.flatnonzero(active)[np.argsort(ratios, kind="stable")[:count]]] = True
        return spare
