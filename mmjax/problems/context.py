"""What a run has learnt of the function's scale and noise, and the tolerances that follow."""

from typing import Any, NamedTuple

import numpy as np

from mmjax.core.backends import Array
from mmjax.core.box import Box
from mmjax.core.shapes import Bool, Float
from mmjax.local.cmsa import PROMISING
from mmjax.local.scales import Scales
from mmjax.niching.tolerance import Scale


class Estimates(NamedTuple):
    scale: Scale
    sizes: Float[Array, " m"]
    """Each output's typical size; that of a constrained objective is its deviation."""
    noise: Float[Array, " m"]
    """Each output's scatter, where that is more than the rounding of its last digit."""
    random: Bool[Array, ""]
    """Whether one point gave different outputs."""
    relief: Float[Array, ""]
    """The highest hill seen between two optima, or 0. In a generous box, a steep function's
    typical value dwarfs those hills, and a millionth of it would merge the optima."""
    floor: Float[Array, ""]
    """The noise floor of the best fit's sum of squares."""
    fades: Bool[Array, ""]
    """Whether the residuals dwindle towards underflow somewhere, where a zero means nothing."""
    winding: Float[Array, ""]
    """The share of recent searches that had to leap along a valley of near-roots."""

    @classmethod
    def unknown(cls, outputs: int, xp: Any) -> "Estimates":
        zeros, zero = xp.zeros(outputs), xp.zeros(())
        return cls(Scale.unknown(xp), zeros, zeros, zero > 0, zero, zero, zero > 0, zero)


class Levels(NamedTuple):
    """The values that matter to a run."""

    tol: Float[Array, ""]
    """The gap within which optima are equally good."""
    ceiling: Float[Array, ""]
    """Optima up to this value are global,"""
    reported: Float[Array, ""]
    """and those up to this one are reported."""
    leeway: Float[Array, ""]
    """How far above the best point so far a search may end and still be reported."""
    low_hill: Float[Array, ""]
    """Optima that no higher barrier parts may be points of a continuum."""


class Context(NamedTuple):
    box: Box
    estimates: Estimates
    levels: Levels
    scales: Scales

    def promising(self, value: Float[Array, " n"], first_value: Any = np.inf) -> Bool[Array, " n"]:
        """Whether searches have come nearly all the way to being reported."""
        cutoff, spread = self.scales.cutoff, self.scales.spread
        way = self.box.xp.where(first_value < np.inf, first_value - cutoff, spread)
        return (value <= cutoff) | (value - cutoff < PROMISING * way)
