"""Interval arithmetic on NumPy arrays, rounded outwards.

An interval is stored as (-low, high) along the first axis. Outwards is then upwards at both ends,
one NumPy call serves both, and `a[::-1]` is `-a`. An end may be +inf, for no bound, but is never
-inf or NaN. A function's enclosure holds its values on that part of the argument where it is
defined; `guards` says where that is. Truth values are 0 and 1, and [0, 1] is "maybe".

NumPy's warnings must be off.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mmjax.core.shapes import Bool, Float

Interval = Float[np.ndarray, "2 *shape"]
Numbers = Float[np.ndarray, "*shape"]
Mask = Bool[np.ndarray, "*shape"]

HUGE = float(np.finfo(float).max)
ULP = 2.0**-52
"""Times a float's size, at least the gap to the next float."""
LIBRARY = 16 * ULP
"""The error allowed to NumPy's elementary functions. Its own tests allow them at most 4 ulps."""
TINY = 2.0**-960
"""Covers any underflow, and is large enough to keep slow subnormal numbers out of the ends."""


def keeps_subnormals() -> bool:
    """A library built with -ffast-math can switch them off for the whole process."""
    return bool((np.array([2.0**-1022]) / 4 * 4)[0] == 2.0**-1022)


def rounded(ends: Numbers, error: float = ULP, underflow: float = TINY) -> Numbers:
    """Raise, in place, by more than a relative `error`."""
    np.maximum(ends, -HUGE, out=ends)
    margin = np.abs(ends)
    margin *= error
    if underflow:
        margin += underflow
    ends += margin
    return ends


def between(low: Any, high: Any) -> Interval:
    return np.array([np.negative(low), high], float)


def ends(a: Interval) -> Interval:
    """(low, high) from an interval, and the reverse."""
    a = a.copy()
    a[0] *= -1
    return a


def middle(a: Interval) -> Numbers:
    """A float within a bounded interval."""
    return np.minimum(np.maximum(a[1] / 2 - a[0] / 2, -a[0]), a[1])


def radius(a: Interval, centre: Numbers) -> Numbers:
    return rounded(np.maximum(a[0] + centre, a[1] - centre), underflow=0)


def around(centre: Numbers, reach: Numbers) -> Interval:
    return rounded(np.array([reach - centre, reach + centre]), underflow=0)


def holds_zero(a: Interval) -> Mask:
    return ~(np.minimum(a[0], a[1]) < 0)


def is_empty(a: Interval) -> Mask:
    return a[0] + a[1] < 0


def add(a: Interval, b: Interval) -> Interval:
    return rounded(a + b, underflow=0)  # a sum that underflows is exact


def scale(a: Interval, factor: Interval) -> Interval:
    """By one positive, finite number."""
    return rounded(a * factor[1])


def corners(operation: np.ufunc, a: Interval, b: Interval) -> Interval:
    """The hull of the ends' products or quotients. Where one is NaN, the others bound the rest."""
    mixed, alike = operation(a, b[::-1]), operation(a, b)
    most, least = np.empty_like(alike), np.empty_like(alike)
    np.fmax(mixed[0], mixed[1], out=most[0])
    np.fmax(alike[0], alike[1], out=most[1])
    np.fmin(alike[0], alike[1], out=least[0])
    np.fmin(mixed[0], mixed[1], out=least[1])
    np.fmax(most, np.negative(least, out=least), out=most)
    return rounded(np.fmin(most, np.inf, out=most))


def multiply(a: Interval, b: Interval) -> Interval:
    return corners(np.multiply, a, b)


def reciprocal(a: Interval) -> Interval:
    unbounded = (a[::-1] == 0) | (np.minimum(a[0], a[1]) > 0)
    return rounded(np.where(unbounded, np.inf, -1 / a[::-1]))


def absolute(a: Interval) -> Interval:
    return np.array([np.minimum(np.minimum(a[0], a[1]), 0), np.maximum(a[0], a[1])])


def at_least(a: Interval, low: float) -> Interval:
    """Cut off, in place, what rounding has put below a function's range."""
    np.minimum(a[0], -low, out=a[0])
    return a


