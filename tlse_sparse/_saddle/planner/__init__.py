"""Which route to take through the saddle-point system."""
