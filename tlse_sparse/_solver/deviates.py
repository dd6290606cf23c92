"""Each row's residual over its own error size, and a scale for those that outliers don't move.

Rows whose errors are linked are judged together, by the root mean square of their group.
"""

from typing import Any

import numpy as np
import scipy.special

from .._base.arrays import Array, Indices, multiply
from .._problem.noise.model import Model
from .._rows.rows import Block, Rows

OUTLYING = 4.685  # standard deviations. Tukey's loss ends here, which makes it 95% efficient
_MOST_FETCHED = 4_000_000  # or up to twice that, from a cluster: a median is then right to 0.1%


def residuals(block: Block, X: Array) -> tuple[Array, Array]:
    """r, and Γ⁻¹r up to the factor ρ². A row that has no error at X is given 0."""
    r = multiply(block.A, X) - block.b
    u = block.at(X, r.copy()).apply_precision(r)
    return r, u if np.isfinite(u.sum()) else np.where(np.isfinite(u), u, 0.0)


def rho_squared(model: Model, X: Array) -> float:
    return float(model.D @ X[:, 0] ** 2 + model.D_b)


def _terms(block: Block, X: Array) -> Array:
    r, u = residuals(block, X)
    return r * u


def _groups(block: Block) -> Indices | None:
    return block.groups()


def groups_of(rows: Rows) -> Indices | None:
    """Correlated rows are one block."""
    return rows.collect(_groups)[0] if rows.correlated else None


def pooled(values: Any, groups: Indices | None) -> Any:
    """For each row, the sum over its group."""
    return values if groups is None else np.bincount(groups, values)[groups]


def squares(model: Model, X: Array, groups: Indices | None) -> Any:
    """For each row, its group's term in σ²."""
    terms = model.rows.stack(_terms, X, width=1)[:, 0]
    return np.maximum(pooled(terms, groups), 0.0) / (rho_squared(model, X) or np.inf)


def fetched(values: Any) -> np.ndarray:
    """All of a vector with an entry for each row, or from a cluster enough of it for a median."""
    # An odd step does not fall in with rows that come in pairs.
    step = 1 if isinstance(values, np.ndarray) else len(values) // _MOST_FETCHED | 1
    return np.asarray(values[::step])


def robust_scale(deviates: Any, sizes: Any, judged: Any) -> float:
    """median|e|/0.6745 over the rows `judged`. Groups of other `sizes` have another constant."""
    distinct, places = np.unique(sizes, return_inverse=True)
    medians = np.sqrt(scipy.special.chdtri(distinct, 0.5) / distinct)[places]
    values = fetched(deviates / medians)[fetched(judged)]
    if not len(values):
        return 0.0
    values.partition(middle := len(values) // 2)
    return (
        float(values[middle] + (values[middle] if len(values) % 2 else values[:middle].max())) / 2
    )
