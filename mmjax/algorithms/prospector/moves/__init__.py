"""The moves: where searches start."""
