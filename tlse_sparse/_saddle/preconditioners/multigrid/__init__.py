"""Smoothed-aggregation multigrid, on PyAMG's aggregates and tentative prolongators."""
