"""Where a formula cancels to rounding, as log(1 + x) / x - 1 does near 0, its zeros are no roots.

The function is then a saw. On one tooth it is as smooth as any, so a search converges there. What
gives it away is seen from farther off: noise hides the function, and dwindles as the function
emerges. Around a true root, rounding is about as large as it is beside it.
"""

import numpy as np

from mmjax.core.shapes import Bool, Float
from mmjax.local import noise

_RUNGS = 10.0 ** np.arange(-9, 13)
LADDERS = np.stack([1 + _RUNGS, 1 / (1 + _RUNGS)])
"""Factors on a coordinate, away from zero and towards it."""
GLANCE = np.array([1.1, 1e3, 1e-3])
"""Those at which a saw shows, unless it is so fine that the root has few digits."""
_SPACING = 1e-3 * (5**0.5 - 1)
"""Of the way to a row. It takes hundreds of roots to look rough at that, and no tooth fits it."""
_HIDDEN = 300  # times the noise, below which a value is hidden
_DWINDLED, _VANISHED = 0.2, 1e-7
"""Beyond the saw, its noise is between these shares of what it was. An oscillation that is only too
fast for the rows leaves none."""
_COARSE = 1e3  # the farthest rung at which a saw's teeth, too long for a row, give way to a level


def rows(
    points: Float[np.ndarray, "*n d"], factors: Float[np.ndarray, "*n d"]
) -> Float[np.ndarray, "*n row d"]:
    """For measuring the noise at the points times the factors."""
    step = _SPACING * points * np.minimum(abs(factors - 1), factors)
    return (points * factors)[..., None, :] + np.arange(noise.ROW)[:, None] * step[..., None, :]


def _read(outputs: Float[np.ndarray, "*n row m"]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's noise, and whether that hides its values."""
    flat = outputs.reshape(-1, *outputs.shape[-2:])
    scatter = noise.of_rows(flat, np.False_).reshape(outputs[..., 0, :].shape)
    return scatter, _HIDDEN * scatter > abs(outputs.mean(-2))


def _is_level(outputs: Float[np.ndarray, "*n row m"]) -> Bool[np.ndarray, "*n m"]:
    """Past its longest tooth, the difference that cancels is exactly 0."""
    first = outputs[..., 0, :]
    return (outputs == first[..., None, :]).all(-2) & (first != 0) & np.isfinite(first)


def is_rough(outputs: Float[np.ndarray, "n k row m"]) -> Bool[np.ndarray, " n"]:
    """From the rows of a `GLANCE`."""
    return _read(outputs)[1].any((1, 2)) | _is_level(outputs).all(2).any(1)


def reach(outputs: Float[np.ndarray, "*n 2 rungs row m"]) -> Float[np.ndarray, "*n 2"]:
    """From the rows of the `LADDERS`: the farthest rung of a saw around their foot, or 0."""
    scatter, hidden = (np.moveaxis(each, -2, -1) for each in _read(outputs))
    rung = np.arange(len(_RUNGS))
    last = np.where(hidden, rung, 0).max(-1, keepdims=True)
    within = np.where(hidden, scatter, 0)
    beyond = np.where((rung > last) & (rung <= last + 2), scatter, 0).max(-1)
    level = np.moveaxis(_is_level(outputs), -2, -1) & (_RUNGS <= _COARSE)
    signs = hidden.sum(-1) + level.any(-1)[..., ::-1, :]
    saw = (signs > 1) & (beyond < _DWINDLED * within.max(-1))
    saw &= beyond > _VANISHED * np.take_along_axis(within, last, -1)[..., 0]
    return (saw * _RUNGS[last[..., 0]]).max(-1)
