"""Branch and prune: cut the box until each part surely holds no root, or a known one alone.

See Kearfott, "Rigorous global search". Every root lies, at all times, in a pending box, a stuck
box or an isolated root's region. So the work can stop anywhere, and go on later.
"""

import functools
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from jaxtyping import Float

from mmjax.proof import intervals
from mmjax.proof.graph import Unfollowable
from mmjax.proof.intervals import boxes as sets
from mmjax.proof.intervals import exact
from mmjax.proof.intervals.boxes import Domain, Shares
from mmjax.proof.intervals.tape import Boxes
from mmjax.proof.provers import poles
from mmjax.proof.provers.newton import Flags, Linear, Points
from mmjax.proof.provers.system import Isolated, System
from mmjax.proof.recording.recorder import Recording

FACE, SEAM = 4 * intervals.ULP, 2.0**-40
"""The box is extended by these shares: of each bound, and of a period."""
MOST_ROOTS = 20_000
_MOST_PENDING = 2**21  # coordinates; beyond, the newest boxes come first, which keeps them few
_MOST_STUCK = 4096
_TABLE = 2**22  # nodes times boxes in one batch
_BOXES_PER_ROOT = 8  # what isolating one costs
_FIRST_SURVEY, _SURVEYED = 20_000, 48  # boxes
_BLURRED = 1e-5  # the largest share of the box that is put down to rounding


def _joined(*parts: Boxes) -> Boxes:
    return np.concatenate(parts, -1)


def domain_of(bounds: Float[np.ndarray, "d 2"], log: tuple[int, ...]) -> Domain:
    if not intervals.keeps_subnormals():
        raise Unfollowable("a library in this process has switched off subnormal numbers")
    if np.abs(bounds).max() > intervals.HUGE / 4:
        raise Unfollowable("the box reaches the largest floats")
    axes = np.arange(len(bounds))[:, None]
    return Domain(intervals.between(bounds[:, :1], bounds[:, 1:]), np.isin(axes, log))


def merits(domain: Domain, boxes: Boxes, linear: Linear) -> Shares:
    """How much each axis spreads the equations, each counted alike; 0 if it cannot be cut."""
    shares = domain.shares(boxes)
    spreads = linear.steepness * (boxes[0] + boxes[1]).T[:, None]
    weights = 1 / (np.einsum("nij->ni", spreads) + intervals.TINY)
    smear = np.einsum("nij,ni->jn", spreads, weights)
    worth = np.where(linear.usable & np.isfinite(smear).all(0), smear + 1e-9, shares**0.75)
    return worth * shares**0.25 * domain.can_cut(boxes)


