"""Arithmetic on matrices shaped like X, for any number of right-hand sides, real or complex.

The core is real. A complex vector is held with each imaginary part after its real one, so that
each form is a view of the other. A *stack* holds matrices of k columns each, side by side.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, add_scaled, inner


@dataclass(frozen=True)
class Sides:
    k: int = 1
    width: int = 1  # the real numbers in an entry

    @property
    def plain(self) -> bool:
        return self.k == self.width == 1

    @property
    def dtype(self) -> type:
        return complex if self.width == 2 else float

    def numbers(self, V: Array) -> Any:
        """A block as the caller counts it."""
        return V if self.width == 1 else np.asfortranarray(V).T.view(complex).T

    def reals(self, V: Any) -> Array:
        """The inverse of `numbers`."""
        real: Array = V if self.width == 1 else np.asfortranarray(V, complex).T.view(float).T
        return real

    def widened(self, V: Array) -> Array:
        """Real columns that span what those of V do: [V, iV]."""
        return V if self.width == 1 else np.hstack([V, self.reals(1j * self.numbers(V))])

    def inner(self, U: Array, V: Array) -> Any:
        """UᴴV."""
        return inner(U, V) if self.width == 1 else self.numbers(U).conj().T @ self.numbers(V)

    def times(self, U: Array, S: Any) -> Array:
        """US, for k columns in U."""
        product: Array = U * S if self.plain else self.reals((S.T @ self.numbers(U).T).T)
        return product

    def add_times(self, V: Array, U: Array, S: Any) -> None:
        """V += US."""
        if self.plain:
            add_scaled(V, S, U)
        else:
            V += self.times(U, S)

    def joined(self, S: Array) -> Any:
        """From `widened`(U)ᵀV to UᴴV."""
        return S if self.width == 1 else S[: self.k] + 1j * S[self.k :]

    def parted(self, S: Any) -> Array:
        """The inverse of `joined`: US is `widened`(U) times this."""
        parts: Array = S if self.width == 1 else np.vstack([S.real, S.imag])
        return parts

    def each_times(self, V: Array, M: Any) -> Array:
        """VM for each matrix of a stack."""
        if self.k == 1:
            return V if M.item() == 1 else V * M.real
        matrices = self.numbers(V).T.reshape(V.shape[1] // self.k, self.k, -1)
        return self.reals((M.T @ matrices).reshape(V.shape[1], -1).T)

    def each_adjoint(self, S: Any) -> Any:
        """Sᴴ for each k × k matrix of a stack."""
        return S.reshape(self.k, -1, self.k).transpose(2, 1, 0).conj().reshape(self.k, -1)

    def columns(self, V: Any) -> Any:
        """From a stack to one column for each matrix, its vec."""
        return V.reshape(len(V) * self.k, V.shape[1] // self.k, order="F")

    def stack(self, V: Any) -> Any:
        """The inverse of `columns`."""
        return V.reshape(len(V) // self.k, V.shape[1] * self.k, order="F")

    def entries(self, V: Array) -> Any:
        """`columns`, as the caller counts them."""
        return self.columns(self.numbers(V))
