"""Algorithm 2.1: a randomized Nyström approximation to B = (GᵀG)⁻¹ for the weighted problem.

1. Let Q be an orthonormal basis of B times a Gaussian block, and let X = BQ.
2. With JᵀJ = QᵀX, the leading left singular vector of XJ⁻¹ approximates [x; −1].
3. Unless `single_pass` is set, repeat with a basis of X for Q.

For a nongeneric problem, subspace iteration with Rayleigh-Ritz finds the lowest singular vectors.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._base.arrays import EPS, Array, multiply, norm
from .._base.errors import InputError
from .._base.failures import FellShort
from .._base.memory import fits
from .._base.probes import gaussian
from .._problem import inputs
from .._rows.rows import Block
from .._saddle.planner.many_solves import damped_factor
from .._saddle.preconditioners.base import Strength
from .._saddle.system import KKTSystem
from .._solver.objective import Outcome
from .._solver.work import Method, Work
from .minimum_norm import classical_vectors, conclude_nongeneric
from .weighted import MAX_POWER_STEPS, WeightedInverse, converge, default_epsilon, solve_weighted

_DOUBLE_EVERY = 20  # steps, after which a block that has not converged is doubled (empirical)
_NONGENERIC_RTOL = 1e-10  # for the changes of a nongeneric x. Its error may be ten times this
_COPIES = 12  # the arrays of a block's size that a step holds
_MAX_ENTRIES = 5e7  # nℓ ≤ this, where the QR of a block takes about a minute (empirical)
_GAP_RTOL = 1e-3  # a Ritz value has converged if it moves by < this · its gap in a step (empirical)
# The damping τ is _DAMPING times an estimate of σ², and at least _MIN_DAMPING times the largest
# squared column norm. Both are empirical: more slows the iteration, and less costs digits.
_DAMPING, _MIN_DAMPING = 0.1, 1e-8


@dataclass(frozen=True)
class Nystrom(Method):
    """Liu and Jia's Algorithm 2.1, on the weighted matrix G = [C d]/ε over [A b].

    A pass costs ℓ refined solves with a sparse QR factor. `solve` raises `ConvergenceError` if 500
    passes fall short.

    Parameters
    ----------
    epsilon
        The weight ε, which leaves an error that grows as ε². By default it is a millionth of the
        paper's limit (2.14) or less.
    samples
        ℓ, the number of Gaussian vectors.
    single_pass
        Stop where the paper does, with an error near (σ/σ̄)⁴ that `report.error` gives. By default
        the power step is repeated until x settles.

    Examples
    --------
    >>> from tlse_sparse import gallery, solve
    >>> method = Nystrom(epsilon=1e-8, samples=5, single_pass=True)
    >>> solve(*gallery.example_5_2(1e-3), method=method).report.error < 1e-12
    True
    """

    epsilon: float | None = None
    samples: int = 5
    single_pass: bool = False

    name = "nystrom"
    preconditioner = "qr"

    def __post_init__(self) -> None:
        if self.epsilon is not None:
            inputs.number(self.epsilon, "epsilon")
        inputs.count(self.samples, "samples", least=1)

    @property
    def sets_accuracy(self) -> bool:
        return self.epsilon is not None or self.single_pass

    def run(self, work: Work) -> Outcome:
        def steps(inverse: WeightedInverse) -> Iterator[Array]:
            X = inverse.sqrt_D * inverse(_sample(work, self.samples))
            while True:
                Q = np.linalg.qr(X)[0]
                W = inverse(Q)
                X = inverse.sqrt_D * W
                # The paper's Cholesky factor J, from eigenvalues, since QᵀX may be singular.
                values, vectors = np.linalg.eigh(Q.T @ (X / norm(X)))
                kept = values > EPS * values[-1]
                J_inverse = vectors[:, kept] / np.sqrt(values[kept])
                leading = np.linalg.svd(X @ J_inverse, full_matrices=False)[2][:1].T
                yield W @ (J_inverse @ leading)

        return solve_weighted(work, self.epsilon, steps, once=self.single_pass)

    def minimum_norm(self, work: Work) -> Outcome:
        problem = work.problem
        if not problem.D_joint.all() or problem.k > 1:
            raise InputError(
                "with exact columns or several right-hand sides, minimum_norm needs method='qr-svd'"
            )
        least, inverse = 0.0, _damped(work, self.epsilon)
        nullity = 0

        def steps() -> Iterator[Array]:
            nonlocal least, nullity
            dimension = problem.n - inverse.system.nullspace.rank + 1
            X = _sample(work, max(self.samples, 4))[:, :dimension]
            previous: Array = np.zeros(0)
            for step in range(1, MAX_POWER_STEPS):
                values, Z = _ritz(inverse, inverse(np.linalg.qr(X)[0]))
                complete = len(values) == dimension
                choice = classical_vectors(problem, values, Z, complete=complete, first=2)
                if choice and (complete or _gap_converged(values, previous, choice.used)):
                    least, nullity = float(values[0]), choice.used - 1
                    yield choice.Z
                elif complete:
                    break
                X, previous = inverse.sqrt_D * Z, values
                # The block must extend past the value wanted, and does better the further it does.
                if not choice or step % _DOUBLE_EVERY == 0:
                    more = min(len(values), dimension - len(values))
                    X = np.hstack([X, _sample(work, len(values) + more)[:, :more]])
            raise FellShort("no singular vector was found that gives a finite x")

        z = converge(work, inverse.system, steps(), _NONGENERIC_RTOL, MAX_POWER_STEPS)
        return conclude_nongeneric(work, inverse.system, z, 10 * _NONGENERIC_RTOL, least, nullity)


def _sample(work: Work, count: int) -> Array:
    (q, n), count = work.problem.rows.shape, min(count, work.problem.n + 1)
    if not fits(8.0 * count * (_COPIES * n + 2 * q)) or count * n > _MAX_ENTRIES:
        raise FellShort(f"a block of {count:,} vectors would take too much memory")
    return gaussian(work.rng, n + 1, count)


def _triangle(block: Block, Z: Array) -> Array:
    image = block.whiten(multiply(block.A, Z[:-1]) + block.b * Z[-1])
    return np.asarray(np.linalg.qr(image, mode="r"))


def _ritz(inverse: WeightedInverse, Z: Array) -> tuple[Array, Array]:
    """The singular values of [A b] on the span of Z, rising, and their vectors."""
    for _ in range(2):  # once is not orthonormal when the columns are nearly parallel
        Z = Z @ np.linalg.inv(np.linalg.qr(inverse.sqrt_D * Z, mode="r"))
    _, values, Vt = np.linalg.svd(np.vstack(inverse.problem.rows.collect(_triangle, Z)))
    return np.pad(values, (0, len(Vt) - len(values)))[::-1], Z @ Vt[::-1].T


def _gap_converged(values: Array, previous: Array, used: int) -> bool:
    """Whether the next value has stopped falling toward the cluster below it."""
    gap = values[used] - values[used - 1]
    return used < len(previous) and bool(abs(previous[used] - values[used]) < _GAP_RTOL * gap)


def _damped(work: Work, epsilon: float | None) -> WeightedInverse:
    """The inverse, damped to near the value wanted, or a null vector would dominate it."""
    problem = work.problem
    sizes = problem.column_norms / np.sqrt(problem.D)

    def build(tau: float) -> WeightedInverse:
        system: KKTSystem = work.workspace.run(lambda system: system)
        if system.preconditioner.strength >= Strength.CHOLESKY:
            system = system.with_preconditioner(damped_factor(system, np.sqrt(tau) / sizes))
        chosen = epsilon or default_epsilon(problem, system, np.sqrt(tau * problem.D.min()))
        return WeightedInverse(problem, system, chosen, tau)

    floor = _MIN_DAMPING * sizes.max() ** 2
    first = build(floor)
    tau = _DAMPING * (first.norm_Gz / norm(first.sqrt_D * first.z)) ** 2
    return build(tau) if _DAMPING * tau > floor else first
