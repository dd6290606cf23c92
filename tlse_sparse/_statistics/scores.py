"""The middle of a sandwich: the covariance SᵀS of the gradient, up to a factor.

If the error model is trusted, S is J. The robust formula takes the rows' own scores instead, which
are the rows of J times their weighted residuals, and sums those within each cluster.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Sparse, dots, inner, multiply, multiply_transposed
from .._base.probes import gaussian, stream
from .._linalg.doubled import DoubleDouble
from .._problem.correction import residual
from .._rows.rows import Block, Rows, normal_product
from .._saddle import refined
from .._saddle.preconditioners.reduced import image_triangle
from .options import Options

Vectors = Array | DoubleDouble
_MOST_SCORES = 5e7  # numbers in the scores of all clusters for a whole basis: 400 MB


def white_noise(block: Block, seed: int, count: int) -> Array:
    """JᵀZ, for `count` Gaussian columns Z."""
    return block.backward(gaussian(block.random(seed), len(block.b), count))


def _image_squares(block: Block, Y: Vectors) -> Array:
    image = refined.forward(block, Y)
    return dots(image, image)


def image_gram(block: Block, Y: Vectors) -> Array:
    image = refined.forward(block, Y)
    return inner(image, image)


@dataclass(frozen=True)
class Scores:
    """An S whose rows are those of some `Rows`."""

    rows: Rows

    def squares(self, Y: Vectors) -> Array:
        """‖Sy‖² for each column."""
        return self.rows.sum(_image_squares, Y)

    def gram(self, Y: Vectors) -> Array:
        return self.rows.sum(image_gram, Y)

    def triangle(self, W: Array) -> Array:
        """The R of SW."""
        return image_triangle(self.rows, W)

    def normal(self, Y: Vectors) -> Array:
        """SᵀSY."""
        if isinstance(Y, DoubleDouble):
            return refined.normal(self.rows, Y)
        return self.rows.sum(normal_product, Y)

    def draw(self, seed: int, count: int) -> Array:
        """Gradients with that covariance."""
        return self.rows.sum(white_noise, seed, count)

    @property
    def takes_a_basis(self) -> bool:
        return True


@dataclass(frozen=True, kw_only=True)
class _Combined(Block):
    """Combinations of the rows of Γ⁻¹Â, which are those of `source`."""

    source: Block
    combinations: Sparse


def _clustered(block: Block, labels: Array, x: Array, count: int) -> _Combined:
    places = labels.astype(int), np.arange(len(labels))
    sums = scipy.sparse.csr_array((residual(block, x)[:, 0], places), (count, len(labels)))
    return _Combined(block.A, block.b, block.start, source=block, combinations=sums)


def _combined(block: _Combined, Y: Vectors) -> Array:
    source = block.source
    return multiply(block.combinations, source.apply_precision(refined.image(source, Y)))


def _combined_transposed(block: _Combined, U: Array) -> Array:
    return block.source.backward(block.source.whiten(multiply_transposed(block.combinations, U)))


@dataclass(frozen=True)
class _ClusterScores(Scores):
    """A cluster may lie in several blocks, so its row is summed over them."""

    count: int

    def squares(self, Y: Vectors) -> Array:
        return dots(image := self.rows.sum(_combined, Y), image)

    def gram(self, Y: Vectors) -> Array:
        return inner(image := self.rows.sum(_combined, Y), image)

    def triangle(self, W: Array) -> Array:
        return np.asarray(np.linalg.qr(self.rows.sum(_combined, W), mode="r"))

    def normal(self, Y: Vectors) -> Array:
        return self.rows.sum(_combined_transposed, self.rows.sum(_combined, Y))

    def draw(self, seed: int, count: int) -> Array:
        return self.rows.sum(_combined_transposed, gaussian(stream(seed), self.count, count))

    @property
    def takes_a_basis(self) -> bool:
        return self.count * self.rows.shape[1] <= _MOST_SCORES


@dataclass(frozen=True)
class StackedScores(Scores):
    """Its own rows, below those of another S."""

    above: Scores

    def squares(self, Y: Vectors) -> Array:
        return self.above.squares(Y) + super().squares(Y)

    def gram(self, Y: Vectors) -> Array:
        return self.above.gram(Y) + super().gram(Y)

    def triangle(self, W: Array) -> Array:
        both = np.vstack([self.above.triangle(W), super().triangle(W)])
        return np.asarray(np.linalg.qr(both, mode="r"))

    def normal(self, Y: Vectors) -> Array:
        return self.above.normal(Y) + super().normal(Y)

    def draw(self, seed: int, count: int) -> Array:
        return self.above.draw(seed, count) + super().draw(seed, count)

    @property
    def takes_a_basis(self) -> bool:
        return self.above.takes_a_basis


def _times_residuals(block: Block, x: Array) -> Block:
    return replace(block, weights=block.inverse_diagonal() * np.abs(residual(block, x)[:, 0]))


def robust_scores(rows: Rows, x: Array, options: Options) -> Scores:
    """From the rows of Â."""
    if options.clusters is None:
        return Scores(rows.transform(_times_residuals, x))
    labels, count = options.clusters, options.count
    return _ClusterScores(rows.attach(_clustered, (labels,), x, count), count)


def _scaled(block: Block, shares: Array) -> _Combined:
    diagonal = scipy.sparse.diags_array(shares, format="csr")
    return _Combined(block.A, block.b, block.start, source=block, combinations=diagonal)


def _scaled_normal(block: _Combined, V: Array) -> Array:
    return _combined_transposed(block, block.source.image(V))


class Flattening:
    """What the Hessian of a loss lacks, against that of its weights: Σ(1 − ψ′ᵢ/ωᵢ) JᵢᵀJᵢ."""

    def __init__(self, rows: Rows, shares: Array, coupling: Sparse | None) -> None:
        self.rows, self.coupling = rows.attach(_scaled, (shares,)), coupling

    def __matmul__(self, V: Array) -> Array:
        lost = self.rows.sum(_scaled_normal, V)
        return lost if self.coupling is None else lost + self.coupling @ V
