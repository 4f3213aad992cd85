"""Proofs, by interval arithmetic, of where a function's roots are and that it has no others."""
