"""The proof that goes with a search, and what it changes in the result."""
