"""The covariance of x in one form for every error model: s² ρ² 𝒦 JᵀJ 𝒦.

J is the corrected matrix A + E, with weighted rows. Where the weights vary with x, ρ is 1. The
classical formula is the same with JᵀJ for the Hessian, which leaves s²ρ²𝒦. With several
right-hand sides this holds for each Ritz vector, and their errors are uncorrelated.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import (
    SEEDS,
    Array,
    Sparse,
    batches,
    gaussian,
    inner,
    multiply,
    multiply_transposed,
    stream,
)
from .._base.errors import InputError
from .._base.monitor import Stalled
from .._problem import inputs
from .._problem.noise.varying import Varying, gauss_newton
from .._problem.sides import Sides
from .._problem.solution import Solution, reporting_stalls
from .._rows.rows import Block, Rows, image_squares, normal_product
from .._saddle.preconditioners.reduced import image_triangle, reduced
from .._saddle.system import Saddle
from .._sensitivity.linearization import FINE, ROUNDING, Linearization

FORMULAS = ("sandwich", "classical")
ROUGH = 1e-3  # the tolerance of a simulated error, whose sampling error is 50 times that


@dataclass(frozen=True, kw_only=True)
class Corrected(Block):
    """Rows of A − Raᵀ: with separable sizes, E has a column for each right-hand side."""

    R: Array
    a: Array

    def image(self, V: Array) -> Array:
        return multiply(self.A, V) - multiply(self.R, inner(self.a, V))

    def backward(self, U: Array) -> Array:
        U = self.weigh_back(U)
        return multiply_transposed(self.A, U) - multiply(self.a, inner(self.R, U))

    def normal(self, V: Array) -> Array:
        return self.backward(self.forward(V))


def _corrected(block: Block, sides: Sides, x: Array, a: Array) -> Block:
    if isinstance(block, Varying):
        return gauss_newton(block)
    if not a.any():
        return block
    R = sides.widened(multiply(block.A, x) - block.b)
    return Corrected(block.A, block.b, block.start, block.weights, R=R, a=sides.widened(a))


def white_noise(block: Block, seed: int, count: int) -> Array:
    return block.backward(gaussian(block.random(seed), len(block.b), count))


class Sandwich:
    """Products with the covariance of one Ritz vector in its real form, and the variances of Fx."""

    def __init__(
        self,
        solution: Solution,
        absolute: bool,
        formula: str = "sandwich",
        *,
        exact: bool = False,
        column: int = 0,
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
        # Each part of a complex error has half of its variance.
        noise = (1.0 if absolute else solution.variance_factor) / at.sides.width
        self.factor = float(at.ritz.rho2[column]) * noise
        self.rows: Rows = at.system.rows.transform(_corrected, at.sides, at.x, at.a)
        corrected = at.problem.varying or bool(at.problem.D.any())  # if not, the formulas agree
        self.layered = corrected and formula == "sandwich"
        self.system = at.ritz.system(at.system, column)
        if corrected and not self.layered:
            self.system = at.remember("classical", self._gauss_newton)

    def _gauss_newton(self) -> Saddle:
        system = replace(self.system.unshifted(self.rows), shift=np.zeros((len(self.at.x), 1)))
        with reporting_stalls("the classical covariance"):
            return system.certify(stream())

    def product(self, V: Array) -> Array:
        Y = self.system.inverse(V, ROUNDING)
        if self.layered:
            Y = self.system.inverse(self.rows.sum(normal_product, Y), ROUNDING)
        return self.factor * Y

    def solved(self, F: Sparse) -> Array:
        """By one solve for each row of F."""
        groups = batches(np.arange(F.shape[0]), self.rows.longest)
        solutions = (self.system.inverse(F[group].toarray().T, FINE) for group in groups)
        return self.factor * np.concatenate([self.rows.sum(image_squares, Y) for Y in solutions])

    def roots(self) -> Array | None:
        """R with RRᵀ = 𝒦JᵀJ𝒦, from 𝒦 = WWᵀ, at one projection for each free unknown."""
        system = self.system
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
            total += (multiply(F, self.system.inverse(G, ROUGH)) ** 2).sum(axis=1)
        return self.factor * total / samples
