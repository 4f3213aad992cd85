"""The competition's measures of the points that a run reports."""

from typing import NamedTuple

import jax
import numpy as np

from benchmarks_cec2026.problems import Problem, evaluate
from mmjax.bench.points import as_points
from mmjax.core import versions
from mmjax.core.shapes import ArrayLike, Float

_BLOCK = 64
_evaluate = jax.jit(evaluate)


class Measures(NamedTuple):
    robust_peak_ratio: float
    """The mean credit of a minimum: none for an error of 1, and all for 1e-5, by the logarithm."""
    f1: float
    """The harmonic mean of that and of the credit per reported point."""
    score: float
    """The mean of the two."""


def _values(problem: Problem, points: Float[np.ndarray, "n d"]) -> Float[np.ndarray, " n"]:
    """In float64, and in blocks of one shape, so that one program serves any number of points."""
    blocks = np.pad(points, ((0, -len(points) % _BLOCK), (0, 0))).reshape(-1, _BLOCK, problem.dim)
    with versions.x64():
        constants = jax.tree.map(np.copy, problem.constants)
        return np.concatenate([_evaluate(block, constants) for block in blocks])[: len(points)]


def measure(problem: Problem, points: Float[ArrayLike, "n d"]) -> Measures:
    """Score a run's points. Each belongs to its nearest minimum, and is evaluated here."""
    rows = as_points(points, problem.dim)
    if not len(rows):
        return Measures(0.0, 0.0, 0.0)
    owners = np.linalg.norm(rows[:, None] - problem.optima, axis=2).argmin(axis=1)
    errors = np.ones(problem.n_optima)
    np.fmin.at(errors, owners, _values(problem, rows) - problem.optimum_value)
    credit = float(np.abs(np.log10(np.maximum(errors, 1e-5))).sum() / 5)
    ratio, f1 = credit / problem.n_optima, 2 * credit / (problem.n_optima + len(rows))
    return Measures(ratio, f1, (ratio + f1) / 2)
