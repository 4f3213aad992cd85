"""A function to minimise under constraints: what its enclosures show of boxes and of points."""

import functools
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mmjax.core.shapes import Bool, Float
from mmjax.proof import guards, intervals
from mmjax.proof.graph import Node
from mmjax.proof.intervals import ULP, Interval, exact, rounded
from mmjax.proof.intervals import boxes as sets
from mmjax.proof.intervals.boxes import Domain
from mmjax.proof.intervals.derivatives import in_use, jacobian, kinks_of, side_of
from mmjax.proof.intervals.matrices import Matrices, left_inverse, times
from mmjax.proof.intervals.tape import Boxes, Groups, Tape
from mmjax.proof.provers.newton import Flags, Points

Values = Float[np.ndarray, " n"]
_PROJECTIONS, _EXACT = 8, 256  # steps; and points in a batch that are tried in rational arithmetic
_SCANNED = 128  # points along an axis
_TRIALS, _SHRINKING = 48, 0.6  # of a descent: its points in each round, and their spread's factor


class Nearby(NamedTuple):
    """Enclosures on boxes that are a little larger, so that they show what lies just beyond."""

    value: Float[np.ndarray, "2 n"]
    gradient: Float[np.ndarray, "2 d n"]
    unbroken: Bool[np.ndarray, "d n"]
    """Whether the function is continuous along each axis."""
    active: Bool[np.ndarray, "c n"]
    """Whether each constraint may fail somewhere."""
    kinked: Bool[np.ndarray, "k n"]
    sides: Float[np.ndarray, "k n"]
    """Of the kinks that are not in the box, and 0 for the others."""

    def only(self, which: np.ndarray) -> "Nearby":
        return Nearby(*(part[..., which] for part in self))

    @property
    def smooth(self) -> Flags:
        """Whether a minimum in the box is one of a smooth function, with no constraint."""
        return self.unbroken.all(0) & ~self.active.any(0) & ~self.kinked.any(0)


