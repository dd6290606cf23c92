"""Half the Hessian of an objective: H = JᵀJ − S, where S = diag(shift) + coupling."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Indices, Matrix, add_scaled
from .._base.caching import cached_property
from .._rows.rows import Rows


@dataclass(frozen=True)
class Hessian:
    """With no S it is that of least squares. For total least squares, S = σ²D."""

    rows: Rows  # those of J
    shift: Array | None = None  # (n, 1), or (n, k) to give each of k columns a Hessian of its own
    coupling: Matrix | None = None

    @property
    def shared(self) -> bool:
        """Whether every column of a block meets the same matrix."""
        return self.shift is None or self.shift.shape[1] == 1

    @cached_property
    def _negated(self) -> Array:
        assert self.shift is not None
        return -self.shift

    def second_order(self, V: Array) -> Array:
        """SV."""
        diagonal = (0.0 if self.shift is None else self.shift) * V
        return diagonal if self.coupling is None else diagonal + self.coupling @ V

    def complete(self, normal: Array, V: Array, columns: Indices | None = None) -> Array:
        """HV, from JᵀJV, which is overwritten. V holds these `columns` of a block."""
        if self.shift is not None:
            whole = self.shift.shape[1] in (1, V.shape[1])
            shift = self._negated if whole else self._negated[:, columns]
            add_scaled(normal := np.asfortranarray(normal), shift, V)
        if self.coupling is not None:
            normal -= self.coupling @ V
        return normal
