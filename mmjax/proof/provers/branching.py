"""The loop of boxes: take a batch, drop or narrow what the tests allow, and cut the rest.

See Kearfott, "Rigorous global search". Every solution lies, at all times, in a pending box, a stuck
box or an isolated solution's region. So the work can stop anywhere, and go on later.
"""

import abc
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from mmjax.core.shapes import Float
from mmjax.proof import intervals
from mmjax.proof.graph import Unfollowable
from mmjax.proof.intervals import boxes as sets
from mmjax.proof.intervals.boxes import Domain
from mmjax.proof.intervals.tape import Boxes
from mmjax.proof.provers.newton import Points
from mmjax.proof.provers.system import Isolated, System

MOST_SOLUTIONS = 20_000
_MOST_PENDING = 2**21  # coordinates; beyond, the newest boxes come first, which keeps them few
_MOST_STUCK = 4096
_TABLE = 2**22  # nodes times boxes in one batch
_BOXES_PER_SOLUTION = 8  # what isolating one costs


def joined(*parts: Boxes) -> Boxes:
    return np.concatenate(parts, -1)


def domain_of(bounds: Float[np.ndarray, "d 2"], log: tuple[int, ...], steps: Any = 0) -> Domain:
    if not intervals.keeps_subnormals():
        raise Unfollowable("a library in this process has switched off subnormal numbers")
    if np.abs(bounds).max() > intervals.HUGE / 4:
        raise Unfollowable("the box reaches the largest floats")
    axes = np.arange(len(bounds))[:, None]
    return Domain(
        intervals.between(bounds[:, :1], bounds[:, 1:]),
        np.isin(axes, log),
        np.reshape(steps, (-1, 1)),
    )


class Prover(abc.ABC):
    """Its methods need NumPy's warnings off."""

    system: System
    """The equations whose roots it isolates."""
    box_cost: float
    """Roughly, in operations on one interval."""
    batch_steps: int
    """And in calls of NumPy."""

    def __init__(self, domain: Domain, first: Boxes, first_survey: float) -> None:
        self.domain = domain
        self.pending: tuple[Boxes, ...] = (first,)
        self.stuck = domain.box[..., :0]
        """Boxes that no cut will settle."""
        self.roots = Isolated(self.stuck, self.stuck)
        self.count = 0
        """Of the boxes looked at. A batch counts as `least_batch` or more."""
        self.endless = False
        """Whether the pending boxes lie along solutions that cannot be isolated."""
        self._next_survey = first_survey

    @abc.abstractmethod
    def _examined(self, boxes: Boxes, least: int) -> Boxes:
        """The parts of a batch that need another look, cut into `least` or more."""

    @abc.abstractmethod
    def _survey(self) -> None:
        """A look at all that is pending, each time that the count has doubled."""

    def _isolated(self, points: Points) -> Isolated:
        return self.system.isolated(points)

    @property
    def solution_cost(self) -> float:
        return _BOXES_PER_SOLUTION * self.box_cost

    @functools.cached_property
    def least_batch(self) -> int:
        """The boxes whose arithmetic takes as long as the calls of NumPy for one batch."""
        return int(np.clip(1000 * self.batch_steps / self.box_cost, 4, self.most_batch))

    @functools.cached_property
    def most_batch(self) -> int:
        return int(np.clip(_TABLE / self.box_cost, 8, 4096))

    def learn(self, points: Points) -> None:
        """Isolate the solutions that these points are near, which spares the boxes around them."""
        points = points[sets.uncovered(sets.of_points(points), self.roots.regions)]
        stride = max(self.most_batch // _BOXES_PER_SOLUTION, 1)
        for start in range(0, len(points), stride):
            some = points[start : start + stride]
            new = self._isolated(some)
            self.count += max(_BOXES_PER_SOLUTION * len(some), self.least_batch)
            self.roots = self.roots.joined(new)

    def run(self, most_boxes: float, show: Callable[[int], None] = lambda count: None) -> None:
        """Go on until nothing is pending, or `most_boxes` have been looked at in all."""
        while self.pending and self.count < most_boxes and not self.endless:
            held = sum(part[0].size for part in self.pending)
            if held > 2 * _MOST_PENDING or self.roots.regions.shape[-1] > MOST_SOLUTIONS:
                return
            wanted = int(min(self.most_batch, max(most_boxes - self.count, self.least_batch)))
            batch, rest = self._taken(wanted, newest=held > _MOST_PENDING)
            parts = self._examined(batch, self.least_batch - sum(p.shape[-1] for p in rest))
            # One assignment, so that Ctrl-C loses no box.
            self.pending = (*rest, parts) if parts.shape[-1] else rest
            self.count += max(batch.shape[-1], self.least_batch)
            if self.count >= self._next_survey and self.pending:
                self._next_survey = 2 * self.count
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
        return joined(*taken), tuple(rest[::order])

    def _set_aside(self, boxes: Boxes) -> None:
        if boxes.shape[-1]:
            self.stuck = self.domain.coarsened(joined(self.stuck, boxes), _MOST_STUCK)
