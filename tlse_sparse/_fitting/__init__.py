"""Curve fits, built as constrained problems."""
