"""In one unknown, a change of sign is narrowed down to two neighbouring floats.

Only the front door states equations, so this is plain NumPy.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

_EVEN, _BY_BITS = np.arange(1, 6) / 6, np.arange(1, 3) / 3
_FAR = 2.0**20  # times the last width: from there on, a continuous function's step has dwindled


class Line(NamedTuple):
    """What all evaluations have shown: the first and last point of each stretch of one sign."""

    points: Float[np.ndarray, " k"]
    values: Float[np.ndarray, " k"]
    followed: Float[np.ndarray, " j"]
    """Where bisections have ended."""

    @classmethod
    def empty(cls) -> "Line":
        return cls(*np.zeros((3, 0)))

    def add(
        self, points: Float[np.ndarray, " n"], values: Float[np.ndarray, " n"], noise: float
    ) -> "Line":
        signed = np.isfinite(values) & (abs(values) > 5 * noise)
        points, values = (
            np.append(self.points, points[signed]),
            np.append(self.values, values[signed]),
        )
        order = points.argsort()
        changes = np.diff(np.sign(values[order]), prepend=0, append=0) != 0
        order = order[changes[:-1] | changes[1:]]
        return Line(points[order], values[order], self.followed)

    def unexplained(
        self, low: Float[np.ndarray, " r"], high: Float[np.ndarray, " r"]
    ) -> "Brackets":
        """The changes of sign in which no bisection has ended, and no known root may lie."""
        at = np.flatnonzero(np.diff(np.sign(self.values)))[:, None] + np.arange(2)
        ends, (low, high) = (
            self.points[at],
            (np.sort(np.append(e, self.followed)) for e in (low, high)),
        )
        at = at[low.searchsorted(ends[:, 1], "right") == high.searchsorted(ends[:, 0], "left")]
        return Brackets.between(self.points[at], self.values[at])


class Brackets(NamedTuple):
    ends: Float[np.ndarray, "n 2"]
    values: Float[np.ndarray, "n 2"]
    step: Float[np.ndarray, " n"]
    """The difference of the values when the ends were last far apart."""
    live: Bool[np.ndarray, " n"]

    @classmethod
    def between(
        cls, ends: Float[np.ndarray, "n 2"], values: Float[np.ndarray, "n 2"]
    ) -> "Brackets":
        return cls(ends, values, abs(values).sum(1), np.ones(len(ends), bool))

    def nearer(self) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, " n"]]:
        """The end with the smaller value, and that value."""
        at = np.arange(len(self.ends)), abs(self.values).argmin(1)
        return self.ends[at], self.values[at]

    def continuous(self) -> Bool[np.ndarray, " n"]:
        """Whether each holds a root. Across a jump the step stays, and across a pole it grows."""
        return (abs(self.values).sum(1) < 0.2 * self.step) | (self.values == 0).any(1)


def _ordinals(x: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """About each float's place among all floats."""
    return np.sign(x) * abs(x).view(np.int64)


def propose(bank: Brackets) -> tuple[Float[np.ndarray, "k 1"], Bool[np.ndarray, " k"]]:
    """Evenly spaced points, and some evenly spaced among the floats, for a root near zero."""
    (low, high), (first, last) = bank.ends.T[..., None], _ordinals(bank.ends).T[..., None]
    places = first + _BY_BITS * (last - first)
    points = np.sign(places) * abs(places).astype(np.int64).view(float)
    points = np.hstack([low + _EVEN * (high - low), points, np.zeros_like(low)])
    points = np.sort(np.clip(points, low, high))
    new = (np.diff(points, prepend=low) > 0) & (points < high)
    return points.reshape(-1, 1), (new & bank.live[:, None]).ravel()


def accept(
    bank: Brackets, points: Float[np.ndarray, " k"], values: Float[np.ndarray, " k"]
) -> Brackets:
    """`values` are not finite where there was no evaluation, or a failed one."""
    n = len(bank.live)
    points = np.column_stack([bank.ends[:, 0], points.reshape(n, -1), bank.ends[:, 1]])
    values = np.column_stack([bank.values[:, 0], values.reshape(n, -1), bank.values[:, 1]])
    real, same, place = (
        np.isfinite(values),
        np.sign(values) == np.sign(values[:, :1]),
        np.arange(points.shape[1]),
    )
    right = (real & ~same).argmax(1)
    left = np.where(real & (place < right[:, None]), place, 0).max(1)
    at = np.arange(n)[:, None], np.column_stack([left, right])
    ends, values = points[at], values[at]
    far = np.diff(ends)[:, 0] > _FAR * np.spacing(abs(ends).max(1))
    live = bank.live & (ends != bank.ends).any(1) & (values != 0).all(1)
    return Brackets(ends, values, np.where(far, abs(values).sum(1), bank.step), live)
