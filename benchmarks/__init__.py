"""Benchmarks against dense and SciPy baselines. Run ``python -m benchmarks --help``."""