class Prover:
    """Its methods need NumPy's warnings off."""

    def __init__(
        self,
        recording: Recording,
        bounds: Float[np.ndarray, "d 2"],
        periodic: tuple[int, ...] = (),
        log: tuple[int, ...] = (),
    ) -> None:
        axes, spans = np.arange(len(bounds))[:, None], bounds[:, 1] - bounds[:, 0]
        self.domain = domain_of(bounds, log)
        self.system, self.periodic = System(recording.outputs, spans), periodic
        # A root within rounding of a face, as 2π is of the float below it, must not go unsaid.
        margins = FACE * np.abs(self.domain.box) + SEAM * spans[:, None] * np.isin(axes, periodic)
        self.pending: tuple[Boxes, ...] = (self.domain.box + margins,)
        self.stuck = self.holes = self.domain.box[..., :0]
        """Boxes that no cut will settle; and regions around a pole that hold no root."""
        self.roots = Isolated(self.stuck, self.stuck)
        self.count = 0
        """Of the boxes looked at. A batch counts as `least_batch` or more."""
        self.endless = False
        """Whether the pending boxes lie along roots that cannot be isolated."""
        self._next_survey = _FIRST_SURVEY

    @functools.cached_property
    def box_cost(self) -> float:
        """Roughly, in operations on one interval."""
        system = self.system
        matrices = (len(system.outputs) + 3) * (system.dim + 3)
        return 3 * system.values.size + system.expansion.size + 4 * matrices

    @property
    def root_cost(self) -> float:
        return _BOXES_PER_ROOT * self.box_cost

    @functools.cached_property
    def least_batch(self) -> int:
        """The boxes whose arithmetic takes as long as the calls of NumPy for one batch."""
        steps = 3 * self.system.values.steps + self.system.expansion.steps + 40
        return int(np.clip(1000 * steps / self.box_cost, 4, self._most_batch))

    @functools.cached_property
    def _most_batch(self) -> int:
        return int(np.clip(_TABLE / self.box_cost, 8, 4096))

    @functools.cached_property
    def landmarks(self) -> list[set[Fraction]]:
        return exact.landmarks(self.system.outputs, self.system.dim)

    @functools.cached_property
    def _cleared(self) -> System | None:
        numerators = poles.numerators(self.system.outputs)
        return None if numerators == self.system.outputs else System(numerators, self.system.spans)

    def learn(self, points: Points) -> None:
        """Isolate the roots that these points are near, which spares the boxes around them."""
        points = points[sets.uncovered(sets.of_points(points), self.roots.regions)]
        stride = max(self._most_batch // _BOXES_PER_ROOT, 1)
        for start in range(0, len(points), stride):
            some = points[start : start + stride]
            new = self.system.isolated(some)
            self.count += max(_BOXES_PER_ROOT * len(some), self.least_batch)
            self.roots = self.roots.joined(new)

    def run(self, most_boxes: float, show: Callable[[int], None] = lambda count: None) -> None:
        """Go on until nothing is pending, or `most_boxes` have been looked at in all."""
        while self.pending and self.count < most_boxes and not self.endless:
            held = sum(part[0].size for part in self.pending)
            if held > 2 * _MOST_PENDING or self.roots.regions.shape[-1] > MOST_ROOTS:
                return
            wanted = int(min(self._most_batch, max(most_boxes - self.count, self.least_batch)))
            batch, rest = self._taken(wanted, newest=held > _MOST_PENDING)
            parts = self._examined(batch, self.least_batch - sum(p.shape[-1] for p in rest))
            # One assignment, so that Ctrl-C loses no box.
            self.pending = (*rest, parts) if parts.shape[-1] else rest
            self.count += max(batch.shape[-1], self.least_batch)
            if self.count >= self._next_survey and self.pending:
                self._survey()
            show(self.count)

    def _taken(self, wanted: int, newest: bool) -> tuple[Boxes, tuple[Boxes, ...]]:
        """The oldest boxes are the largest. Taking them first leaves the least undecided."""
        order = -1 if newest else 1
        rest, taken = list(self.pending[::order]), []
        while rest and wanted > 0:
            part = rest.pop(0)
            taken.append(part[..., :wanted])
            if part.shape[-1] > wanted:
                rest.insert(0, part[..., wanted:].copy())
            wanted -= part.shape[-1]
        return _joined(*taken), tuple(rest[::order])

    def unexplained(self, boxes: Boxes) -> Flags:
        return sets.uncovered(boxes, _joined(self.roots.regions, self.holes))

    def _examined(self, boxes: Boxes, least: int) -> Boxes:
        """The parts of a batch that need another look, cut into `least` or more."""
        boxes = self.system.narrowed(boxes)
        boxes = boxes[..., self.unexplained(boxes)]
        if not boxes.shape[-1]:
            return boxes
        linear, least_possible = self.system.expanded(boxes), ~self.domain.can_cut(boxes).any(0)
        boxes, left = linear.narrowed(boxes)
        near = left & linear.near_root(np.where(least_possible, 1, 0.3))
        self.learn((linear.centre + linear.step)[near])
        rough = left & ~linear.continuous
        if rough.any() and self._cleared:
            left[rough] = self._past_poles(self._cleared, boxes[..., rough])
        left[left] = self.unexplained(boxes[..., left])
        stuck = left & (least_possible | self._blurred(boxes, linear))
        if stuck.any():
            self.stuck = self.domain.coarsened(_joined(self.stuck, boxes[..., stuck]), _MOST_STUCK)
        worth = merits(self.domain, boxes, linear)
        wide, left = worth.any(0), left & ~stuck
        parts = self.domain.cut(boxes[..., left & wide], worth[:, left & wide], least // 2)
        return _joined(parts, boxes[..., left & ~wide])

    def _blurred(self, boxes: Boxes, linear: Linear) -> Flags:
        """Whether rounding hides what the equations do within a box."""
        flat = np.einsum("nij,nj->ni", linear.steepness, linear.radius) <= 4 * linear.noise
        lost = (np.abs(linear.step) <= 4 * linear.doubt) & (linear.radius <= 4 * linear.doubt)
        small = (self.domain.shares(boxes) < _BLURRED).all(0)
        return linear.usable & (flat.all(1) | small & lost.all(1))

    def _past_poles(self, cleared: System, boxes: Boxes) -> Flags:
        """Which boxes the numerators leave open. A zero of theirs that is a pole is no root."""
        self.count += max(boxes.shape[-1], self.least_batch)
        linear = cleared.expanded(boxes)
        left = cleared.may_vanish(boxes) & linear.narrowed(boxes)[1]
        guesses = (linear.centre + linear.step)[left & linear.near_root()]
        zeros = cleared.isolated(guesses[self.unexplained(sets.of_points(guesses))][:8])
        for enclosure, region in zip(*(np.moveaxis(part, -1, 0) for part in zeros), strict=True):
            point = exact.simple_point(enclosure, self.landmarks)
            if all(value == 0 for value in exact.values(cleared.outputs, point)) and (
                exact.POLE in exact.values(self.system.outputs, point)
                and len(point) == self.system.dim
            ):
                self.holes = _joined(self.holes, region[..., None])
        return left

    def _survey(self) -> None:
        """Try Newton's method from some pending boxes, to see whether they trace a curve."""
        self._next_survey = 2 * self.count
        boxes = _joined(*self.pending)
        boxes = boxes[..., :: -(-boxes.shape[-1] // _SURVEYED)]
        points, noise = self.system.polished(intervals.middle(boxes).T, steps=40)
        self.learn(points[np.isfinite(noise).all(1)])
        near = (sets.of_points(points) <= boxes + 8 * (boxes[0] + boxes[1]).max(1)[:, None]).all(
            (0, 1)
        )
        vanish = self.system.may_vanish(intervals.around(points.T, 1e-12 * np.abs(points.T)))
        singular = near & vanish & self.unexplained(sets.of_points(points))
        self.endless = bool(singular.sum() > 0.9 * _SURVEYED / 2 and singular.mean() > 0.9)
