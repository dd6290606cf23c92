"""What the caller says about the errors, and what that makes of the rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..._base.arrays import Array
from ..._base.errors import InputError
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
    # What only the model can say against an x, given the free unknowns and the variance factor.
    caution: Callable[[Array, float, float], str | None] | None = None
    measurements: Array | None = None  # behind the entries, where the caller gave them

    def revised_then(self, change: "Callable[[Model], Model]") -> "Model":
        """The same model, each of whose revisions goes through this change."""
        return self._replace(revised=self.revised and partial(_then, self.revised, change))


def _then(revised: Callable[..., Model], change: Callable[[Model], Model], *at: object) -> Model:
    return change(revised(*at))


class Noise(ABC):
    """An error model, for the `noise` argument of `solve`."""

    _hermitian = False  # it has a complex covariance

    @abstractmethod
    def _model(self, rows: Rows) -> Model: ...

    def _real_form(self, rows: Rows) -> Model:
        """The model of complex rows. `combinations` must refuse those to a class that has none."""
        raise NotImplementedError

    def _model_of(self, rows: Rows, imaginary: bool) -> Model:
        if self._hermitian and not imaginary:
            raise InputError("cov is complex, and the data are not: make b complex too")
        return self._real_form(rows) if imaginary else self._model(rows)

    @property
    @abstractmethod
    def _true_sizes(self) -> bool:
        """Whether these are meant as true standard deviations. Those by column may be ratios."""

    def _matched(self, labels: Labels) -> Labels:
        """With any labels of its own arguments."""
        return labels
