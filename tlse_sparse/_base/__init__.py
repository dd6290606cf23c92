"""Array helpers, the machine, progress and the errors."""
