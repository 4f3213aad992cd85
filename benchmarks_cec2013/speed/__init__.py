"""The speed benchmarks. Each compares figures from one process."""
