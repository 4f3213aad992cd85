"""Branch and prune for many systems that differ in some numbers, all in one batch of boxes.

Those numbers are further axes, on which a box has no width. The last is the system's own number.
Only the plain case is proved: simple roots inside the box. `RootsProver` is for the others.
"""

from typing import NamedTuple

import numpy as np

from mmjax.core.shapes import Bool, Float, Int
from mmjax.proof import intervals
from mmjax.proof.intervals import boxes as sets
from mmjax.proof.intervals.tape import Boxes
from mmjax.proof.provers.branching import domain_of
from mmjax.proof.provers.roots import FACE, merits
from mmjax.proof.provers.system import Isolated, System, distinct
from mmjax.proof.recording.recorder import Recording

_BATCH, _LEAST = 4096, 512  # boxes; fewer are cut several times, as NumPy costs by the call


class Proofs(NamedTuple):
    proved: Bool[np.ndarray, " n"]
    """Whether each system has exactly the roots that are listed for it."""
    points: Float[np.ndarray, "k d"]
    owners: Int[np.ndarray, " k"]


class FamilyProver:
    """Its methods need NumPy's warnings off."""

    def __init__(
        self, recording: Recording, bounds: Float[np.ndarray, "d 2"], log: tuple[int, ...]
    ) -> None:
        self._domain, self._dim = domain_of(bounds, log), len(bounds)
        given = recording.dim - len(bounds) + 1
        self.system = System(distinct(recording.outputs), np.ptp(bounds, 1), given)
        self.box_cost = 10 * self.system.values.size + 100

    def prove(self, numbers: Float[np.ndarray, "n given"], most_boxes: float) -> Proofs:
        """A system is given up after `most_boxes`."""
        (box, dim), n = (self._domain.box, self._dim), len(numbers)
        given = sets.of_points(np.c_[numbers, np.arange(n)])
        boxes = np.concatenate([np.repeat(box + FACE * np.abs(box), n, 2), given], 1)
        self._roots, spent = Isolated(boxes[..., :0], boxes[..., :0]), np.zeros(n)
        spent[~np.isfinite(numbers).all(1) | (self.system.surplus != 0)] = np.inf
        while (boxes := boxes[..., spent[_owners(boxes)] <= most_boxes]).shape[-1]:
            batch, rest = boxes[..., :_BATCH], boxes[..., _BATCH:]
            spent += np.bincount(_owners(batch), minlength=n)
            parts, stuck = self._examined(batch)
            boxes, spent[stuck] = np.concatenate([parts, rest], -1), np.inf
        enclosures, owners = self._roots.enclosures[:, :dim], _owners(self._roots.enclosures)
        inside = (enclosures <= box).all((0, 1))
        outside = intervals.is_empty(np.minimum(enclosures + FACE * np.abs(enclosures), box)).any(0)
        spent[owners[~inside & ~outside]] = np.inf
        proved = spent <= most_boxes
        points = np.where(intervals.holds_zero(enclosures), 0, intervals.middle(enclosures)).T
        kept = inside & proved[owners]
        return Proofs(proved, points[kept], owners[kept])

    def _examined(self, boxes: Boxes) -> tuple[Boxes, Int[np.ndarray, " s"]]:
        """The parts that need another look, and the owners of boxes that no cut will settle."""
        dim, domain, system = self._dim, self._domain, self.system
        boxes = system.narrowed(boxes)
        boxes = boxes[..., sets.uncovered(boxes, self._roots.regions)]
        if not boxes.shape[-1]:
            return boxes, _owners(boxes)
        linear = system.expanded(boxes)
        boxes[:, :dim], left = linear.narrowed(boxes[:, :dim])
        guesses = np.c_[linear.centre + linear.step, boxes[1, dim:].T][left & linear.near_root()]
        guesses = guesses[sets.uncovered(sets.of_points(guesses), self._roots.regions)]
        if len(guesses):
            self._roots = self._roots.joined(system.isolated(guesses))
        left[left] = sets.uncovered(boxes[..., left], self._roots.regions)
        worth = merits(domain, boxes[:, :dim], linear)
        stuck, left = left & ~worth.any(0), left & worth.any(0)
        return domain.cut(boxes[..., left], worth[:, left], _LEAST), _owners(boxes[..., stuck])


def _owners(boxes: Boxes) -> Int[np.ndarray, " n"]:
    return boxes[1, -1].astype(int)