def whole_power(a: Interval, exponent: int) -> Interval:
    base = a if exponent % 2 else absolute(a)
    size = np.abs(base)
    if exponent == 2:
        power = rounded(base * size)
    elif exponent == 3:
        power = rounded(base * size * size, 3 * ULP)
    else:
        power = rounded(np.copysign(size ** float(exponent), base), LIBRARY)
    return power if exponent % 2 else at_least(power, 0)


def rising(
    function: Callable[..., Any],
    start: float = -np.inf,
    least: float = -np.inf,
    error: float = LIBRARY,
) -> Callable[[Interval], Interval]:
    """The enclosure of a function that rises from the value `least` at `start`."""
    return lambda a: at_least(rounded(ends(function(np.maximum(ends(a), start))), error), least)


def odd(
    function: Callable[..., Any], reach: float = np.inf, most: float = np.inf
) -> Callable[[Interval], Interval]:
    """The enclosure of an odd function that rises to the value `most` at `reach`."""

    def enclose(a: Interval) -> Interval:
        within = a if reach == np.inf else np.minimum(np.maximum(a, -reach), reach)
        return np.minimum(rounded(function(within), LIBRARY), most)

    return enclose


def real_power(a: Interval, exponent: float, error: float = LIBRARY) -> Interval:
    """For a positive exponent, and a base from 0 on."""
    return rising(lambda base: base**exponent, 0, 0, error)(a)


def cosh(a: Interval) -> Interval:
    return rising(np.cosh, 0, 1)(absolute(a))


def arccos(a: Interval) -> Interval:
    return at_least(rounded(ends(np.arccos(np.clip(ends(a), -1, 1))[::-1]), LIBRARY), 0)


def _turns(a: Interval, period: float) -> Interval:
    """In periods, with room for the error of π, of this division and of adding a phase."""
    return rounded(a / period, 8 * ULP, 8 * ULP)


def _passes(turns: Interval, phase: float) -> Mask:
    return np.floor(turns[1] - phase) + (turns[0] + phase) >= 0


def _wave(function: np.ufunc, crest: float) -> Callable[[Interval], Interval]:
    def enclose(a: Interval) -> Interval:
        turns, (first, last) = _turns(a, 2 * np.pi), function(ends(a))
        hull = rounded(between(np.minimum(first, last), np.maximum(first, last)), LIBRARY)
        hull[0][_passes(turns, crest - 0.5)] = 1
        hull[1][_passes(turns, crest)] = 1
        return np.fmin(hull, 1)

    return enclose


sin, cos = _wave(np.sin, 0.25), _wave(np.cos, 0)


def tan(a: Interval) -> Interval:
    return np.where(_passes(_turns(a, np.pi), 0.5), np.inf, rounded(np.tan(a), LIBRARY))


def arctan2(y: Interval, x: Interval) -> Interval:
    """Away from the cut, the extreme angles of a rectangle are at its corners."""
    angles = np.arctan2(ends(y)[:, None], ends(x))
    hull = between(angles.min((0, 1)), angles.max((0, 1)))
    return rounded(np.where(holds_zero(y) & (x[0] >= 0), np.pi, hull), LIBRARY)


def floor(a: Interval) -> Interval:
    return ends(np.floor(ends(a)))


def rint(a: Interval) -> Interval:
    return np.rint(a)


def minimum(a: Interval, b: Interval) -> Interval:
    return np.array([np.maximum(a[0], b[0]), np.minimum(a[1], b[1])])


def _truth(surely: Mask, maybe: Mask) -> Interval:
    return ends(np.array([surely, maybe], float))


def less(a: Interval, b: Interval) -> Interval:
    return _truth(a[1] < -b[0], -a[0] < b[1])


def less_equal(a: Interval, b: Interval) -> Interval:
    return _truth(a[1] <= -b[0], -a[0] <= b[1])


def _surely_or_maybe(surely: Mask) -> Interval:
    return _truth(surely, np.ones_like(surely))


def clear_of_zero(a: Interval) -> Interval:
    return _surely_or_maybe(~holds_zero(a))


def steady(a: Interval) -> Interval:
    return _surely_or_maybe(-a[0] == a[1])


def where(condition: Interval, a: Interval, b: Interval) -> Interval:
    return np.where(condition[0] == -1, a, np.where(condition[1] == 0, b, np.maximum(a, b)))
