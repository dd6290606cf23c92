"""Linear algebra that knows nothing of total least squares."""
