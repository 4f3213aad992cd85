"""Starts for local searches: evenly spread, or spread over the decades of a generous box."""

import functools
import itertools
import math

import numpy as np

from mmjax.core.backends import Array
from mmjax.core.box import Box
from mmjax.core.shapes import Float

_USUAL = 6.0  # decades below the box's side, within which half of the starts lie
_LEVEL, _COSINES, _MODES = 0.3, 0.25, 10.0  # shares of the smooth starts; the modes' limit
_ALIKE = 0.4  # of them have one magnitude on all axes, as in a box that is simply too large


@functools.cache
def _strides(dim: int) -> tuple[float, ...]:
    primes = (n for n in itertools.count(2) if all(n % k for k in range(2, math.isqrt(n) + 1)))
    return tuple(math.sqrt(prime) % 1 for prime in itertools.islice(primes, dim))


def stride(dim: int) -> Float[np.ndarray, " d"]:
    """Richtmyer's step, whose multiples fill the unit cube more evenly than random points do."""
    return np.array(_strides(dim))


def _depths(box: Box, shares: Float[Array, "n k"]) -> Float[Array, "n d"]:
    """Decades below the box's side. An axis that touches zero has no end of them."""
    xp = box.xp
    deepest = -0.4 * math.log10(xp.finfo(box.low.dtype).tiny)
    span = xp.minimum(-xp.log10(abs(box.origin) / box.width / 30), deepest)
    crowded = _USUAL * shares / (1 - shares + _USUAL * shares / span)
    return xp.where(span < 3 * _USUAL, shares * span, crowded)


def over_decades(box: Box, draws: Float[Array, "n 3d+2"]) -> Float[Array, "n d"]:
    """From uniform draws, points whose distances from the box's origin are of all magnitudes."""
    xp, (own, side, mixes) = box.xp, (draws[:, i : 3 * box.dim : 3] for i in range(3))
    alike = draws[:, -1:] < _ALIKE
    depths = _depths(box, xp.where(alike, draws[:, -2:-1], own)) + alike * own
    face = xp.where(side * box.width < box.origin - box.low, box.low, box.high)
    fine = box.decades & (alike | (mixes < max(0.5, 1.5 / box.dim)))
    return xp.where(fine, box.origin + (face - box.origin) * 10**-depths, box.from_unit(own))


def smooth(box: Box, draws: Float[np.ndarray, "n d+3"]) -> Float[np.ndarray, "n d"]:
    """Points that vary smoothly along the axes, as the values of a field on a grid do.

    Axes with the same bounds are one field. It is level, or one low mode about zero or that level.
    """
    _, first, field = np.unique([box.low, box.high], return_index=True, return_inverse=True, axis=1)
    same = field.ravel() == field.ravel()[:, None]
    along = np.tril(same).sum(1) / (same.sum(1) + 1)
    own, (kind, order, phase) = draws[:, first[field.ravel()]], draws[:, -3:].T[..., None]
    mode = np.sin(np.pi * (np.floor(_MODES**order) * along + (phase < _COSINES) / 2))
    signed, level = (box.low < 0) & (box.high > 0), box.from_unit(own)
    flat = np.where(signed & (phase < 0.5) & ~signed.all(), 0, level)
    swing = np.where(signed, mode, abs(mode)) * (level - box.origin)
    return np.where(kind < _LEVEL, flat, box.origin + swing)


def scale_at(box: Box, points: Float[Array, "n d"]) -> Float[Array, "n d"]:
    """What to measure each axis by, for a search that starts there."""
    own = box.xp.minimum(4 * abs(points), box.width)
    return box.xp.where(box.decades & (own > 0), own, box.width)
