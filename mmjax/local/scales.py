"""What a local solver is told of the function's scale and noise."""

from typing import Any, NamedTuple

import numpy as np

from mmjax.core.backends import Array, backend_of
from mmjax.core.shapes import Bool, Float
from mmjax.niching.tolerance import epsilon_of

_AT_REST = 1e-5  # a step, in units of the search's scale


def median(columns: Float[Array, "n m"]) -> Float[Array, " m"]:
    """Of each column's finite entries, or 0."""
    xp = backend_of(columns).xp
    finite = xp.isfinite(columns)
    ordered = xp.sort(xp.where(finite, columns, xp.inf), 0)
    middle = xp.take_along_axis(ordered, finite.sum(0)[None] // 2, 0)[0]
    return xp.where(middle < xp.inf, middle, 0)


class Scales(NamedTuple):
    sizes: Float[Array, " m"]
    """Each output's typical size."""
    noise: Float[Array, " m"]
    """Each output's scatter, where that is more than the rounding of its last digit."""
    random: Bool[Array, ""]
    """Whether one point gives different outputs."""
    epsilon: Float[Array, ""]
    """The relative rounding of the outputs."""
    spread: Float[Array, ""]
    """How far the best value lies below a typical one."""
    rounding: Float[Array, ""]
    """What rounding and noise do to values near the best."""
    ftol: Float[Array, ""]
    """The gain below which a search has converged,"""
    xtol: Float[Array, ""]
    """provided that its steps are below this share of its scale; +inf to go by ftol alone."""
    scatter: Float[Array, ""]
    """The scatter of values at which a search that has stopped gaining counts as converged."""

    # What other searches have reached, for a caller who wants only the best:
    best: Any = np.inf
    """The least value at which one has ended."""
    lowest: Any = np.inf
    """The least value that any has met."""
    cutoff: Any = np.inf
    """A search gives up if it will not get below this."""

    @classmethod
    def of(cls, outputs: Float[Array, "n m"]) -> "Scales":
        """From the outputs at some points, such as the starts, of a function without noise."""
        xp, epsilon = backend_of(outputs).xp, epsilon_of(outputs)
        sizes, values = median(abs(outputs)), outputs[:, :1]
        spread = median(abs(values - median(values)))[0]
        spread = xp.where(spread > 0, spread, sizes[0])
        xtol = xp.maximum(1e-6, 100 * epsilon)
        ftol, zero = 1e-6 * xtol * spread, 0 * epsilon
        return cls(sizes, 0 * sizes, zero > 0, epsilon, spread, zero, ftol, xtol, 1e3 * ftol)

    @property
    def polishing(self) -> Bool[Array, ""]:
        """Whether the point is wanted to many digits, and not only its value to within ftol."""
        return self.xtol < np.inf

    def rounding_at(self, value: Float[Array, " n"]) -> Float[Array, " n"]:
        xp = backend_of(value).xp
        return xp.maximum(self.rounding, self.epsilon * abs(xp.minimum(value, self.lowest)))

    def converged(self, value: Array, left: Array, step: Array, coarse: Any = True) -> Array:
        """Whether searches with so much `left` to gain, and steps so long, are done.

        Only those that are `coarse`, on the scale of the box, may go by the box's values alone.
        """
        xp = backend_of(left).xp
        beyond_doubt = left <= xp.maximum(1e-8 * self.ftol * coarse, 2 * self.rounding_at(value))
        return beyond_doubt | ((left <= self.ftol) & (step <= self.xtol))

    def matched(self, value: Array, left: Array, step: Array) -> Bool[Array, " n"]:
        """Whether searches have come to rest at the very value of the best one.

        That is no accident, so it needs less other proof of having converged.
        """
        xp = backend_of(left).xp
        near = xp.maximum(abs(value - self.best), left) <= 50 * self.ftol
        return near & (step <= xp.minimum(self.xtol, _AT_REST))
