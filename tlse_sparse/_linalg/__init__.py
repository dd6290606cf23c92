"""Krylov methods, norm estimators and factorizations, with no knowledge of TLSE."""
