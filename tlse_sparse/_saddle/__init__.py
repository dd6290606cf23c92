"""The one linear solve, from which the solution and its sensitivity are built."""
