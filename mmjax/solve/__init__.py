"""The front door: the calls, checking a request, its loop, ask/tell, the result and its words."""
