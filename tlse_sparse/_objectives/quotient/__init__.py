"""Separable error sizes: the quotient ‖Ω(Ax − b)‖² / (xᵀDx + D_b)."""
