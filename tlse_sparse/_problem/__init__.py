"""From the caller's arguments to a validated `Problem`, with its error model and constraints."""
