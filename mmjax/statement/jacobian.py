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

from mmjax.local import differences
from mmjax.statement.axes import Axes

STENCIL = 4
"""Evaluations for one step of one column."""
_FIRST, _FACTOR, _ENOUGH, _ROUNDS = 1e-5, 32.0, 1e-8, 8


class Slopes(NamedTuple):
    matrix: Float[np.ndarray, "m d"]
    errors: Float[np.ndarray, " d"]
    """Of each column, relative to its length."""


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

    def __post_init__(self) -> None:
        self._try(_FIRST * min(abs(self.x) or np.inf, self.width))

    def _try(self, step: float) -> None:
        """A power of two, so that the stencil's points are exact."""
        step = min(max(step, 4 * np.spacing(abs(self.x))), self.width / 8)
        self.step = 2 ** np.floor(np.log2(step))

    def learn(self, fine: np.ndarray, coarse: np.ndarray, rounding: float) -> None:
        error = (np.linalg.norm(fine - coarse) + rounding / self.step) / np.linalg.norm(fine)
        first, improved = not self.best_step, error < self.error / 2
        if improved or (np.isfinite(fine).all() and np.isnan(self.slope).any()):
            self.slope, self.error = fine, np.inf if np.isnan(error) else error
        if improved or first:
            self.best_step = self.step
        lost = not self.error < 0.1 and np.isfinite(fine).all()  # in rounding, or in the bends
        if lost and self.step < self.width * _FIRST / _FACTOR and not self.turned:
            self._try(max(self.step * _FACTOR**2, self.width * _FIRST / _FACTOR))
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
    columns = [_Column(a, x[a], np.ptp(axes.pairs[a]), centre * np.nan) for a in axes.free]
    rounding = None
    for _ in range(_ROUNDS):
        active = [column for column in columns if not column.done][: budget // STENCIL]
        if not active:
            break
        moved, steps = [c.axis for c in active], np.array([[c.step for c in active]])

        def along(parts: np.ndarray, moved: list[int] = moved) -> np.ndarray:
            points = np.tile(x, (len(parts), 1))
            points[:, moved] = parts
            return evaluate(points)

        at = x[None, moved], centre[None], steps, axes.pairs[moved]
        _, coarse, _, fine = (each[0].T for each in differences.estimate(along, *at, STENCIL))
        budget -= STENCIL * len(active)
        with np.errstate(all="ignore"):
            if rounding is None:
                # Residuals are rounded as the model is, whose size shows in these effects.
                effects = np.linalg.norm(fine, axis=1) * np.abs(x[moved])
                size = np.nan_to_num([*effects, np.linalg.norm(centre)], posinf=0).max()
                rounding = size * np.finfo(float).eps
            for index, column in enumerate(active):
                column.learn(fine[index], coarse[index], rounding)
    return Slopes(np.stack([c.slope for c in columns], 1), np.array([c.error for c in columns]))
