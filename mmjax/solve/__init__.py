"""`minimize` and its kin: checking a request, its loop, ask/tell, the result and its words."""
