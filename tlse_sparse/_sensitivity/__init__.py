"""How x responds to its data. Everything here is built from saddle-point solves."""
