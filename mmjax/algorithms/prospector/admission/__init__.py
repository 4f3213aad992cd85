"""How the pool takes in a wave's ends: which are new, and which are optima that it knows."""
