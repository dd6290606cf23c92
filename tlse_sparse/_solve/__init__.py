"""The entry points `solve`, `update` and `solve_many`, and the steps that they share."""
