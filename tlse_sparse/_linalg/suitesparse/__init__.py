"""CHOLMOD and SPQR."""
