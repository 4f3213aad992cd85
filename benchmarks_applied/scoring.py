"""Which of a problem's optima a set of points holds."""

from typing import NamedTuple

import numpy as np

from benchmarks_applied.problems import Problem
from mmjax.bench.points import as_points
from mmjax.core.shapes import ArrayLike, Float, Int

REACH = 2e-3
"""How far a point may be from its optimum along any axis, as a share of the box."""


class Measures(NamedTuple):
    found: int
    """The optima that have a point."""
    false: int
    """All other points: those at no optimum, and second copies."""


def owners(problem: Problem, points: Float[ArrayLike, "n d"]) -> Int[np.ndarray, " n"]:
    """The index of each point's nearest optimum, or -1 if that is out of reach."""
    offsets = as_points(points, problem.dim)[:, None] - problem.optima
    offsets /= np.ptp(problem.bounds, axis=1)
    wraps = list(problem.periodic or ())
    offsets[..., wraps] -= np.round(offsets[..., wraps])
    gaps = np.abs(offsets).max(axis=2)
    return np.where(gaps.min(axis=1) < REACH, gaps.argmin(axis=1), -1)


def measure(problem: Problem, points: Float[ArrayLike, "n d"]) -> Measures:
    """Score a run's points."""
    owner = owners(problem, points)
    found = len(np.unique(owner[owner >= 0]))
    return Measures(found, len(owner) - found)
