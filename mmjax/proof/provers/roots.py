"""Branch and prune: cut the box until each part surely holds no root, or a known one alone."""

import functools
from fractions import Fraction

import numpy as np

from mmjax.core.shapes import Float
from mmjax.proof import intervals
from mmjax.proof.graph import Node
from mmjax.proof.intervals import boxes as sets
from mmjax.proof.intervals import exact
from mmjax.proof.intervals.boxes import Domain, Shares
from mmjax.proof.intervals.tape import Boxes
from mmjax.proof.provers import poles
from mmjax.proof.provers.branching import Prover, domain_of, joined
from mmjax.proof.provers.newton import Flags, Linear
from mmjax.proof.provers.system import System, distinct

FACE, SEAM = 4 * intervals.ULP, 2.0**-40
"""The box is extended by these shares: of each bound, and of a period."""
_FIRST_SURVEY, _SURVEYED = 20_000, 48  # boxes
_BLURRED = 1e-5  # the largest share of the box that is put down to rounding


def merits(domain: Domain, boxes: Boxes, linear: Linear) -> Shares:
    """How much each axis spreads the equations, each counted alike; 0 if it cannot be cut."""
    shares = domain.shares(boxes)
    spreads = linear.steepness * (boxes[0] + boxes[1]).T[:, None]
    weights = 1 / (np.einsum("nij->ni", spreads) + intervals.TINY)
    smear = np.einsum("nij,ni->jn", spreads, weights)
    worth = np.where(linear.usable & np.isfinite(smear).all(0), smear + 1e-9, shares**0.75)
    return worth * shares**0.25 * domain.can_cut(boxes)


class RootsProver(Prover):
    def __init__(
        self,
        outputs: list[Node],
        bounds: Float[np.ndarray, "d 2"],
        periodic: tuple[int, ...] = (),
        log: tuple[int, ...] = (),
    ) -> None:
        axes, spans = np.arange(len(bounds))[:, None], bounds[:, 1] - bounds[:, 0]
        domain, system = domain_of(bounds, log), System(distinct(outputs), spans)
        # A root within rounding of a face, as 2π is of the float below it, must not go unsaid.
        margins = FACE * np.abs(domain.box) + SEAM * spans[:, None] * np.isin(axes, periodic)
        super().__init__(domain, domain.box + margins, _FIRST_SURVEY)
        self.system, self.periodic, self.holes = system, periodic, self.stuck
        """Holes are regions around a pole that hold no root."""
        matrices = (len(system.outputs) + 3) * (system.dim + 3)
        self.box_cost = 3 * system.values.size + system.expansion.size + 4 * matrices
        self.batch_steps = 3 * system.values.steps + system.expansion.steps + 40

    @functools.cached_property
    def landmarks(self) -> list[set[Fraction]]:
        return exact.landmarks(self.system.outputs, self.system.dim)

    @functools.cached_property
    def _cleared(self) -> System | None:
        numerators, spans = poles.numerators(self.system.outputs), self.system.spans
        return None if numerators == self.system.outputs else System(distinct(numerators), spans)

    def unexplained(self, boxes: Boxes) -> Flags:
        return sets.uncovered(boxes, joined(self.roots.regions, self.holes))

    def _examined(self, boxes: Boxes, least: int) -> Boxes:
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
        self._set_aside(boxes[..., stuck])
        worth = merits(self.domain, boxes, linear)
        wide, left = worth.any(0), left & ~stuck
        parts = self.domain.cut(boxes[..., left & wide], worth[:, left & wide], least // 2)
        return joined(parts, boxes[..., left & ~wide])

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
                self.holes = joined(self.holes, region[..., None])
        return left

    def _survey(self) -> None:
        """Try Newton's method from some pending boxes, to see whether they trace a curve."""
        boxes = joined(*self.pending)
        boxes = boxes[..., :: -(-boxes.shape[-1] // _SURVEYED)]
        points, noise = self.system.polished(intervals.middle(boxes).T, steps=40)
        self.learn(points[np.isfinite(noise).all(1)])
        wider = boxes + 8 * (boxes[0] + boxes[1]).max(1)[:, None]
        near = (sets.of_points(points) <= wider).all((0, 1))
        vanish = self.system.may_vanish(intervals.around(points.T, 1e-12 * np.abs(points.T)))
        singular = near & vanish & self.unexplained(sets.of_points(points))
        self.endless = bool(singular.sum() > 0.9 * _SURVEYED / 2 and singular.mean() > 0.9)
