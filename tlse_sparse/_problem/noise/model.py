"""What the caller says about the errors, and what that makes of the rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from ..._base.arrays import Array
from ..._rows.rows import Rows
from ..labels import Labels


class Model(NamedTuple):
    """Unless the blocks vary with x, the objective is ‖Ω(Ax − b)‖² / (xᵀDx + D_b)."""

    rows: Rows
    D: Array
    D_b: float
    varying: bool = False  # the blocks are `Varying`, and D and D_b are those of least squares
    weighted: bool = False  # the rows that count differ in weight
    ignored: int = 0  # rows of weight 0
    unimodal: bool = False  # it varies, but any minimum is the lowest
    # If it depends on the fit: the model a share of the way to that of an x, and of a scatter τ².
    revised: "Callable[[Array, float, float], Model] | None" = None
    curved: bool = False  # its rows are the tangents of a curve, which are revised the whole way
    relative: bool = False  # some sizes follow the corrected data
    bias: Callable[[Array], Array] | None = None  # the mean gradient at a true x, if it is not 0
    caution: Callable[[Array], str | None] | None = None  # what only the model can say against an x
    measurements: Array | None = None  # behind the entries, where the caller gave them


class Noise(ABC):
    """An error model, for the `noise` argument of `solve`."""

    @abstractmethod
    def _model(self, rows: Rows) -> Model: ...

    @property
    @abstractmethod
    def _true_sizes(self) -> bool:
        """Whether these are meant as true standard deviations. Those by column may be ratios."""

    def _matched(self, labels: Labels) -> Labels:
        """With any labels of its own arguments."""
        return labels
