"""Seeded example problems. Each function returns ``(A, b, C, d)``, ready for `solve`."""

from ._workloads import Example, blur, cube, grid, scatter, spline

__all__ = ["Example", "blur", "cube", "grid", "scatter", "spline"]
