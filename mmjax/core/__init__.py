"""The box, the algorithm interface and the drivers. Public names are exported by `mmjax`."""
