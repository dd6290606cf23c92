"""The tests, and the dense reference and problems that the benchmarks share with them."""
