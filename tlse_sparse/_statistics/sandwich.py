"""The covariance of x in one form for every error model: s² ρ² 𝒦 JᵀJ 𝒦.

J is the corrected matrix A + E, with weighted rows. Where the weights vary with x, ρ is 1. The
classical formula is the same with JᵀJ for the Hessian, which leaves s²ρ²𝒦.
"""

from dataclasses import replace

import numpy as np

from .._base.arrays import SEEDS, Array, Sparse, batches, gaussian, multiply, norm, stream
from .._base.errors import InputError
from .._base.monitor import Stalled
from .._problem import inputs
from .._problem.noise.entrywise import Entrywise
from .._problem.noise.varying import Outer, Varying, gauss_newton
from .._problem.solution import Solution, reporting_stalls
from .._rows.rows import Block, Rows, image_squares, normal_product
from .._saddle.preconditioners.reduced import image_triangle, reduced
from .._saddle.system import Saddle
from .._sensitivity.linearization import FINE, ROUNDING, Linearization

FORMULAS = ("sandwich", "classical")
ROUGH = 1e-3  # the tolerance of a simulated error, whose sampling error is 50 times that


def _corrected(block: Block, x: Array, D: Array, rho2: float) -> Block:
    if isinstance(block, Varying):
        return gauss_newton(block)
    if not D.any():
        return block
    ones, r = np.ones(len(block.b)), multiply(block.A, x) - block.b
    parts = block.A, block.b, block.start, block.weights
    return Entrywise(*parts, V=Outer(ones, D), s2=ones, x=x, r_over_w=r / rho2, newton=False)


def white_noise(block: Block, seed: int, count: int) -> Array:
    return block.backward(gaussian(block.random(seed), len(block.b), count))


class Sandwich:
    """Products with the covariance, and the variances of linear functions Fx."""

    def __init__(
        self, solution: Solution, absolute: bool, formula: str = "sandwich", *, exact: bool = False
    ) -> None:
        inputs.choice(formula, "formula", FORMULAS)
        self.at = at = Linearization(solution)
        if at.system.rows.remote and not exact:  # a pass there is dear
            at.loosen()
        if not absolute and solution.degrees_of_freedom <= 0:
            raise InputError(
                "there are no degrees of freedom from which to judge the noise. Add observations, "
                "or give the true error sizes and pass absolute=True"
            )
        self.rho2 = norm(np.sqrt(at.problem.D)[:, None] * at.x) ** 2 + at.problem.D_b
        self.factor = self.rho2 * (1.0 if absolute else solution.variance_factor)
        self.uncorrected = at.system.rows
        self.rows: Rows = self.uncorrected.transform(
            _corrected, at.x, at.problem.D, self.rho2 or 1.0
        )
        corrected = at.problem.varying or bool(at.problem.D.any())  # if not, the formulas agree
        self.layered = corrected and formula == "sandwich"
        if corrected and not self.layered:
            at.system = at.remember("classical", self._gauss_newton)

    def _gauss_newton(self) -> Saddle:
        system = replace(self.at.system.unshifted(self.rows), shift=np.zeros_like(self.at.x))
        with reporting_stalls("the classical covariance"):
            return system.certify(stream())

    def product(self, V: Array) -> Array:
        Y = self.at.inverse(V, ROUNDING)
        if self.layered:
            Y = self.at.inverse(self.rows.sum(normal_product, Y), ROUNDING)
        return self.factor * Y

    def solved(self, F: Sparse) -> Array:
        """By one solve for each row of F."""
        groups = batches(np.arange(F.shape[0]), self.rows.longest)
        solutions = (self.at.inverse(F[group].toarray().T, FINE) for group in groups)
        return self.factor * np.concatenate([self.rows.sum(image_squares, Y) for Y in solutions])

    def roots(self) -> Array | None:
        """R with RRᵀ = 𝒦JᵀJ𝒦, from 𝒦 = WWᵀ, at one projection for each free unknown."""
        system = self.at.system
        try:
            W = reduced(system.rows, system.nullspace, system.lost, np.zeros(len(self.at.x))).W
        except Stalled:
            return None
        return W @ image_triangle(self.rows, W).T if self.layered else W

    def by_basis(self, F: Sparse) -> Array | None:
        if (roots := self.roots()) is None:
            return None
        groups = np.array_split(np.arange(F.shape[0]), F.shape[0] // len(roots) + 1)
        parts: list[Array] = [np.square(F[group] @ roots).sum(axis=1) for group in groups]
        return self.factor * np.concatenate(parts)

    def sampled(self, F: Sparse, samples: int, rng: np.random.Generator) -> Array:
        """By simulating the error of x so many times."""
        total = np.zeros(F.shape[0])
        for group in batches(np.arange(samples), self.rows.longest):
            G = self.rows.sum(white_noise, int(rng.integers(SEEDS)), len(group))
            total += (multiply(F, self.at.inverse(G, ROUGH)) ** 2).sum(axis=1)
        return self.factor * total / samples
