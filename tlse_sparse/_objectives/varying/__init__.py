"""Weights that vary with x: the sum rᵀΓ(x)⁻¹r, for the covariance Γ of r = Ax − b."""
