"""Equations on a box: their enclosures, and what can be shown around a point."""

import functools
from typing import NamedTuple

import numpy as np

from mmjax.core.shapes import Float
from mmjax.proof import guards, intervals
from mmjax.proof.graph import Node
from mmjax.proof.intervals import ULP
from mmjax.proof.intervals import boxes as sets
from mmjax.proof.intervals.derivatives import expansion, jacobian
from mmjax.proof.intervals.tape import Boxes, Tape
from mmjax.proof.provers.newton import Flags, Linear, Points

_NEWTON_STEPS = 8
_WIDE, _NARROW = 6.0 ** -np.arange(1, 6), 16.0 ** -np.arange(4, 14)
_OWN = 32.0 ** -np.arange(0.3, 10)
"""The radii that are tried around a root: as shares of the box, and of the root's coordinates."""


class Isolated(NamedTuple):
    """Each of the `regions` holds at most one root, which is then within its small `enclosure`."""

    enclosures: Boxes
    regions: Boxes

    def columns(self, which: np.ndarray) -> "Isolated":
        return Isolated(self.enclosures[..., which], self.regions[..., which])

    def joined(self, new: "Isolated") -> "Isolated":
        """Only roots whose enclosures are apart are surely two. Any other is left to its boxes."""
        both = Isolated(*(np.concatenate(parts, -1) for parts in zip(self, new, strict=True)))
        known, total = self.regions.shape[-1], both.regions.shape[-1]
        overlaps = sets.touching(new.enclosures, both.enclosures)
        later, earlier = np.hstack([overlaps, sets.inside(new.enclosures, both.regions)])
        return both.columns(
            np.bincount(known + later[known + later > earlier], minlength=total) == 0
        )


def distinct(outputs: list[Node]) -> list[Node]:
    return list(dict.fromkeys(n for n in outputs if n.value != 0)) or outputs[:1]


