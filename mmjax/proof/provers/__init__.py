"""Branch and prune, for roots and for minima."""
