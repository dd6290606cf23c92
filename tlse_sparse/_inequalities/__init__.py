"""Bounds and inequalities: find the rows that hold with equality, and solve with those in C."""
