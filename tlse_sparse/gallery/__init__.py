"""Seeded example problems. Each function returns ``(A, b, C, d)``, ready for `solve`."""

from ._paper import example_5_1, example_5_2, example_5_3
from ._workloads import Example, blur, cube, grid, scatter, spline

__all__ = [
    "Example",
    "blur",
    "cube",
    "example_5_1",
    "example_5_2",
    "example_5_3",
    "grid",
    "scatter",
    "spline",
]
