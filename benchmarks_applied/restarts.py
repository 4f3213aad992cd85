"""What a user of SciPy would do: local searches from uniform starts, until the budget is spent.

Derivatives are forward differences, and each difference counts as an evaluation. They are taken in
one compiled batch, which changes only the clock. A loop knows no more than `minimize` is told.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from benchmarks_applied.problems import Problem
from mmjax.bench import Run
from mmjax.core import versions
from mmjax.core.shapes import Float

Point = Float[np.ndarray, " d"]
_STEP = float(np.sqrt(np.finfo(float).eps))
_SAME_PLACE = 1e-3  # of the box
_SAME_VALUE = 1e-11  # beside the best, absolute and relative


class _Spent(Exception):
    """The budget is."""


@functools.cache
def _batched(task: Problem, residuals: bool) -> Callable[..., Any]:
    return jax.jit(jax.vmap(task.residuals if residuals else task))


class _Counted:
    """A problem's value or residuals, and their differences, within its budget."""

    def __init__(self, task: Problem, residuals: bool) -> None:
        self.nfev, self._budget, self._function = 0, task.max_evals, _batched(task, residuals)
        # An angle has no faces, at which a search would stop.
        self.low, self.high = np.array(task.bounds).T
        self.low[list(task.periodic or ())], self.high[list(task.periodic or ())] = -np.inf, np.inf
        self._last: Any = None

    def _rows(self, points: Float[np.ndarray, "n d"]) -> np.ndarray:
        if self.nfev + len(points) > self._budget:
            raise _Spent
        self.nfev += len(points)
        return np.array(self._function(points))

    def _steps(self, x: Point) -> Point:
        size = _STEP * np.maximum(1, np.abs(x))
        return (x + np.where(x + size > self.high, -size, size)) - x

    def value(self, x: Point) -> np.ndarray:
        self._last = self._rows(x[None])[0]
        return self._last.copy()

    def jacobian(self, x: Point) -> Float[np.ndarray, "m d"]:
        """At the point of the last `value`, which is where `least_squares` asks for it."""
        steps = self._steps(x)
        return (self._rows(x + np.diag(steps)) - self._last).T / steps

    def value_and_gradient(self, x: Point) -> tuple[float, Point]:
        steps = self._steps(x)
        values = self._rows(np.vstack([x, x + np.diag(steps)]))
        return values[0], (values[1:] - values[0]) / steps


def _distinct(task: Problem, ends: list[tuple[Point, float, int]], nfev: int) -> Run:
    """The ends that are as good as the best (all, if local minima are wanted), one for a place."""
    points, values, times = (np.array([end[part] for end in ends], float) for part in range(3))
    (low, high), wraps = np.array(task.bounds).T, list(task.periodic or ())
    points = points.reshape(-1, task.dim)
    points[:, wraps] = (low + (points - low) % (high - low))[:, wraps]
    best = 0.0 if task.kind == "roots" else values.min(initial=np.inf)
    good = values <= (np.inf if task.kind == "local" else best + _SAME_VALUE * (1 + abs(best)))
    kept, first = [], []
    for row in np.argsort(values):
        if good[row]:
            offsets = (points - points[row]) / (high - low)
            offsets[:, wraps] -= np.round(offsets[:, wraps])
            near = good & (np.abs(offsets).max(axis=1) < _SAME_PLACE)
            kept.append(row)
            first.append(times[near].min())
            good &= ~near
    return Run(points[kept], values[kept], np.array(first), nfev)


def _restart(
    task: Problem,
    seed: int,
    counted: _Counted,
    search: Callable[[Point], Any],
    enough: Callable[[Point], bool] | None = None,
) -> Run:
    random, (low, high), ends = np.random.default_rng(seed), np.array(task.bounds).T, []
    with versions.x64(), np.errstate(all="ignore"), contextlib.suppress(_Spent):
        while True:
            point, value = search(random.uniform(low, high, task.dim))
            ends.append((point, value, counted.nfev))
            if enough and enough(point):
                break
    return _distinct(task, ends, counted.nfev)


def lbfgsb(task: Problem, seed: int) -> Run:
    """Restarts of `scipy.optimize.minimize` with L-BFGS-B, on the one number."""
    from scipy import optimize  # slow to import

    counted = _Counted(task, residuals=False)
    bounds = optimize.Bounds(counted.low, counted.high)

    def search(start: Point) -> tuple[Point, float]:
        result = optimize.minimize(
            counted.value_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds,
            options={"ftol": 1e-13, "gtol": 1e-7},
        )  # fmt: skip
        return result.x, result.fun

    return _restart(task, seed, counted, search)


def least_squares(task: Problem, seed: int, enough: Callable[[Point], bool] | None = None) -> Run:
    """Restarts of `scipy.optimize.least_squares` with its defaults, on the residuals.

    `enough` is shown the end of each search, and may stop the loop.
    """
    from scipy import optimize

    counted = _Counted(task, residuals=True)

    def search(start: Point) -> tuple[Point, float]:
        bounds = counted.low, counted.high
        result = optimize.least_squares(counted.value, start, counted.jacobian, bounds)
        return result.x, 2 * result.cost

    return _restart(task, seed, counted, search, enough)
