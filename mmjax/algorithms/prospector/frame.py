"""The box as Prospector measures it."""

import math
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from mmjax.core.backends import Array, backend_of, dot
from mmjax.core.box import Box

_DECADES = 100.0  # the ratio of its ends from which an axis spans decades


class Frame:
    """Units of the box's sides, counted from the point nearest to zero so that digits are kept."""

    def __init__(self, box: Box) -> None:
        self.be = backend_of(box.low)
        self.xp: Any = self.be.xp
        self.box, self.dim, self.low, self.high = box, box.dim, box.low, box.high
        self.periodic, self.wraps = box.periodic, np.array(box.periodic)
        self.width = box.high - box.low
        self.origin = self.xp.minimum(self.xp.maximum(box.low, 0), box.high)

    @classmethod
    def of(cls, box: Box) -> "Frame":
        """A box of NumPy's keeps its frame, which is needed at every step."""
        if not isinstance(box.low, np.ndarray):
            return cls(box)
        return vars(box).get("frame") or vars(box).setdefault("frame", cls(box))

    def unit(self, points: Float[Array, "*n d"]) -> Float[Array, "*n d"]:
        return (points - self.origin) / self.width

    def point(self, units: Float[Array, "*n d"]) -> Float[Array, "*n d"]:
        return self.origin + units * self.width

    def way(self, step: Float[Array, "*n d"], period: Any = 1.0) -> Float[Array, "*n d"]:
        """A difference of units, or of points with the width as `period`, the short way round."""
        if not any(self.periodic):
            return step
        return step - self.wraps * period * self.xp.round(step / period)

    def gaps(self, a: Float[Array, "k d"], b: Float[Array, "n d"]) -> Float[Array, "k n"]:
        """Rough squared distances between units, by one product. It loses those under 1e-8, and
        on periodic axes takes chords for arcs."""
        xp, turn = self.xp, 2 * math.pi
        if any(self.periodic):
            a, b = (
                xp.concatenate([x[:, ~self.wraps], xp.cos(angles) / turn, xp.sin(angles) / turn], 1)
                for x in (a, b)
                for angles in [turn * x[:, self.wraps]]
            )
        return abs(dot(a, a)[:, None] + dot(b, b) - self.be.pairs(2 * a, b))

    def held(self, points: Float[Array, "n d"], slopes: Float[Array, "n d"]) -> Bool[Array, "n d"]:
        """The axes on which points are at a face of the box, and pressed against it."""
        pressed = ((points <= self.low) & (slopes > 0)) | ((points >= self.high) & (slopes < 0))
        return pressed & ~self.wraps if any(self.periodic) else pressed

    def inwards(
        self, points: Float[Array, "n d"], lengths: Float[Array, "n d"]
    ) -> Float[Array, "n d"]:
        """Steps of these lengths, from the points towards the middle of the box."""
        return self.xp.where(points > self.low + self.width / 2, -lengths, lengths)

    def coarse(self, scale: Float[Array, "n d"]) -> Bool[Array, " n"]:
        """The searches that measure every axis by the box's side."""
        return (scale >= self.width).all(1)

    @property
    def decades(self) -> Bool[Array, " d"]:
        """The axes that span decades, or touch zero."""
        return (_DECADES * abs(self.origin) <= self.width) & ~self.wraps

    @property
    def diagonal(self) -> float:
        return math.sqrt(self.dim)