class Objective:
    def __init__(self, value: Node, limits: list[Node], equalities: int, domain: Domain) -> None:
        """The first of the `limits` are `equalities`. The rest are feasible up to 0."""
        self.value, self.limits, self.equalities, self.domain = value, limits, equalities, domain
        self.dim = dim = domain.box.shape[1]
        self.gradient, self.kinks = jacobian([value], dim), kinks_of(value)
        self.values = Tape([value, guards.defined([value, *limits]), *limits], dim, narrows=True)
        along = [guards.continuous_along(value, axis) for axis in range(dim)]
        defined, sides = [guards.defined([each]) for each in limits], map(side_of, self.kinks)
        kinks = list(sides), in_use(value, self.kinks)
        self.around = Groups(dim, [value], self.gradient, along, limits, defined, *kinks)
        uses = [[each.axes >> axis & 1 for each in limits] for axis in range(dim)]
        self._uses = np.reshape(uses, (dim, len(limits)))

    @functools.cached_property
    def normals(self) -> Groups:
        """The constraints' values, their gradients, and whether each is continuous."""
        continuous = [guards.continuous([each]) for each in self.limits]
        slopes = jacobian(self.limits, self.dim) if self.limits else []
        return Groups(self.dim, self.limits, slopes, continuous)

    def at_a_jump(self, points: Points) -> Flags:
        """Whether rounding leaves open on which side of one each point is."""
        return Tape([guards.jumpless(self.value)], self.dim)(sets.of_points(points))[0, 0] != -1

    def narrowed(self, boxes: Boxes, ceiling: float) -> Boxes:
        """Without points that surely are undefined, infeasible or above the `ceiling`."""
        lows = [-np.inf, 1] + [0] * self.equalities
        lows += [-np.inf] * (len(self.limits) - self.equalities)
        targets = intervals.between(lows, [ceiling, 1] + [0] * len(self.limits))
        on_steps = self.domain.on_steps
        return on_steps(self.values.narrowed(on_steps(boxes), targets[..., None]))

    def widened(self, boxes: Boxes) -> Boxes:
        wider = np.minimum(rounded(boxes.copy(), 2 * ULP, 2.0**-500), self.domain.box)
        return np.where(self.domain.whole, boxes, wider)

    def nearby(self, boxes: Boxes) -> Nearby:
        value, gradient, along, limits, defined, sides, used = self.around(self.widened(boxes))
        active = ~(limits[1] <= 0) | (defined[0] != -1)
        active[: self.equalities] = True
        both = sides[0] + sides[1] != 0
        kinks = both & (used[1] != 0), np.where(both, 0, sides[1])
        return Nearby(value[:, 0], gradient, along[0] == -1, active, *kinks)

    def can_move(self, near: Nearby) -> Bool[np.ndarray, "d n"]:
        """Whether a small step along each axis meets no jump, no edge and no constraint."""
        return near.unbroken & (self._uses @ near.active == 0) & ~self.domain.whole

    def lowest(self, boxes: Boxes, near: Nearby) -> tuple[Values, Points, Values]:
        """A lower bound on each box; and a point of it, with an upper bound that holds if it is
        feasible. The mean value theorem is used at the best centre for that (Baumann, "Optimal
        centered forms")."""
        (low, high), (falls, rises) = intervals.ends(boxes), np.maximum(near.gradient, 0)
        share = np.nan_to_num(falls / (falls + rises), nan=0.5)
        centre = np.clip(self.domain.rounded((low + share * (high - low)).T).T, low, high)
        there = self.values(intervals.between(centre, centre))
        offsets = intervals.add(boxes, intervals.between(-centre, -centre))
        drop = rounded(intervals.multiply(near.gradient, offsets)[0].sum(0), (self.dim + 1) * ULP)
        mean = np.where(near.unbroken.all(0), -rounded(there[0, 0] + drop), -np.inf)
        return (
            np.fmax(mean, -near.value[0]),
            centre.T,
            self._if_feasible(there, self.equalities == 0),
        )

    def quartile(self, points: Points) -> float:
        """The lower one, of the values at those points that have one, feasible or not; or 0."""
        ends = self.values(sets.of_points(points))
        values = np.sort(ends[1, 0, (ends[1, 1] > 0) & (np.abs(ends[1, 0]) < intervals.HUGE)])
        return float(values[len(values) // 4]) if len(values) else 0.0

    def _if_feasible(self, ends: Interval, solved: Flags | bool) -> Values:
        inside = solved & (ends[0, 1] == -1) & (ends[1, 2 + self.equalities :] <= 0).all(0)
        return np.where(inside, ends[1, 0], np.inf)

    def attained(self, points: Points) -> tuple[Points, Values]:
        """The points, moved onto the constraints; and for each a value that a feasible point within
        rounding of it surely does not exceed."""
        points = self.domain.rounded(points)
        if self.limits and len(points):
            points = self._projected(points)
        boxes, solved = sets.of_points(points), np.ones(len(points), bool)
        if self.equalities and len(points):
            boxes, solved = self._holding_a_solution(points)
        values = self._if_feasible(self.values(boxes), solved)
        if self.limits and self.domain.whole.any() and (rest := values == np.inf).any():
            values[rest] = self._if_exactly_feasible(points[rest])
        return points, values

    def _if_exactly_feasible(self, points: Points) -> Values:
        """Whole numbers often meet a constraint exactly, which only rational arithmetic shows."""
        ends, values = self.values(sets.of_points(points)), np.full(len(points), np.inf)
        near = (
            (ends[0, 1] == -1)
            & (ends[0, 2:] >= 0).all(0)
            & (ends[1, 2 : 2 + self.equalities] >= 0).all(0)
        )
        for row in np.flatnonzero(near)[:_EXACT]:
            limits = exact.values(self.limits, dict(enumerate(map(Fraction, points[row].tolist()))))
            met = [
                isinstance(limit, Fraction) and limit <= 0 and (at >= self.equalities or limit == 0)
                for at, limit in enumerate(limits)
            ]
            values[row] = ends[1, 0, row] if all(met) else np.inf
        return values

    def _linear(self, boxes: Boxes) -> tuple[Matrices, Matrices, Bool[np.ndarray, "c n"]]:
        values, slopes, continuous = self.normals(boxes)
        slopes = slopes.reshape(2, len(self.limits), self.dim, -1)
        return Matrices.of(values[:, :, None]), Matrices.of(slopes), continuous[0] == -1

    def _steps(self, points: Points, slopes: np.ndarray) -> np.ndarray:
        """A right inverse of the slopes, which moves no point off a face."""
        low, high = intervals.ends(self.domain.box)[..., 0]
        units = np.where(self.domain.log[:, 0], np.abs(points), high - low)
        units = (units * (points > low) * (points < high) * ~self.domain.whole.T)[..., None]
        return units * left_inverse(units * slopes.mT).mT

    def _projected(self, points: Points) -> Points:
        """By Gauss-Newton steps, to just inside each inequality that they break."""
        inequality = (np.arange(len(self.limits)) >= self.equalities)[:, None]
        held = np.tile(~inequality, (len(points), 1, 1))
        for _ in range(_PROJECTIONS):
            values, slopes, _ = self._linear(sets.of_points(points))
            noise = values.radius + ULP * np.abs(slopes.middle) @ np.abs(points)[..., None]
            margin = 32 * noise if self.equalities else 2 * noise
            held |= values.middle + margin / 2 > 0
            gaps = np.where(held, values.middle + margin * inequality, 0)
            if not (np.abs(gaps) > noise).any():
                break
            steps = np.nan_to_num(self._steps(points, slopes.middle * held) @ gaps)[..., 0]
            points = np.clip(points - steps, *intervals.ends(self.domain.box)[..., 0])
        return points

    def _holding_a_solution(self, points: Points) -> tuple[Boxes, Flags]:
        """By Brouwer's theorem, t - h(x + Y·t) has a fixed point if it maps a box into itself."""
        rows = slice(self.equalities)
        values, slopes, _ = self._linear(sets.of_points(points))
        inverse, misses = self._steps(points, slopes.middle[:, rows]), values.size[:, rows]
        reach = 2 * misses + 1e-3 * misses.max(1, keepdims=True)
        moved = intervals.around(points.T, times(np.abs(inverse), reach)[..., 0].T)
        boxes = np.where(inverse.any(2).T, moved, sets.of_points(points))
        _, slopes, continuous = self._linear(boxes)
        product = Matrices(*(part[:, rows] for part in slopes)) @ Matrices.exactly(-inverse)
        gain = (product + Matrices.exactly(np.eye(self.equalities))).size
        maps = (rounded(misses + times(gain, reach)) <= reach).all((1, 2))
        return boxes, maps & continuous[rows].all(0) & (boxes <= self.domain.box).all((0, 1))

    def scanned(self, point: Float[np.ndarray, " d"]) -> tuple[Points, Values]:
        """Points that differ from this one along one axis, and one with the best of each axis.

        That is the minimum of a separable function, whose boxes would long go on without it."""
        (low, high), shares = intervals.ends(self.domain.box), np.linspace(0, 1, _SCANNED)
        ratios = np.sign(low) * np.abs(low) ** (1 - shares) * np.abs(high) ** shares
        places = np.where(self.domain.log, ratios, low + shares * (high - low))[..., None]
        lines = np.where(np.eye(self.dim, dtype=bool)[:, None], places, point)
        lines[:, 1] = point
        points, values = self.attained(lines.reshape(-1, self.dim))
        best = values.reshape(self.dim, -1).argmin(1) + _SCANNED * np.arange(self.dim)
        return self.attained(np.r_[points[best], points[best].diagonal()[None]])

    def descended(self, points: Points, reach: Points, rounds: int) -> tuple[Points, Values]:
        """By a random search that closes in on each point, and so takes kinks."""
        random, (points, values) = np.random.default_rng(0), self.attained(points)
        rows, shape = np.arange(len(points)), (_TRIALS, *points.shape)
        for _ in range(rounds):
            steps = random.normal(size=shape) * (random.random(shape) < 0.5)
            trials, tried = self.attained((points + reach * steps).reshape(-1, self.dim))
            best = tried.reshape(shape[:2]).argmin(0) * len(points) + rows
            points = np.where((tried[best] < values)[:, None], trials[best], points)
            values, reach = np.minimum(values, tried[best]), _SHRINKING * reach
        return points, values
