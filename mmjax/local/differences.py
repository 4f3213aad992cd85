"""Finite differences, of order 1, 2 or 4, from points that stay within bounds."""

from collections.abc import Callable

import numpy as np

from mmjax.core.backends import Array, backend_of
from mmjax.core.shapes import Float

_CENTRAL, _ONE_SIDED = (1, -1, 2, -2), (1, 2, 3, 4)


def inwards(points: Float[Array, "n d"], steps: Array, low: Array, high: Array) -> Array:
    """The steps, signed to lead towards the middle."""
    return backend_of(points).xp.where(points > low + (high - low) / 2, -steps, steps)


def stencil(
    points: Float[Array, "n d"], steps: Float[Array, "n d"], low: Array, high: Array, order: int
) -> Float[Array, "order n d d"]:
    """Each point moved along each axis, `order` times: to both sides where there is room."""
    xp, first = backend_of(points).xp, inwards(points, steps, low, high)
    offsets = first[None]
    if order > 1:
        farthest = points - order // 2 * first
        room = (farthest >= low) & (farthest <= high)
        pairs = list(zip(_CENTRAL, _ONE_SIDED, strict=True))[1:order]
        offsets = xp.stack([first, *(xp.where(room, a * first, b * first) for a, b in pairs)])
    return points[:, None] + offsets[:, :, None] * xp.eye(points.shape[1])


def jacobians(
    points: Float[Array, "n d"],
    outputs: Float[Array, "n m"],
    around: Float[Array, "order n d d"],
    outputs_around: Float[Array, "order n d m"],
) -> list[Float[Array, "n m d"]]:
    """An estimate of each order up to the stencil's, by Neville's extrapolation to a step of 0."""
    steps = (around.diagonal(axis1=2, axis2=3) - points)[:, :, None]
    table = (outputs_around.mT - outputs[..., None]) / steps
    estimates = [table[0]]
    for gap in range(1, len(steps)):
        share = steps[:-gap] / (steps[:-gap] - steps[gap:])
        table = table[:-1] + (table[1:] - table[:-1]) * share
        estimates.append(table[0])
    return estimates


def estimate(
    function: Callable[[Float[Array, "k d"]], Float[Array, "k m"]],
    points: Float[Array, "n d"],
    outputs: Float[Array, "n m"],
    steps: Float[Array, "n d"],
    bounds: Float[Array, "d 2"],
    order: int = 1,
) -> list[Float[Array, "n m d"]]:
    """Both together, for a caller who can call the function. A step of 0 gives NaN."""
    around = stencil(points, steps, bounds[:, 0], bounds[:, 1], order)
    found = function(around.reshape(-1, points.shape[1])).reshape(*around.shape[:3], -1)
    with np.errstate(all="ignore"):
        return jacobians(points, outputs, around, found)
