"""The covariance of x in one form for every error model: s² ρ² 𝒦 JᵀJ 𝒦.

J is the corrected matrix A + E, with weighted rows. For entrywise sizes, ρ is 1.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._base.arrays import SEEDS, Array, Sparse, batches, gaussian, multiply, norm
from .._base.errors import InputError
from .._base.monitor import Stalled
from .._problem.noise.entrywise import Entrywise, Outer
from .._problem.solution import Solution
from .._rows.rows import Block, Rows, image_squares, normal_product
from .._saddle.preconditioners.reduced import image_triangle, reduced
from .._sensitivity.linearization import FINE, ROUNDING, Linearization

ROUGH = 1e-3  # the tolerance of a simulated error, whose sampling error is 50 times that


def _corrected(block: Block, x: Array, D: Array, rho2: float) -> Block:
    if isinstance(block, Entrywise):
        return replace(block, corrections=1.0)
    if not D.any():
        return block
    ones, r = np.ones(len(block.b)), multiply(block.A, x) - block.b
    V = Outer(ones, D)
    return Entrywise(
        block.A,
        block.b,
        block.start,
        block.weights,
        V=V,
        s2=ones,
        x=x,
        r_over_w=r / rho2,
        corrections=1,
    )


def _noise(block: Block, seed: int, count: int) -> Array:
    return block.backward(gaussian(block.random(seed), len(block.b), count))


class Sandwich:
    """Products with the covariance, and the variances of linear functions Fx."""

    def __init__(self, solution: Solution, absolute: bool, *, exact: bool = False) -> None:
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

    @cached_property
    def rows(self) -> Rows:
        at = self.at
        return at.system.rows.transform(_corrected, at.x, at.problem.D, self.rho2 or 1.0)

    def product(self, V: Array) -> Array:
        Y, problem = self.at.inverse(V, ROUNDING), self.at.problem
        if problem.entrywise or problem.D.any():  # in least squares 𝒦JᵀJ𝒦 is 𝒦
            Y = self.at.inverse(self.rows.sum(normal_product, Y), ROUNDING)
        return self.factor * Y

    def solved(self, F: Sparse) -> Array:
        """By one solve for each row of F."""
        groups = batches(np.arange(F.shape[0]), self.rows.longest)
        solutions = (self.at.inverse(F[group].toarray().T, FINE) for group in groups)
        return self.factor * np.concatenate([self.rows.sum(image_squares, Y) for Y in solutions])

    def by_basis(self, F: Sparse) -> Array | None:
        """From 𝒦 = WWᵀ, at one projection for each free unknown."""
        system = self.at.system
        try:
            W = reduced(system.rows, system.nullspace, system.shift, np.zeros(F.shape[1])).W
        except Stalled:
            return None
        roots = W @ image_triangle(self.rows, W).T
        groups = np.array_split(np.arange(F.shape[0]), F.shape[0] // len(W) + 1)
        parts: list[Array] = [np.square(F[group] @ roots).sum(axis=1) for group in groups]
        return self.factor * np.concatenate(parts)

    def sampled(self, F: Sparse, samples: int, rng: np.random.Generator) -> Array:
        """By simulating the error of x so many times."""
        total = np.zeros(F.shape[0])
        for group in batches(np.arange(samples), self.rows.longest):
            G = self.rows.sum(_noise, int(rng.integers(SEEDS)), len(group))
            total += (multiply(F, self.at.inverse(G, ROUGH)) ** 2).sum(axis=1)
        return self.factor * total / samples
