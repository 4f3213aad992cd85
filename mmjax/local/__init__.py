"""Local searches. Each runs as a bank, in lock step, and knows nothing of moves or waves."""
