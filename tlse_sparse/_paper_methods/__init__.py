"""The paper's five other methods, and the answers to nongeneric problems."""
