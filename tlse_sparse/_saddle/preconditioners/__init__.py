"""Approximations to the inverse of JᵀJ on null(C). They change the cost, never the answer."""
