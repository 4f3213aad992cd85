"""Sets of boxes: cutting, comparing and merging them."""

import dataclasses
import functools

import numpy as np

from mmjax.core.shapes import Bool, Float, Int
from mmjax.proof import intervals
from mmjax.proof.intervals import ULP
from mmjax.proof.intervals.tape import Boxes

Shares = Float[np.ndarray, "d n"]
Pairs = tuple[Int[np.ndarray, " p"], Int[np.ndarray, " p"]]
_CUT = 0.493  # off the middle, where roots like to be
_FINEST = 2.0**-200
"""The least width that is cut, or less in a narrow box. Beside 0, floats allow 800 more cuts."""
_MOST_COMPARISONS = 2**22
_NEAR, _SPECK = 1e-7, 0.01
"""Shares of the box: boxes so near merge, if their hull is so small. A curve keeps its shape."""


def inside(a: Boxes, b: Boxes) -> Pairs:
    """The columns i and j for which a[..., i] <= b[..., j] throughout."""
    found, stride = [np.empty((2, 0), int)], max(_MOST_COMPARISONS // max(b.shape[-1], 1), 1)
    for start in range(0, a.shape[-1] if b.shape[-1] else 0, stride):
        part = a[..., start : start + stride]
        i, j = np.nonzero((part[0, 0, :, None] <= b[0, 0]) & (part[1, 0, :, None] <= b[1, 0]))
        for axis in range(1, a.shape[1]):
            kept = (part[:, axis].take(i, 1) <= b[:, axis].take(j, 1)).all(0)
            i, j = i[kept], j[kept]
        found.append(np.array([i + start, j]))
    first, second = np.concatenate(found, 1)
    return first, second


def touching(a: Boxes, b: Boxes) -> Pairs:
    return inside(-a[::-1], b)


def uncovered(boxes: Boxes, regions: Boxes) -> Bool[np.ndarray, " n"]:
    return np.bincount(inside(boxes, regions)[0], minlength=boxes.shape[-1]) == 0


def of_points(points: Float[np.ndarray, "n d"]) -> Boxes:
    return intervals.between(points.T, points.T)


def _hulls(boxes: Boxes, labels: Int[np.ndarray, " n"]) -> Boxes:
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    return np.maximum.reduceat(boxes[..., order], starts, -1)


def clustered(boxes: Boxes, reach: Shares | float = 0.0) -> tuple[Boxes, Int[np.ndarray, " n"]]:
    """The hull of each set of boxes that are within `reach` of one another, and each box's set."""
    first, second = touching(boxes + reach, boxes)
    labels, before = np.arange(boxes.shape[-1]), None
    while not np.array_equal(labels, before):  # type: ignore[arg-type]
        before = labels.copy()
        np.minimum.at(labels, first, before[second])
        np.minimum.at(labels, second, before[first])
        labels = labels[labels]
    return _hulls(boxes, labels), np.unique(labels, return_inverse=True)[1]


@dataclasses.dataclass(frozen=True)
class Domain:
    box: Float[np.ndarray, "2 d 1"]
    log: Bool[np.ndarray, "d 1"]
    """The axes that are measured and cut by ratios."""
    steps: Float[np.ndarray, "d 1"] | float = 0.0
    """Between the values of each axis, or 0 if it is continuous."""

    @functools.cached_property
    def whole(self) -> Bool[np.ndarray, "d 1"]:
        return np.broadcast_to(np.greater(self.steps, 0), self.log.shape)

    def on_steps(self, boxes: Boxes) -> Boxes:
        """Narrowed to the values that the axes take, without those that hold none."""
        if not self.whole.any():
            return boxes
        first, steps = self.box[0] * [[[1]], [[-1]]], np.maximum(self.steps, 1)
        boxes = np.where(self.whole, first + steps * np.floor((boxes - first) / steps), boxes)
        return boxes[..., ~intervals.is_empty(boxes).any(0)]

    def rounded(self, points: Float[np.ndarray, "n d"]) -> Float[np.ndarray, "n d"]:
        """To the nearest point of the domain."""
        (low, high), steps = intervals.ends(self.box)[..., 0], np.maximum(self.steps, 1).T
        if self.whole.any():
            points = np.where(self.whole.T, low + steps * np.round((points - low) / steps), points)
        return np.clip(points, low, high)

    def _stretched(self, boxes: Boxes) -> Boxes:
        if not self.log.any():
            return boxes / 2  # so that no width overflows
        sign = np.sign(self.box[1])
        return np.where(self.log, intervals.ends(sign * np.log(np.abs(boxes))), boxes / 2)

    @functools.cached_property
    def _all(self) -> Boxes:
        return self._stretched(self.box)

    def shares(self, boxes: Boxes) -> Shares:
        """Widths, beside the domain's."""
        return self._stretched(boxes).sum(0) / self._all.sum(0)

    def can_cut(self, boxes: Boxes) -> Bool[np.ndarray, "d n"]:
        finest = np.where(self.log, 0, _FINEST * np.minimum(self.box.sum(0), 1))
        return boxes[0] + boxes[1] > 8 * ULP * np.abs(boxes[1]) + finest + 1024 * intervals.TINY

    def cut(self, boxes: Boxes, merits: Shares, least: int) -> Boxes:
        """Each along the axis of most merit; and again, until there are `least` of them.

        Any further axes that the boxes have are left whole.
        """
        dim = len(merits)
        axes = np.arange(dim)[:, None]
        while boxes.shape[-1]:
            chosen, low, high = axes == merits.argmax(0), -boxes[0, :dim], boxes[1, :dim]
            at = (1 - _CUT) * low + _CUT * high
            if self.log.any():
                ratio = np.sign(low) * np.abs(low) ** (1 - _CUT) * np.abs(high) ** _CUT
                at = np.where(self.log, ratio, at)
            at = np.minimum(np.maximum(at, low), high)
            boxes, merits = boxes.repeat(2, -1), np.where(chosen, merits / 2.5, merits).repeat(2, 1)
            np.copyto(boxes[1, :dim, ::2], at, where=chosen)
            np.copyto(boxes[0, :dim, 1::2], -at, where=chosen)
            if boxes.shape[-1] >= least:
                break
        return boxes

    def coarsened(self, boxes: Boxes, most: int) -> Boxes:
        """At most so many boxes that cover these: the hulls of those in one cell of a grid."""
        if boxes.shape[-1] <= most:
            return boxes
        centres = (intervals.middle(self._stretched(boxes)) + self._all[0]) / self._all.sum(0)
        # Interleaving the coordinates' bits numbers the cells of every coarser grid as well.
        bits, keys = max(60 // len(centres), 1), np.zeros(boxes.shape[-1], np.int64)
        cells = (np.clip(centres[:60], 0, 1 - ULP) * 2.0**bits).astype(np.int64)
        for bit in reversed(range(bits)):
            for row in cells:
                keys = keys << 1 | row >> bit & 1
        ordered = np.sort(keys)
        shift = int(np.sort(ordered[1:] ^ ordered[:-1])[-most]).bit_length()
        return _hulls(boxes, keys >> shift)

    def merged(self, boxes: Boxes) -> Boxes:
        """With the hull for each small cluster of boxes that touch, or nearly."""
        if boxes.shape[-1] < 2:
            return boxes
        near = _NEAR * np.where(self.log, np.abs(boxes[1]), self.box.sum(0))
        hulls, labels = clustered(boxes, (boxes[0] + boxes[1]) / 2 + near)
        small = (self.shares(hulls) > _SPECK).sum(0) <= 1
        return np.concatenate([hulls[..., small], boxes[..., ~small[labels]]], -1)
