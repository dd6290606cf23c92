"""Inverse iteration on the weighted problem: z ← (GᵀG)⁻¹Dz, from a Gaussian start."""

from collections.abc import Iterator
from dataclasses import dataclass

from .._base.arrays import Array, norm
from .._base.probes import gaussian
from .._problem import inputs
from .._solver.objective import Outcome
from .._solver.work import Method, Work
from .weighted import WeightedInverse, solve_weighted


@dataclass(frozen=True)
class InverseIteration(Method):
    """Inverse iteration, z ← (GᵀG)⁻¹z, for the weighted matrix G = [C d]/ε over [A b].

    Each step costs a refined solve with a sparse QR factor, and shrinks the error by (σ/σ̄)² or
    more. `solve` raises `ConvergenceError` if 500 steps fall short.

    Parameters
    ----------
    epsilon
        The weight ε, which leaves an error that grows as ε². By default it is a millionth of the
        paper's limit (2.14) or less.

    Examples
    --------
    >>> from tlse_sparse import gallery, solve
    >>> solve(*gallery.spline(10), method=InverseIteration(epsilon=1e-8)).report.error < 1e-9
    True
    """

    epsilon: float | None = None

    name = "inverse-iteration"
    preconditioner = "qr"

    def __post_init__(self) -> None:
        if self.epsilon is not None:
            inputs.number(self.epsilon, "epsilon")

    @property
    def sets_accuracy(self) -> bool:
        return self.epsilon is not None

    def run(self, work: Work) -> Outcome:
        def steps(inverse: WeightedInverse) -> Iterator[Array]:
            v = gaussian(work.rng, work.problem.n + 1)
            while True:
                z = inverse(v / (norm(v) or 1.0))
                yield z
                v = inverse.sqrt_D * z

        return solve_weighted(work, self.epsilon, steps)
