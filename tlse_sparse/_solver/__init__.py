"""Minimise, certify, accept."""
