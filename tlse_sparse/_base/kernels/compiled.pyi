"""The compiled kernels have the signatures of their twins."""

from typing import Any

from .twins import COMPILED as COMPILED
from .twins import INTERFACE as INTERFACE
from .twins import Array, Sparse
from .twins import add_scaled as add_scaled
from .twins import added as added
from .twins import b_splines as b_splines
from .twins import cells as cells
from .twins import census as census
from .twins import column_squares as column_squares
from .twins import connections as connections
from .twins import corrected_normal as corrected_normal
from .twins import diagonal_places as diagonal_places
from .twins import dots as dots
from .twins import doubled_product as doubled_product
from .twins import entry_sums as entry_sums
from .twins import gram as gram
from .twins import inspect as inspect
from .twins import normal as normal
from .twins import norms as norms
from .twins import product as product
from .twins import random_change as random_change
from .twins import real_form as real_form
from .twins import relax as relax
from .twins import scaled_norms as scaled_norms
from .twins import split_triangle as split_triangle
from .twins import transposed_product as transposed_product
from .twins import triple_product as triple_product
from .twins import unit_rows as unit_rows
from .twins import worst_change as worst_change

def triangular_solve(
    U: Any, order: Array | None, B: Array, X: Array, lower: bool, upper: bool
) -> None: ...
def dense_normal(
    A: Array, weights: Array | None, V: Array, b: Array | None
) -> tuple[Array, Array]: ...
def gram_band(A: Sparse, weights: Array | None, base: Sparse | None) -> Array | None: ...
def band_ends(band: Array) -> tuple[Array, int]: ...
def envelope_factor(M: Sparse | Array, diagonal: Array | None, edges: Array) -> Array | None: ...
def supervariables(starts: Array, columns: Array, share: float, start: int, stop: int) -> Array: ...
def compressed(starts: Array, columns: Array, labels: Array) -> tuple[Array, Array]: ...
def fronts(
    starts: Array, columns: Array, order: Array, padding: float
) -> tuple[Array, Array, Array]: ...
def subtrees(parents: Array, work: Array, threads: int, largest: float) -> Array: ...

class Elimination:
    def __init__(
        self,
        M: Sparse,
        diagonal: Array,
        tree: Any,
        values: Array,
        sizes: Array | None,
        positive: int,
        floor: float,
    ) -> None: ...
    def eliminate(self, owner: int) -> bool: ...

class Refiner:
    def __init__(self, *arguments: Any) -> None: ...
    def solve(self, *arguments: Any) -> list[float] | None: ...

class SmallSolver:
    def __init__(self, problems: tuple[Array, ...], drawn: Array) -> None: ...
    def solve(
        self, first: int, last: int, limit: float, x: Array, variances: Array, figures: Array
    ) -> None: ...

class Steps:
    G: Array
    R: Array
    Y: Array
    def __init__(self, refiner: Refiner, shift: Array | None, G: Array) -> None: ...
    def step(self) -> Array: ...
    def solution(self) -> Array: ...
    def reshift(self, shift: Array, change: Array, X: Array) -> None: ...
