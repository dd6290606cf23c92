"""From a table with named columns to a problem for `solve`, and back to names."""
