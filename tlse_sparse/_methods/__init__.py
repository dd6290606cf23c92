"""The ways to solve a problem: one file a method, and the checks that all of them share."""
