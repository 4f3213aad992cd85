"""Interval Newton steps, on many boxes at once.

Let J hold the derivatives of f on a box with centre c, and let Y be any matrix, at best J's
inverse. By the mean value theorem, a root c + d in the box has d ∈ -Y·f(c) + (I - Y·J)·d. See
Neumaier, "Interval methods for systems of equations", on Krawczyk's and Hansen and Sengupta's
operators. Boxes run along the first axis here, as NumPy's linear algebra wants them.
"""

from typing import NamedTuple

import numpy as np

from mmjax.core.shapes import Bool, Float
from mmjax.proof import intervals
from mmjax.proof.intervals import ULP, Numbers, projections, rounded
from mmjax.proof.intervals.tape import Boxes

Points = Float[np.ndarray, "n d"]
Matrices = Float[np.ndarray, "n rows columns"]
Flags = Bool[np.ndarray, " n"]
_RIDGE = 2.0**-48
_INFLATIONS, _INFLATION = 6, 1.25


def _times(matrices: Matrices, vectors: Points) -> Points:
    return np.einsum("nij,nj->ni", matrices, vectors)


def _error(terms: int) -> float:
    """Of a sum of products, in any order, beside the sum of their sizes; and a few steps more."""
    return (terms + 8) * ULP


def _bound(sizes: Matrices, vectors: Points) -> Points:
    """At least the exact product, for factors that are not negative."""
    return rounded(_times(sizes, vectors), _error(vectors.shape[1]))


def _inverse(matrices: Matrices, spans: Points) -> Matrices:
    """Roughly; a left inverse if there are more rows. `spans` are the columns' natural units."""
    rows = 1 / np.maximum(_times(np.abs(matrices), spans), intervals.TINY)
    scaled = np.nan_to_num(matrices * rows[:, :, None], posinf=0, neginf=0)
    columns = 1 / np.maximum(np.einsum("nij->nj", np.abs(scaled)), intervals.TINY)
    scaled *= columns[:, None]
    ridge = _RIDGE * np.eye(scaled.shape[2])
    try:
        if scaled.shape[1] == scaled.shape[2]:
            inverse = np.linalg.inv(scaled + ridge)
        else:
            inverse = np.linalg.inv(scaled.mT @ scaled + ridge) @ scaled.mT
    except np.linalg.LinAlgError:
        inverse = np.linalg.pinv(scaled)
    return columns[:, :, None] * inverse * rows[:, None]


class Linear(NamedTuple):
    """Each root in a `usable` box is at centre + d, with |d - step| ≤ doubt + gain·|d|."""

    centre: Points
    radius: Points
    continuous: Flags
    usable: Flags
    step: Points
    doubt: Points
    gain: Matrices
    value: Float[np.ndarray, "n m"]
    noise: Float[np.ndarray, "n m"]
    """The residuals at the centre are `value` ± `noise`."""
    slope: Matrices
    steepness: Matrices
    """J's middle, and that middle's size plus J's radius."""

    @classmethod
    def of(
        cls,
        boxes: Boxes,
        centre: Float[np.ndarray, "d n"],
        values: Float[np.ndarray, "2 m n"],
        slopes: Float[np.ndarray, "2 m d n"],
        continuous: Flags,
        spans: Points,
    ) -> "Linear":
        """From enclosures of the `values` at the centres, and of the `slopes` on the boxes."""
        usable = continuous & np.isfinite(values.sum((0, 1)) + slopes.sum((0, 1, 2)))
        if not usable.all():
            values, slopes = np.where(usable, values, 0), np.where(usable, slopes, 0)
        error = _error(values.shape[1])

        def split(a: Numbers) -> tuple[Numbers, Numbers]:
            """The radius covers the rounding of a product of matrices with the middle, too."""
            middle = intervals.middle(a)
            spread = intervals.radius(a, middle) + error * np.abs(middle) + intervals.TINY
            return np.moveaxis(middle, -1, 0).copy(), np.moveaxis(spread, -1, 0).copy()

        (value, noise), (slope, spread) = split(values), split(slopes)
        inverse = _inverse(slope, spans)
        sizes = np.abs(inverse)
        gain = rounded(np.abs(np.eye(len(centre)) - inverse @ slope) + sizes @ spread, error)
        step, doubt = -_times(inverse, value), _bound(sizes, noise)
        usable &= np.isfinite(np.einsum("nij->n", gain) + np.einsum("ni->n", step + doubt))
        radius, steepness = intervals.radius(boxes, centre).T, np.abs(slope) + spread
        return cls(
            centre.T, radius, continuous, usable, step, doubt, gain, value, noise, slope, steepness
        )

    def _offsets_by_inverse(self) -> Boxes:
        own = np.einsum("nii->ni", self.gain)
        others = self.gain * (1 - np.eye(own.shape[1]))
        right = intervals.around(self.step.T, rounded(self.doubt + _bound(others, self.radius)).T)
        diagonal = intervals.around(np.ones_like(own.T), own.T)
        return projections.factor(right, np.array([self.radius.T] * 2), diagonal)

    def _offsets_by_rows(self) -> Boxes:
        """Each equation alone bounds each coordinate, also where J has no useful inverse."""
        reach = rounded(_bound(self.steepness, self.radius) + self.noise)
        slack = intervals.around(-self.value.T, reach.T)[:, :, None]
        slope = self.slope.transpose(1, 2, 0)
        limits = np.where(slope > 0, slack, slack[::-1]) / np.abs(slope)
        return rounded(rounded(np.fmin.reduce(limits, 1)) - self.radius.T)

    def narrowed(self, boxes: Boxes) -> tuple[Boxes, Flags]:
        """The boxes without parts that hold no root, and whether anything is left of each."""
        offsets = np.fmin(self._offsets_by_inverse(), self._offsets_by_rows())
        within = intervals.add(offsets, intervals.between(self.centre.T, self.centre.T))
        boxes = np.where(self.usable, np.fmin(boxes, within), boxes)
        return boxes, ~intervals.is_empty(boxes).any(0)

    def near_root(self, rate: float | np.ndarray = 0.3) -> Flags:
        """A guess: whether Newton's method stays in the box, and converges at this rate."""
        # An equation may have pinned an axis, along which the step is only the inverse's error.
        error = self.doubt + _times(self.gain, np.abs(self.step))
        inside = (np.abs(self.step) <= self.radius + 2 * error).all(1)
        return self.usable & inside & (np.einsum("nij,nji->n", self.gain, self.gain) < rate**2)

    def only_root(self, boxes: Boxes) -> tuple[Boxes, Flags]:
        """Small boxes, and whether Y·f surely has one zero in each, and none in the rest.

        If |step| + doubt + gain·r < r, then x - Y·f(x) maps the box of radius r into itself, and
        has a fixed point there. And the gain's spectral radius is then below 1, so that Y·J is
        regular on all of the larger box; for that, J must hold derivatives and not just slopes.
        With as many equations as unknowns, Y is regular too, and the zero is a root.
        """
        first = reach = rounded(np.abs(self.step) + self.doubt)
        for _ in range(_INFLATIONS):
            reach = _INFLATION * (first + _bound(self.gain, reach) + 2 * intervals.TINY)
        further = _bound(self.gain, reach)
        small = intervals.around(self.centre.T, reach.T)
        holds = (rounded(first + further) < reach).all(1) & (small <= boxes).all((0, 1))
        offsets = intervals.around(self.step.T, rounded(self.doubt + further).T)
        tight = intervals.add(offsets, intervals.between(self.centre.T, self.centre.T))
        return np.minimum(tight, small), self.usable & holds
