"""Solutions that are followed along a parameter: branches of roots, and profiles of fits."""
