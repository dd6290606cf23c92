"""The compiled kernels have the signatures of their twins."""

from .twins import COMPILED as COMPILED
from .twins import INTERFACE as INTERFACE
from .twins import Array, Sparse
from .twins import add_scaled as add_scaled
from .twins import column_squares as column_squares
from .twins import decimals as decimals
from .twins import entry_sums as entry_sums
from .twins import gram as gram
from .twins import inspect as inspect
from .twins import normal as normal
from .twins import norms as norms
from .twins import product as product
from .twins import relax as relax
from .twins import signed_change as signed_change
from .twins import transposed_product as transposed_product
from .twins import worst_change as worst_change

def triangular_solve(
    LDLt: Sparse, order: Array | None, B: Array, X: Array, lower: bool, upper: bool
) -> None: ...
def envelope_factor(
    starts: Array, columns: Array, values: Array, edges: Array
) -> tuple[Array, Array] | None: ...
