"""The covariance of x and its standard errors."""
