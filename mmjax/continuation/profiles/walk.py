"""One walk along a profile, from a point below the threshold to an end of its interval.

A point's *height* is the square root of its cost above the least, with the threshold at 1. It is
linear in the quantity for a linear model, and nearly so for most others (Bates and Watts,
"Nonlinear regression analysis and its applications").
"""

import dataclasses
import enum
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from mmjax.core.shapes import Float

_RISE, _OVERSHOOT = 0.4, 1.15  # the height that a step aims to gain; and that the last one aims at
_GROWTH = 4.0  # the most that a step may exceed the last by
_HIGH = 0.8  # the height from which steps grow slowly, as a low ridge would end the piece
_SAG, _HALVINGS = 0.2, 3  # a step that ends so much lower than expected may have passed a ridge
_RESOLUTION = 1e-6  # of the way walked
_MOST_STEPS = 300


class End(enum.Enum):
    THRESHOLD = enum.auto()
    OPEN = enum.auto()
    """The box ends first."""
    EDGE = enum.auto()
    """The quantity can go no further, for a constraint, a region of NaN, or its own range."""
    JOINED = enum.auto()
    UNKNOWN = enum.auto()


class Point(NamedTuple):
    x: Float[np.ndarray, " d"]
    distance: float
    """Of the quantity, from the start of the walk and in its direction."""
    height: float


class Request(NamedTuple):
    start: Float[np.ndarray, " d"]
    distance: float
    step: float


def _crossing(points: list[Point]) -> float:
    """The distance at height 1, by inverse interpolation; NaN unless the points rise."""
    distances, heights = np.array([point[1:] for point in points]).T
    if not ((np.diff(heights) > 0).all() and np.isfinite(heights).all()):
        return np.nan
    others = ~np.eye(len(points), dtype=bool)
    shares = (1 - heights) / np.where(others, heights[:, None] - heights, 1)
    return float(distances @ shares.prod(1, where=others))


@dataclasses.dataclass(eq=False)
class Walk:
    which: int
    origin: float
    way: int
    """1 or -1."""
    inside: list[Point]
    """The points below the threshold, in order."""
    outside: Point | None = None
    """The nearest one past it."""
    farthest: Point | None = None
    """The first one past it, for pictures."""
    end: End = End.UNKNOWN
    reach: float = np.nan
    """The distance to the end."""
    joins: float = np.inf
    """The distance to a piece that it need not walk again."""

    def place(self, distance: float) -> float:
        return self.origin + self.way * distance

    def _request(self, step: float, between: Callable[..., np.ndarray]) -> Request:
        """The start is always extrapolated from inside, where the valley is surely the same."""
        before, last = self.inside[-2:][0], self.inside[-1]
        share = step / (last.distance - before.distance) if before is not last else 0
        start = last.x + between(before.x, last.x) * min(share, _GROWTH)
        return Request(start, last.distance + step, step)

    def _slope(self) -> float:
        before, last = self.inside[-2:][0], self.inside[-1]
        rise = max(last.height - before.height, 0)
        return rise and rise / (last.distance - before.distance)

    def _next_step(self, moved: float, first: float) -> float:
        (_, distance, height), slope = self.inside[-1], self._slope()
        rise = _OVERSHOOT - height if height + 1.5 * _RISE > _OVERSHOOT else _RISE
        longest = _GROWTH * moved if height < _HIGH else max(first, distance / 2)
        return min(rise / slope if slope else np.inf, longest)

    def steps(
        self,
        first: float,
        tolerance: float,
        between: Callable[..., np.ndarray],
        cornered: Callable[["Walk"], bool],
    ) -> Generator[Request, Point, None]:
        """Asks for points of the profile until one is within `tolerance` of the threshold.

        `cornered` tells whether the box keeps the quantity from going further.
        """
        step, halvings, jumped, nearest, slow = first, 0, 0.0, np.inf, False
        for _ in range(_MOST_STEPS):
            last, outside = self.inside[-1], self.outside
            least = _RESOLUTION * (last.distance + first)
            if outside:
                guess, room = (
                    _crossing([*self.inside[-2:], outside]),
                    outside.distance - last.distance,
                )
                if not last.distance <= guess <= outside.distance:
                    guess = _crossing([last, outside])
                miss = min(1 - last.height, outside.height - 1)
                if room < least or (miss < tolerance and not np.isnan(guess)):
                    self.reach = last.distance if np.isnan(guess) else guess
                    self.end = End.THRESHOLD if outside.height < np.inf else End.EDGE
                    return
                slow, nearest = miss > nearest / 2 or np.isnan(guess), miss
                step = room / 2 if slow else max(guess - last.distance, room / 100)
                if slow and room < jumped / _GROWTH:  # that long step may only have lost the way
                    step, self.outside, nearest = room, None, np.inf
            elif step < least:
                self.end, self.reach = End.EDGE, last.distance
                return
            new = yield self._request(step, between)
            moved = new.distance - last.distance
            if not new.height <= 1:
                if not 0 < moved < 2 * step or new.height == np.inf:
                    new = Point(new.x, last.distance + step, np.inf)
                self.outside, self.farthest, jumped = new, self.farthest or new, step
                continue
            sags = new.height < last.height + self._slope() * moved - _SAG
            if sags and not self.outside and halvings < _HALVINGS:
                step, halvings = step / 2, halvings + 1
                continue
            if self.outside and not step / 4 < moved < self.outside.distance - last.distance:
                self.outside = None
            if moved > least / 100:
                self.inside.append(new)
            if new.distance > self.joins:
                self.end, self.reach = End.JOINED, self.joins
                return
            if not self.outside and cornered(self):
                self.end, self.reach = End.OPEN, np.inf
                return
            step, halvings = step / 8 if moved < step / 4 else self._next_step(moved, first), 0
