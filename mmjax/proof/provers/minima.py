"""Branch and bound: cut the box until each part surely holds no minimum that is good enough, or
a known one alone. See Hansen and Walster, "Global optimization using interval analysis".

A part is dropped if its values are too high, if the function falls towards a neighbour, or if
Lagrange's conditions fail. Where the function is smooth, Newton's method on the gradient isolates
each stationary point. Elsewhere the parts are cut into cells, as small as rounding allows.
"""

import functools

import numpy as np

from mmjax.core.shapes import Bool, Float
from mmjax.proof import intervals
from mmjax.proof.intervals import boxes as sets
from mmjax.proof.intervals.boxes import Shares
from mmjax.proof.intervals.tape import Boxes
from mmjax.proof.provers.branching import Prover, joined
from mmjax.proof.provers.multipliers import Multipliers
from mmjax.proof.provers.newton import Flags, Linear, Points
from mmjax.proof.provers.objective import Nearby, Objective, Values
from mmjax.proof.provers.system import Isolated, System

_CELL = 2.0**-43  # in `units`
_FLAT = 1e-280  # a slope that is nothing but the margin for underflow
_NEWTON_BELOW = 0.05  # the share of each axis; on larger boxes it seldom repays its cost
_FIRST_SURVEY, _PATIENCE = 4000, 300_000  # boxes


class Stationary(System):
    """The gradient as equations. On a face or a discrete axis, the equation is to stay there."""

    def __init__(self, objective: Objective) -> None:
        super().__init__(objective.gradient, objective.domain.box.sum(0)[:, 0])
        self._box, self._whole = objective.domain.box, objective.domain.whole

    def on_faces(self, points: Float[np.ndarray, "d n"]) -> Bool[np.ndarray, "d n"]:
        return (points == -self._box[0]) | (points == self._box[1]) | self._whole

    def held(self, centre: Float[np.ndarray, "d n"], slopes: np.ndarray) -> np.ndarray:
        fixed, identity = self.on_faces(centre), np.eye(self.dim)[..., None]
        return np.where(fixed | fixed[:, None], intervals.between(identity, identity), slopes)

    def _linear(
        self,
        boxes: Boxes,
        centre: np.ndarray,
        values: np.ndarray,
        slopes: np.ndarray,
        *rest: np.ndarray,
    ) -> Linear:
        values = np.where(self.on_faces(centre), 0, values)
        return Linear.of(boxes, centre, values, self.held(centre, slopes), *rest)

    def _placed(self, found: Isolated, centres: Float[np.ndarray, "d n"]) -> Isolated:
        """A region is cut down to the face that its point is on, or else to the box's inside."""
        fixed, exact, box = self.on_faces(centres), sets.of_points(centres.T), self._box
        regions = np.minimum(found.regions, np.nextafter(box, -np.inf))
        return Isolated(*np.where(fixed, exact, [np.minimum(found.enclosures, box), regions]))


