"""Projections on null(C), in several forms."""
