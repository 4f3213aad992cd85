"""A Jacobian by differences, to as many digits as the function allows, with an estimate of them.

No one step suits every parameter: its size may be an offset, as with a date, or an accident, as
with a fitted 0; and an integrator's or float32's rounding wants a longer one. So each column's step
is moved until a difference of fourth order agrees with one of second order, or agrees no better.
"""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mmjax.core.shapes import Float
from mmjax.local import differences
from mmjax.statement.axes import Axes

Evaluate = Callable[[Float[np.ndarray, "n full"]], Float[np.ndarray, "n m"]]
Vector = Float[np.ndarray, " k"]
STENCIL = 4
"""Evaluations for one step of one column."""
_FIRST, _FACTOR, _ENOUGH, _ROUNDS = 1e-5, 32.0, 1e-8, 8
_ROUGH, _JITTER = 1e-3, 1e-9  # a column's error; and its share of the residuals
_SECANT, SECANT_ROUNDS = 0.3, 3  # the share of the residuals by which a wide step changes them
_NUMBERS = 2**22  # in one batch of residuals


class Slopes(NamedTuple):
    matrix: Float[np.ndarray, "m d"]
    errors: Float[np.ndarray, " d"]
    """Of each column, relative to its length."""
    rough: bool = False
    """Whether the function has jumps or noise well above rounding."""
    spreads: Any = 0.0
    bends: Any = 0.0
    """For each entry: its error, and how fast it changes along its own axis."""


@dataclasses.dataclass
class _Column:
    axis: int
    x: float
    width: float
    slope: Float[np.ndarray, " m"]
    error: float = np.inf
    factor: float = _FACTOR
    best_step: float = 0.0
    turned: bool = False
    done: bool = False
    rounds: int = 0
    spread: Any = 0.0
    bend: Any = 0.0
    jitter: float = 0.0
    """What the error amounts to in the function's values."""

    def __post_init__(self) -> None:
        self._try(_FIRST * min(abs(self.x) or np.inf, self.width))

    def _try(self, step: float) -> None:
        """A power of two, so that the stencil's points are exact."""
        step = min(max(step, 4 * np.spacing(abs(self.x))), self.width / 8)
        self.step = 2 ** np.floor(np.log2(step))

    def learn(self, estimates: list[np.ndarray], rounding: float) -> None:
        forward, coarse, third, fine = estimates
        error = (np.linalg.norm(fine - coarse) + rounding / self.step) / np.linalg.norm(fine)
        self.rounds += 1
        first, improved = not self.best_step, error < self.error / 2
        if improved or (np.isfinite(fine).all() and np.isnan(self.slope).any()):
            self.slope, self.error = fine, np.inf if np.isnan(error) else error
        if improved or first:
            # At a kink, the third order is a third of the way to a one-sided slope.
            self.spread = np.maximum(abs(fine - coarse), 3 * abs(fine - third))
            self.bend = 2 * abs(forward - fine) / self.step
            self.best_step, self.jitter = self.step, np.linalg.norm(fine - coarse) * self.step
        lost = not self.error < 0.1 and np.isfinite(fine).all()  # in rounding, or in the bends
        if lost and self.step < self.width * _FIRST / _FACTOR and not self.turned:
            self._try(max(self.step * _FACTOR**2, self.width * _FIRST / _FACTOR))
            return
        if not (improved or first):
            self.done, self.turned, self.factor = self.turned, True, 1 / _FACTOR
        tried = self.step
        self._try(self.best_step * self.factor)
        if self.step == tried and not self.turned:  # it can get no longer
            self.turned, self.factor = True, 1 / _FACTOR
            self._try(self.best_step * self.factor)
        self.done |= self.error < _ENOUGH or self.step == tried


def _estimates(
    evaluate: Evaluate, x: Vector, centre: Vector, axes: Axes, moved: list[int], steps: list[float]
) -> list[Float[np.ndarray, "k m"]]:
    """Of orders 1 to 4."""

    def along(parts: np.ndarray) -> np.ndarray:
        points = np.tile(x, (len(parts), 1))
        points[:, moved] = parts
        return evaluate(points)

    at = x[None, moved], centre[None], np.array([steps]), axes.pairs[moved]
    return [each[0].T for each in differences.estimate(along, *at, STENCIL)]


def jacobian(evaluate: Evaluate, x: Vector, centre: Vector, axes: Axes, budget: int) -> Slopes:
    """Along the free axes, from points of the box. The `budget` must cover a stencil for each."""
    columns = [_Column(a, x[a], np.ptp(axes.pairs[a]), centre * np.nan) for a in axes.free]
    rounding = None
    at_once = max(_NUMBERS // (STENCIL * len(centre)), 1)
    while True:
        due = sorted(
            (c for c in columns if not c.done and c.rounds < _ROUNDS), key=lambda c: c.rounds
        )
        active = due[: min(budget // STENCIL, at_once)]
        if not active:
            break
        moved = [c.axis for c in active]
        orders = _estimates(evaluate, x, centre, axes, moved, [c.step for c in active])
        budget -= STENCIL * len(active)
        with np.errstate(all="ignore"):
            if rounding is None:
                # Residuals are rounded as the model is, whose size shows in these effects.
                effects = np.linalg.norm(orders[-1], axis=1) * np.abs(x[moved])
                size = np.nan_to_num([*effects, np.linalg.norm(centre)], posinf=0).max()
                rounding = size * np.finfo(float).eps
            for index, column in enumerate(active):
                column.learn([each[index] for each in orders], rounding)
    rough = any(c.error > _ROUGH and c.jitter > _JITTER * np.linalg.norm(centre) for c in columns)
    matrix, errors = np.stack([c.slope for c in columns], 1), np.array([c.error for c in columns])
    spreads, bends = (
        np.stack(part, 1) for part in zip(*((c.spread, c.bend) for c in columns), strict=True)
    )
    return Slopes(matrix, errors, rough, spreads, bends)


def secants(evaluate: Evaluate, x: Vector, centre: Vector, axes: Axes, first: Slopes) -> Slopes:
    """Over steps as wide as a fit's errors, across which an adaptive integrator's jumps even out.
    Each round's steps follow the last one's slopes, which a jump may have made far too steep."""
    matrix, errors, widths = first.matrix.copy(), first.errors.copy(), np.ptp(axes.pairs, 1)
    with np.errstate(all="ignore"):
        for _, (at, axis) in itertools.product(range(SECANT_ROUNDS), enumerate(axes.free)):
            step = np.fmin(
                _SECANT * np.linalg.norm(centre) / np.linalg.norm(matrix[:, at]), widths[axis] / 16
            )
            _, coarse, _, fine = _estimates(evaluate, x, centre, axes, [axis], [step])
            matrix[:, at], errors[at] = (
                fine[0],
                np.linalg.norm(fine - coarse) / np.linalg.norm(fine),
            )
    # The error of fourth order is about the square of that of second order.
    return Slopes(matrix, errors**2, True) if (errors < 0.1).all() else first
