"""[A b] as blocks of rows."""