class System:
    _linear = staticmethod(Linear.of)

    def __init__(self, outputs: list[Node], spans: Float[np.ndarray, " d"], given: int = 0) -> None:
        """`spans` are the widths of the whole box. Boxes and points have `given` further axes, for
        numbers that are no unknowns."""
        self.outputs = outputs
        self.spans, self.dim, self._axes = spans, len(spans), len(spans) + given
        self.surplus = len(self.outputs) - self.dim
        """Of equations over unknowns."""
        self.values = Tape([*self.outputs, guards.defined(self.outputs)], self._axes, narrows=True)
        targets = np.eye(len(self.outputs) + 1)[-1, :, None]
        self._targets = intervals.between(targets, targets)

    @functools.cached_property
    def slopes(self) -> Tape:
        return Tape(
            [*jacobian(self.outputs, self.dim), guards.continuous(self.outputs)], self._axes
        )

    @functools.cached_property
    def expansion(self) -> Tape:
        values, slopes = expansion(self.outputs, self._axes)
        slopes = [slope for at, slope in enumerate(slopes) if at % self._axes < self.dim]
        return Tape([*values, *slopes, guards.continuous(self.outputs)], 2 * self._axes)

    def expanded(self, boxes: Boxes) -> Linear:
        """With slopes, which narrow a box more than derivatives but cannot isolate a root."""
        centre, count = intervals.middle(boxes), len(self.outputs)
        ends = self.expansion(np.concatenate([boxes, intervals.between(centre, centre)], 1))
        boxes, centre = boxes[:, : self.dim], centre[: self.dim]
        matrix = ends[:, count:-1].reshape(2, count, *centre.shape)
        spans = (boxes[0] + boxes[1] + ULP * (np.abs(centre) + ULP * self.spans[:, None])).T
        return self._linear(boxes, centre, ends[:, :count], matrix, ends[0, -1] == -1, spans)

    def narrowed(self, boxes: Boxes) -> Boxes:
        return self.values.narrowed(boxes, self._targets)

    def may_vanish(self, boxes: Boxes) -> Flags:
        return intervals.holds_zero(self.values(boxes)[:, :-1]).all(0)

    def linearised(
        self,
        boxes: Boxes,
        centre: Float[np.ndarray, "d n"] | None = None,
        rows: slice | list[int] = slice(None),
        axes: slice | list[int] = slice(None),
    ) -> Linear:
        """Of some `rows` and `axes` only, if the boxes have no width along the others."""
        centre, slopes = intervals.middle(boxes) if centre is None else centre, self.slopes(boxes)
        values = self.values(intervals.between(centre, centre))[:, :-1][:, rows]
        boxes, centre = boxes[:, : self.dim], centre[: self.dim]
        matrix = slopes[:, :-1].reshape(2, len(self.outputs), *centre.shape)[:, rows][:, :, axes]
        spans = (boxes[0] + boxes[1] + ULP * (np.abs(centre) + ULP * self.spans[:, None]))[axes].T
        continuous = slopes[0, -1] == -1
        return self._linear(boxes[:, axes], centre[axes], values, matrix, continuous, spans)

    def polished(self, points: Points, steps: int = _NEWTON_STEPS) -> tuple[Points, Points]:
        """After Newton's method; and how well rounding lets it place them, or inf if it failed."""
        points, noise = np.array(points), np.full((len(points), self.dim), np.inf)
        going = np.arange(len(points))
        for _ in range(steps):
            if not len(going):
                break
            linear = self.linearised(intervals.between(points[going].T, points[going].T))
            moved = linear.centre + linear.step
            doubt = linear.doubt + 4 * ULP * np.abs(moved)
            # Otherwise a root at 0 is neared for ever, since rounding shrinks with the distance.
            moved[np.abs(moved) <= 2 * doubt + 64 * ULP * np.abs(linear.step)] = 0
            usable = linear.usable & np.isfinite(moved).all(1)
            done = usable & (np.abs(linear.step) <= 1024 * doubt).all(1)
            points[going[usable], : self.dim], noise[going[done]] = moved[usable], doubt[done]
            going = going[usable & ~done]
        return points, noise

    def _placed(self, found: Isolated, centres: Float[np.ndarray, "d n"]) -> Isolated:
        return found

    def isolated(self, points: Points) -> Isolated:
        """The roots that Newton's method reaches, each in as large a region as the test allows."""
        points, noise = self.polished(points)
        left = np.isfinite(noise).all(1) & (self.surplus >= 0)
        found = [Isolated(*np.empty((2, 2, self._axes, 0)))]
        for wide, own in (_WIDE, _OWN[:1]), (_NARROW, _OWN[1:]):
            if not left.any():
                break
            near, given = np.split(points[left].T[:, :, None], [self.dim])
            shares = np.broadcast_to(self.spans[:, None, None], near.shape) * wide
            sizes = np.where(near == 0, 1e-3 * np.minimum(self.spans, 1)[:, None, None], near)
            radii = np.concatenate([shares, np.abs(sizes) * own], 2)
            radii = np.maximum(radii, 16 * noise[left].T[:, :, None])
            regions = intervals.around(near, radii).reshape(2, self.dim, -1)
            centres = np.broadcast_to(near, radii.shape).reshape(self.dim, -1)
            given = np.repeat(given[..., 0], radii.shape[2], 1)
            exact = intervals.between(given, given)
            regions = np.concatenate([regions, exact], 1)
            linear = self.linearised(regions, np.concatenate([centres, given]))
            enclosures, proved = linear.only_root(regions[:, : self.dim])
            found_here = self._placed(
                Isolated(np.concatenate([enclosures, exact], 1), regions), centres
            )
            proved = proved.reshape(radii.shape[1:])
            best = np.where(proved, np.log(radii).sum(0), -np.inf).argmax(1)
            chosen = (best + radii.shape[2] * np.arange(len(best)))[proved.any(1)]
            found.append(found_here.columns(chosen))
            left[left] = ~proved.any(1)
        return Isolated(*(np.concatenate(parts, -1) for parts in zip(*found, strict=True)))
