"""The caller's operator, which is trusted only as far as its products have been tested.

Every result is checked for its shape, type and finiteness. The adjoint gets the dot-product test,
and a block product is used only after it has agreed with the product of a vector.
"""

from collections import Counter
from copy import copy
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._base.arrays import EPS, Array, norm
from .._base.errors import InputError
from .._base.probes import gaussian, stream
from .._base.values import require_finite, require_real, require_unmasked

# Two ways to one product may differ by min(_MISMATCH · precision, _MAX_MISMATCH) of its size.
_MISMATCH = 1e5  # empirical: room for the rounding of long sums
_MAX_MISMATCH = 1e-4  # empirical: it keeps the test meaningful in single precision
_BLOCK_METHODS = "matmat", "rmatmat"


class Operator:
    """The caller's operator, with every product checked and copied."""

    def __init__(self, operator: Any, name: str) -> None:
        self.operator, self.name, self.transposed = operator, name, False
        self.shape = (int(operator.shape[0]), int(operator.shape[1]))
        self.tally = Counter[str]()  # shared with the transpose
        self._tried: dict[str, bool] = {}  # likewise
        dtype = np.dtype(getattr(operator, "dtype", None))
        require_real(dtype, name)
        self.precision = float(np.finfo(np.float32).eps) if dtype == np.float32 else EPS

    @property
    def T(self) -> "Operator":
        other = copy(self)
        other.shape, other.transposed = self.shape[::-1], not self.transposed
        return other

    def __matmul__(self, V: Array) -> Array:
        if V.ndim == 1:
            return self._checked("rmatvec" if self.transposed else "matvec", V)[:, 0]
        method = "rmatmat" if self.transposed else "matmat"
        if V.shape[1] > 1 and self._takes_blocks(method):
            return self._checked(method, V)
        columns = [self @ column for column in V.T]
        return columns[0][:, None] if len(columns) == 1 else np.array(columns).T

    def _takes_blocks(self, method: str) -> bool:
        """Whether the block product agrees with that of a vector, on random columns."""
        if method not in self._tried:
            self._tried[method] = _has_own(self.operator, method) and self._try(method)
        return self._tried[method]

    def _try(self, method: str) -> bool:
        rng = stream()
        V, mixture = gaussian(rng, self.shape[1], 2), gaussian(rng, 2)
        expected = self @ (V @ mixture)
        try:  # on a copy, so that a block product that fails leaves no trace
            found = copy(self)._checked(method, V) @ mixture
        except Exception:
            return False
        return norm(found - expected) <= self._mismatch * norm(expected)

    @property
    def _mismatch(self) -> float:
        return min(_MISMATCH * self.precision, _MAX_MISMATCH)

    def normal(self, V: Array) -> Array:
        """AᵀAV. The long vector between the two products is neither copied nor searched."""
        if V.shape[1] > 1:
            return self.T @ (self @ V)
        image = self._call("matvec", V[:, 0].copy(), self.shape[0]).ravel()
        product = self._call("rmatvec", image, self.shape[1])
        require_finite(product, f"the result of {self.name}'s matvec or rmatvec")
        return product.astype(float)

    def _checked(self, method: str, V: Array) -> Array:
        product = self._call(method, V.copy(), self.shape[0])
        require_finite(product, f"the result of {self.name}'s {method}")
        return product.astype(float)

    def _call(self, method: str, V: Array, rows: int) -> Array:
        self.tally[method] += V.size // len(V)
        try:
            result = getattr(self.operator, method)(V)
            product = np.asarray(result)
        except (NotImplementedError, AttributeError) as error:
            raise InputError(f"the operator {self.name} needs a working {method}") from error
        except ValueError as error:
            raise InputError(f"{method} of the operator {self.name} failed: {error}") from error
        name = f"the result of {self.name}'s {method}"
        require_unmasked(result, name)
        require_real(product.dtype, name)
        if product.size != rows * V.size // len(V):
            raise InputError(f"{name} has shape {product.shape}, not {rows} rows")
        if product.dtype == np.float32:
            self.precision = float(np.finfo(np.float32).eps)
        return product.reshape(rows, -1)

    def check_adjoint(self) -> None:
        """Confirm that uᵀ(Av) = (Aᵀu)ᵀv for random u and v."""
        rng = stream()
        u, v = gaussian(rng, self.shape[0]), gaussian(rng, self.shape[1])
        back, image = self.T @ u, self @ v
        mismatch = abs(np.sum(u * image) - np.sum(back * v))
        if mismatch > self._mismatch * (norm(image) + norm(back)):
            raise InputError(
                f"the rmatvec of {self.name} is not the adjoint of its matvec: "
                "uᵀ(Av) and (Aᵀu)ᵀv differ for random u and v"
            )


def _has_own(operator: Any, method: str) -> bool:
    """Whether a block product is more than SciPy's loop over the columns.

    That loop saves nothing, and is not even safe to try: it passes (n, 1) arrays, which a product
    such as ``d * v`` turns into n × n ones.
    """
    if not isinstance(operator, LinearOperator):
        return hasattr(operator, method)
    if (given := f"_CustomLinearOperator__{method}_impl") in vars(operator):
        return vars(operator)[given] is not None
    hooks = (method, f"_{method}", *["_adjoint"] * (method == "rmatmat"))
    own = any(getattr(type(operator), hook) is not getattr(LinearOperator, hook) for hook in hooks)
    operands = getattr(operator, "args", None)  # those of a sum, a product or a transpose
    operands = operands if isinstance(operands, tuple) else ()
    inner = [part for part in operands if isinstance(part, LinearOperator)]
    return own and all(_has_own(part, name) for part in inner for name in _BLOCK_METHODS)
