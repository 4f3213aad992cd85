"""What the values around a minimum show of it: a pole, a cusp, or a step that leads downhill."""

import numpy as np

from mmjax.core.box import Box
from mmjax.core.shapes import Bool, Float
from mmjax.local.starts import stride

RUNGS = 2e-11 * 30.0 ** np.arange(4)
"""Of a point's scale: well above its rounding, and well below any bend."""
_FLAT = 1e-4  # of the box: the first probe along an axis
STRIDES = 27
Ladders = Float[np.ndarray, "n 2 rungs"]


def ladders(box: Box, points: Float[np.ndarray, "n d"], scale: np.ndarray) -> np.ndarray:
    """Points ever farther from each, towards the middle of the box and away from it."""
    way = np.where(points > box.low + box.width / 2, -scale, scale) * (0.5 + stride(box.dim))
    return points[:, None, None] + np.array([RUNGS, -RUNGS])[..., None] * way[:, None, None]


def falls_without_limit(
    value: Float[np.ndarray, " n"], around: Ladders, floor: float
) -> np.ndarray:
    """Towards a pole, each like step of the way gains as much as the last, or more."""
    falls = np.diff(around)
    steady = (falls[..., :-1] > 0.97 * falls[..., 1:]).all(2) & (falls[..., -1] > 100 * floor)
    return (steady & (around[..., 0] - value[:, None] > falls[..., 0] / 2)).any(1)


def limit(value: Float[np.ndarray, " n"], around: Ladders) -> Float[np.ndarray, " n"]:
    """At most the value at the tip of a cusp, which lies between two floats.

    The values follow a power of the distance, so Aitken's extrapolation finds their limit.
    """
    falls = np.diff(around)
    ratios = falls[..., 1:] / falls[..., :-1]
    tips = around[..., :2] - falls[..., :2] / (ratios - 1)
    power = (
        (falls > 0).all(2)
        & (ratios > 1.1).all(2)
        & (abs(np.diff(ratios)[..., 0]) < 0.03 * ratios[..., 0])
    )
    # The mean of the two sides allows for a point that is beside the tip.
    tips = np.where(power[..., None], tips, 0).sum(1) / power.sum(1, keepdims=True)
    return np.fmin(tips[:, 1] + abs(tips[:, 0] - tips[:, 1]) / 10, value)


def along_axes(
    box: Box, points: Float[np.ndarray, "n d"], count: int = STRIDES
) -> Float[np.ndarray, "n d 2 count d"]:
    """Points ever farther from each, both ways along each axis. A discrete one begins in place."""
    strides = box.width[:, None] * np.geomspace(_FLAT, 1, count)
    strides = np.where(box.discrete[:, None], box.spacing[:, None] * np.arange(count), strides)
    offsets = np.stack([strides, -strides], 1)[..., None] * np.eye(box.dim)[:, None, None]
    return points[:, None, None, None] + offsets


def leads_downhill(
    box: Box, value: Float[np.ndarray, " n"], along: Float[np.ndarray, "n d 2 strides"]
) -> Bool[np.ndarray, " n"]:
    """Whether the first change along some axis is a fall. Any other category is a neighbour."""
    changes = along - value[:, None, None, None]
    first = np.take_along_axis(changes, (changes != 0).argmax(3)[..., None], 3)[..., 0]
    unordered = np.isin(range(box.dim), box.unordered)[:, None]
    return (np.where(unordered, changes.min(3), first) < 0).any((1, 2))