class MinimaProver(Prover):
    """A pending box has one more axis, which encloses its values from below."""

    def __init__(
        self, objective: Objective, tol: float, share: float = 0, level: float = 0
    ) -> None:
        """A minimum is good enough within `tol` of the best value, plus a `share` of that value's
        distance from `level`."""
        domain, self.objective = objective.domain, objective
        self.tol, self._share, self._level = tol, share, level
        super().__init__(domain, _with_floors(domain.box, np.array([-np.inf])), _FIRST_SURVEY)
        self.best, self.best_point = np.inf, intervals.middle(domain.box)[:, 0]
        """A value that a feasible point surely does not exceed."""
        self._polished = np.inf
        self.box_cost = 4 * objective.values.size + objective.around.size + 30 * objective.dim + 20
        self.batch_steps = 4 * objective.values.steps + objective.around.steps + 20

    @functools.cached_property
    def system(self) -> Stationary:  # type: ignore[override]
        return Stationary(self.objective)

    @functools.cached_property
    def _multipliers(self) -> Multipliers:
        return Multipliers(self.objective)

    def gap(self, best: float) -> float:
        return self.tol + (self._share * abs(best - self._level) if self._share else 0)

    @property
    def ceiling(self) -> float:
        return float(np.nextafter(self.best + self.gap(self.best), np.inf))

    def units(self, boxes: Boxes) -> Shares:
        """What the width of a cell is measured by: a coordinate's size, unless that is near 0."""
        least = np.where(self.domain.log, 0, np.minimum(self.domain.box.sum(0), 1))
        return np.maximum(np.abs(boxes).max(0), least)

    def note(self, points: Points, values: Values) -> None:
        if len(values) and values.min() < self.best:
            self.best_point, self.best = points[values.argmin()], values.min()

    def learn(self, points: Points) -> None:
        self.note(*self.objective.attained(points))
        if not self.domain.whole.all():
            super().learn(points[self.objective.nearby(sets.of_points(points)).smooth])

    def polish(self) -> None:
        """The best point, if it is new."""
        if self.best < self._polished:
            self.note(*self.objective.scanned(self.best_point))
            reach = 0.02 * np.where(self.domain.log[:, 0], abs(self.best_point), self.system.spans)
            if sets.uncovered(sets.of_points(self.best_point[None]), self.roots.regions)[0]:
                self.note(*self.objective.descended(self.best_point[None], reach, 24))
                self.learn(self.best_point[None])
            self._polished = self.best

    def _isolated(self, points: Points) -> Isolated:
        found = self.system.isolated(points)
        found = found.columns(~intervals.is_empty(found.enclosures).any(0))
        found = found.columns(self.objective.nearby(found.enclosures).smooth)
        self.note(*self.objective.attained(intervals.middle(found.enclosures).T))
        return found

    def pruned(self, boxes: Boxes) -> tuple[Boxes, Nearby, Values]:
        """What the tests on values and slopes leave of the boxes, with their lower bounds."""
        objective, box = self.objective, self.domain.box
        boxes = objective.narrowed(boxes, self.ceiling)
        near = objective.nearby(boxes)
        # Where the slope has one sign, a minimum can only be on the face that it falls to.
        falling = (near.gradient < 0) & objective.can_move(near)
        left = ~(falling & (boxes < box)).any((0, 1))
        boxes, near = np.where(falling[::-1], -box[::-1], boxes)[..., left], near.only(left)
        floors, points, values = objective.lowest(boxes, near)
        self.note(points, values)
        if objective.limits and len(floors):
            self.note(*objective.attained(points[np.argsort(floors)[:: -(-len(floors) // 8)]]))
        left = floors <= self.ceiling
        rough = left & ~near.smooth & near.unbroken.all(0)
        if rough.any():
            left[rough] = self._multipliers.allow(boxes[..., rough], near.only(rough))
            self.count += int(rough.sum() * self._multipliers.size / self.box_cost)
        return boxes[..., left], near.only(left), floors[left]

    def _examined(self, boxes: Boxes, least: int) -> Boxes:
        boxes, near, floors = self.pruned(boxes[:, :-1, -boxes[0, -1] <= self.ceiling])
        left = sets.uncovered(boxes, self.roots.regions) | ~near.smooth
        widths = boxes[0] + boxes[1]
        level = ((boxes < self.domain.box).all(0) & ~self.domain.whole) | (widths == 0)
        small = (self.domain.shares(boxes) < _NEWTON_BELOW).all(0)
        newton = (
            left
            & near.smooth
            & level.all(0)
            & small
            & (widths > 0).any(0, where=~self.domain.whole)
        )
        if newton.any():
            boxes[..., newton], left[newton] = self._by_newton(boxes[..., newton])
        boxes, near, floors = boxes[..., left], near.only(left), floors[left]
        worth = self._merits(boxes, near)
        wide = worth.any(0)
        self._set_aside(boxes[..., ~wide])
        return self.domain.cut(_with_floors(boxes, floors)[..., wide], worth[:, wide], least // 2)

    def _by_newton(self, boxes: Boxes) -> tuple[Boxes, Flags]:
        linear = self.system.expanded(boxes)
        cost = self.system.expansion.size + 4 * (self.objective.dim + 3) ** 2
        self.count += int(boxes.shape[-1] * cost / self.box_cost)
        boxes, left = linear.narrowed(boxes)
        if (close := left & linear.near_root()).any():
            guesses = np.where(
                self.domain.whole.T, boxes[1].T, linear.centre + linear.step * (linear.radius > 0)
            )
            super().learn(guesses[close])
        left[left] = sets.uncovered(boxes[..., left], self.roots.regions)
        return boxes, left

    def _merits(self, boxes: Boxes, near: Nearby) -> Shares:
        """How much each axis spreads the values; 0 if it is a cell wide, or they are level."""
        widths, shares = boxes[0] + boxes[1], self.domain.shares(boxes)
        steepness = np.abs(near.gradient).max(0)
        spreads = steepness * widths
        smear = spreads / (spreads.sum(0) + intervals.TINY)
        by_slope = np.isfinite(smear).all(0) & near.unbroken.all(0)
        worth = np.where(by_slope, smear + 1e-3, 1.0)
        worth = worth + ~near.smooth * shares / (shares.max(0) + intervals.TINY)
        flat = (steepness < _FLAT) & self.objective.can_move(near)
        cell = widths <= _CELL * self.units(boxes) * ~self.domain.whole
        return np.where(flat | cell, 0, worth * shares**0.5)

    def _survey(self) -> None:
        """The lowest boxes come first. If nearly all are good enough, they lie along a curve."""
        self.polish()
        boxes = joined(*self.pending)
        order = np.argsort(-boxes[0, -1], kind="stable")
        boxes = boxes[..., order[-boxes[0, -1, order] <= self.ceiling]]
        self.pending = (boxes,) if boxes.shape[-1] else ()
        if self.pending and self.count > _PATIENCE and self.tol < np.inf:
            values = self.objective.values(boxes[:, :-1, :: -(-boxes.shape[-1] // 64)])[:, 0]
            tight = values[0] + values[1] <= 4 * self.gap(self.best)
            self.endless = bool(tight.all() and boxes.shape[-1] > _FIRST_SURVEY)


def _with_floors(boxes: Boxes, floors: Values) -> Boxes:
    return np.concatenate([boxes, intervals.between(floors, floors)[:, None]], 1)
