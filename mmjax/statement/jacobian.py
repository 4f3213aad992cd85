"""A Jacobian by differences, to as many digits as the function allows, with an estimate of them.

No one step suits every parameter: its size may be an offset, as with a date, or an accident, as
with a fitted 0; and an integrator's or float32's rounding wants a longer one. So each column's step
is moved until a difference of fourth order agrees with one of second order, or agrees no better.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmjax.statement.axes import Axes

STENCIL = 4
"""Evaluations for one step of one column."""
_FIRST, _FACTOR, _ENOUGH, _ROUNDS = 1e-5, 32.0, 1e-8, 8
# The offsets; the weights of fourth order; those of second order.
_CENTRAL = np.array([[1, -1, 2, -2], [8 / 12, -8 / 12, -1 / 12, 1 / 12], [1 / 2, -1 / 2, 0, 0]])
_ONE_SIDED = np.array([[1, 2, 3, 4], [4, -3, 4 / 3, -1 / 4], [2, -1 / 2, 0, 0]])


class Slopes(NamedTuple):
    matrix: Float[np.ndarray, "m d"]
    errors: Float[np.ndarray, " d"]
    """Of each column, relative to its length."""


@dataclasses.dataclass
class _Column:
    axis: int
    x: float
    low: float
    high: float
    slope: Float[np.ndarray, " m"]
    error: float = np.inf
    factor: float = _FACTOR
    best_step: float = 0.0
    turned: bool = False
    done: bool = False

    def __post_init__(self) -> None:
        self._width = self.high - self.low
        self._try(_FIRST * min(abs(self.x) or np.inf, self._width))

    def _try(self, step: float) -> None:
        """A power of two, so that the stencil's points are exact."""
        step = min(max(step, 4 * np.spacing(abs(self.x))), self._width / 8)
        self.step = 2 ** np.floor(np.log2(step))

    def stencil(self) -> Float[np.ndarray, "3 4"]:
        below, above = self.x - self.low, self.high - self.x
        if min(below, above) >= 2 * self.step:
            return _CENTRAL
        return _ONE_SIDED if above > below else -_ONE_SIDED

    def estimates(self, changes: Float[np.ndarray, "4 m"]) -> Float[np.ndarray, "2 m"]:
        return self.stencil()[1:] @ changes / self.step

    def learn(self, fine: np.ndarray, coarse: np.ndarray, rounding: float) -> None:
        error = (np.linalg.norm(fine - coarse) + rounding / self.step) / np.linalg.norm(fine)
        first, improved = not self.best_step, error < self.error / 2
        if improved or (np.isfinite(fine).all() and np.isnan(self.slope).any()):
            self.slope, self.error = fine, np.inf if np.isnan(error) else error
        if improved or first:
            self.best_step = self.step
        lost = not self.error < 0.1 and np.isfinite(fine).all()  # in rounding, or in the bends
        if lost and self.step < self._width * _FIRST / _FACTOR and not self.turned:
            self._try(max(self.step * _FACTOR**2, self._width * _FIRST / _FACTOR))
            return
        if not (improved or first):
            self.done, self.turned, self.factor = self.turned, True, 1 / _FACTOR
        self.done |= self.error < _ENOUGH
        self._try(self.best_step * self.factor)


def jacobian(
    evaluate: Callable[[Float[np.ndarray, "n full"]], Float[np.ndarray, "n m"]],
    x: Float[np.ndarray, " full"],
    centre: Float[np.ndarray, " m"],
    axes: Axes,
    budget: int,
) -> Slopes:
    """Along the free axes, from points of the box. The `budget` must cover a stencil for each."""
    columns = [_Column(a, x[a], *axes.pairs[a], slope=centre * np.nan) for a in axes.free]  # type: ignore[misc]
    rounding = None
    for _ in range(_ROUNDS):
        active = [column for column in columns if not column.done][: budget // STENCIL]
        if not active:
            break
        points = np.tile(x, (len(active), STENCIL, 1))
        for column, stencil in zip(active, points, strict=True):
            stencil[:, column.axis] += column.step * column.stencil()[0]
        values = evaluate(points.reshape(-1, len(x))).reshape(len(active), STENCIL, -1)
        budget -= STENCIL * len(active)
        with np.errstate(all="ignore"):
            found = [c.estimates(own - centre) for c, own in zip(active, values, strict=True)]
            if rounding is None:
                # Residuals are rounded as the model is, whose size shows in these effects.
                effects = np.linalg.norm(np.array(found)[:, 0], axis=1) * np.abs(x[axes.free])
                size = np.nan_to_num([*effects, np.linalg.norm(centre)], posinf=0).max()
                rounding = size * np.finfo(float).eps
            for column, (fine, coarse) in zip(active, found, strict=True):
                column.learn(fine, coarse, rounding)
    return Slopes(np.stack([c.slope for c in columns], 1), np.array([c.error for c in columns]))
