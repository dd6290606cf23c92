"""Validated input, and the records that the library returns."""
