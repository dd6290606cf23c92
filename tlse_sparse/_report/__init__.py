"""What a result means, in words, as a table and as JSON."""
