"""From a function to the graph of its formula."""
