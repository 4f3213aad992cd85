"""Operations run backwards: where the arguments must lie, if the result lies in `z`.

Each takes `z` and the arguments' enclosures, and gives an interval for each argument that it can
narrow. An end that is NaN says nothing.
"""

from collections.abc import Callable

import numpy as np

from mmjax.proof import intervals
from mmjax.proof.intervals import HUGE, ULP, Interval, Numbers, rounded

Projection = Callable[..., tuple[Interval, ...]]
_INVERSE_POWER = 2048 * ULP
"""The rounding of 1/p changes z**(1/p) by half an ulp times its logarithm, which is below 745."""


def _outside(a: Interval, gap: Numbers) -> Interval:
    """The hull of `a` without the open interval from -gap[0] to gap[1]."""
    return np.where(a < gap, np.minimum(a, -gap[::-1]), a)


def factor(z: Interval, a: Interval, b: Interval) -> Interval:
    """Where `a` lies, if a·b = z. If `b` holds 0 and `z` does not, that is two half-lines."""
    least = np.maximum(-np.minimum(z[0], z[1]), 0)
    gap = -rounded(-least / np.abs(np.where(z[0] < 0, b, b[::-1])))
    halves = _outside(a, np.maximum(gap, 0))
    return np.where(intervals.holds_zero(b), halves, intervals.corners(np.divide, z, b))


def add(z: Interval, a: Interval, b: Interval) -> tuple[Interval, ...]:
    return intervals.add(z, b[::-1]), intervals.add(z, a[::-1])


def scale(z: Interval, a: Interval, by: Interval) -> tuple[Interval, ...]:
    return (rounded(z / by[1]),)


def multiply(z: Interval, a: Interval, b: Interval) -> tuple[Interval, ...]:
    return factor(z, a, b), factor(z, b, a)


def reciprocal(z: Interval, a: Interval) -> tuple[Interval, ...]:
    return (factor(intervals.ends(np.ones_like(z)), a, z),)


def absolute(z: Interval, a: Interval) -> tuple[Interval, ...]:
    return (_outside(np.minimum(a, z[1]), np.maximum(-z[:1], 0)),)


def real_power(z: Interval, a: Interval, exponent: float) -> tuple[Interval, ...]:
    return (intervals.real_power(z, 1 / exponent, _INVERSE_POWER),)


def whole_power(z: Interval, a: Interval, exponent: int) -> tuple[Interval, ...]:
    if exponent % 2:
        return (rounded(np.copysign(np.abs(z) ** (1 / exponent), z), _INVERSE_POWER),)
    return absolute(real_power(z, a, exponent)[0], a)


def cosh(z: Interval, a: Interval) -> tuple[Interval, ...]:
    return absolute(intervals.rising(np.arccosh, 1, 0)(z), a)


def minimum(z: Interval, a: Interval, b: Interval) -> tuple[Interval, ...]:
    return tuple(np.array([z[0], np.where(-other[0] > z[1], z[1], np.inf)]) for other in (b, a))


def arctan2(z: Interval, y: Interval, x: Interval) -> tuple[Interval, ...]:
    squares = intervals.add(intervals.whole_power(x, 2), intervals.whole_power(y, 2))
    distance = intervals.real_power(squares, 0.5)
    return tuple(intervals.multiply(distance, wave(z)) for wave in (intervals.sin, intervals.cos))


def floor(z: Interval, a: Interval) -> tuple[Interval, ...]:
    whole = np.floor(z)
    return (_or_empty(np.array([whole[0], rounded(whole[1] + 1)]), whole),)


def rint(z: Interval, a: Interval) -> tuple[Interval, ...]:
    whole = np.floor(z)
    return (_or_empty(rounded(whole + 0.5), whole),)


def sign(z: Interval, a: Interval) -> tuple[Interval, ...]:
    return (_or_empty(np.where(z < 1, 0, np.inf), np.floor(z)),)


def comparison(z: Interval, a: Interval, b: Interval) -> tuple[Interval, ...]:
    """Whether a is below b, strictly or not."""
    below = np.array([z[1] < 1, z[0] < 0])  # a ≥ b, and a ≤ b
    return _or_empty(np.where(below, b, np.inf), np.floor(z)), np.where(below[::-1], a, np.inf)


def where(z: Interval, condition: Interval, a: Interval, b: Interval) -> tuple[Interval, ...]:
    """The condition cannot choose a branch that misses `z`."""
    a_misses, b_misses = (intervals.is_empty(np.minimum(z, branch)) for branch in (a, b))
    return (intervals.between(1.0 * b_misses, ~a_misses),)


def _or_empty(a: Interval, unless: Interval) -> Interval:
    return np.where(intervals.is_empty(unless), -HUGE, a)


def inverse(enclose: Callable[[Interval], Interval]) -> Projection:
    return lambda z, a: (enclose(z),)


def _wave(crest: float) -> Projection:
    """Each end moves inwards to the first angle at which the wave is within `z`."""

    def project(z: Interval, a: Interval) -> tuple[Interval, ...]:
        slack = 64 * ULP * (np.abs(a) + 8)
        from_crest = intervals.arccos(z)
        near, far = -from_crest[0] - slack, from_crest[1] + slack
        angle = np.array([-a[0] - crest, crest - a[1]])  # the high end, mirrored, is a low end
        angle -= 2 * np.pi * np.floor(angle / (2 * np.pi))
        first = np.where(
            angle <= far,
            near,
            np.where(angle <= 2 * np.pi - near, 2 * np.pi - far, 2 * np.pi + near),
        )
        return (np.maximum(a - np.maximum(first - angle - slack, 0), -HUGE),)

    return project


sin, cos = _wave(np.pi / 2), _wave(0)
