"""The problem, its solution and its errors: validated once, kept in plain records."""
