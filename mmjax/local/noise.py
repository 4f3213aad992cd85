"""Measuring a function's noise: by repeating one point, and along a row of points.

The row shows rounding inside the function too, as in Moré and Wild, "Estimating computational
noise".
"""

import math

from mmjax.core.backends import Array, backend_of, length
from mmjax.core.box import Box
from mmjax.core.shapes import Bool, Float

ROW = 8
_SPACING = 1e-6  # of each coordinate


def of_repeats(outputs: Float[Array, "n m"]) -> Float[Array, " m"]:
    """The standard deviation of the finite rows, which is exactly 0 if they are alike."""
    xp = backend_of(outputs).xp
    good = xp.isfinite(outputs).all(1)
    offsets = xp.where(good[:, None], outputs - outputs[good.argmax()], 0)
    count = xp.maximum(good.sum(), 2)
    return (((offsets**2).sum(0) - offsets.sum(0) ** 2 / count) / (count - 1)) ** 0.5


def row_behind(
    box: Box, points: Float[Array, "n d"], ahead: Float[Array, "n d"], epsilon: Float[Array, ""]
) -> Float[Array, "n row d"]:
    """Points behind each, where a jump that lies `ahead` does not reach."""
    xp, ahead = box.xp, box.xp.nan_to_num(ahead)
    size = xp.minimum(abs(points), box.width) * xp.maximum(_SPACING, 100 * epsilon)
    size = xp.maximum(size, xp.minimum(3 * abs(ahead), 1e-13 * box.width))
    step = xp.where(ahead > 0, -size, size)
    last = points + ROW * step
    step = xp.where((last < box.low) | (last > box.high), -step, step)
    return points[:, None] + xp.arange(1, ROW + 1)[:, None] * step[:, None]


def _scatter(outputs: Float[Array, "n row m"], order: int) -> Float[Array, "n m"]:
    differences = backend_of(outputs).xp.diff(outputs, order, 1).mT
    return length(differences) / math.sqrt(differences.shape[2] * math.comb(2 * order, order))


def of_rows(outputs: Float[Array, "n row m"], random: Bool[Array, ""]) -> Float[Array, "n m"]:
    """A smooth function's differences dwindle with their order, and those of noise do not."""
    xp, noise, rougher = backend_of(outputs).xp, _scatter(outputs, 4), _scatter(outputs, 3)
    noise = xp.where(noise > rougher / 4, xp.maximum(noise, rougher), 0)
    return xp.where(random, xp.maximum(noise, _scatter(outputs, 1)), noise)
