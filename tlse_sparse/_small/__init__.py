"""Small dense problems, solved whole in a compiled kernel: one alone, or many at once."""
