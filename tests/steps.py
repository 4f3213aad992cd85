"""Counting the steps that a program's loops make one after another, on real data."""

from mmjax.bench.steps import steps_by_generation, with_steps

__all__ = ["steps_by_generation", "with_steps"]
