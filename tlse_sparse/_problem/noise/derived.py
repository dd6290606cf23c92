"""Error models that follow from another: with scatter, with robust weights, or with an exact A."""

from operator import methodcaller

import numpy as np

from ..._base.arrays import Array
from ..._rows.rows import Block
from .entrywise import Entrywise
from .model import Model
from .sizes import starting_variances
from .varying import Outer, Varying


def _entrywise(block: Block, D: Array, D_b: float) -> Entrywise:
    ones = np.ones(len(block.b))
    given = ones if block.weights is None else block.weights
    start = given / np.sqrt(starting_variances(D_b * ones, (D_b + D.sum()) * ones))
    own = block.A, block.b, block.start, start
    return Entrywise(*own, V=Outer(ones, D), s2=D_b * ones, given=given)


def _divided(block: Block, size: float) -> Block:
    return block.reweighted(np.full(len(block.b), 1 / size))


def without_denominator(model: Model) -> Model:
    """The same σ² as a plain sum over the rows, to which other terms can be added."""
    model = model.revised_then(without_denominator)
    rows, varying = model.rows, model.varying or bool(model.D.any())
    if model.D.any():
        rows = rows.transform(_entrywise, model.D, model.D_b)
    elif model.D_b != 1:
        rows = rows.transform(_divided, model.D_b**0.5)
    return model._replace(rows=rows, D=0 * model.D, D_b=1.0, varying=varying, weighted=True)


def with_scatter(model: Model, variance: float) -> Model:
    """With this variance added to each b. Sizes that differ by row then cease to be separable."""
    if not variance:
        return model
    if not model.weighted:
        return model._replace(D_b=model.D_b + variance)
    if model.D.any():
        rows = model.rows.transform(_entrywise, model.D, model.D_b)
        model = model._replace(rows=rows, D=0 * model.D, D_b=1.0, varying=True)
    added = methodcaller("with_variance", variance / model.D_b)
    return model._replace(rows=model.rows.transform(added))


def _reweighted(block: Block, factors: Array) -> Block:
    return block.reweighted(factors)


def reweighted(model: Model, weights: Array) -> Model:
    """With each row's term in σ² multiplied by its weight, which must be positive."""
    rows = model.rows.attach(_reweighted, (np.sqrt(weights),))
    return model._replace(rows=rows, weighted=True)


def _uncorrelated(block: Block) -> Block:
    return Block(block.A, block.b, block.start, block.weights)


def _frozen(block: Varying, x: Array | None) -> Block:
    return (block if x is None else block.at(x)).frozen()


def frozen(model: Model, x: Array | None) -> Model:
    """With an exact A, under the weights that x gives, or those of the start."""
    rows = model.rows.transform(_frozen, x) if model.varying else model.rows
    return Model(rows, model.D, model.D_b, weighted=True, ignored=model.ignored)


def least_squares(model: Model) -> Model:
    """One with an exact A and independent rows, whose fit is always at hand as a start."""
    rows = model.rows.transform(_uncorrelated) if model.varying else model.rows
    return Model(rows, 0 * model.D, 1.0, weighted=model.weighted, ignored=model.ignored)
