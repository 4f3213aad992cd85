"""The test for a minimum on a constraint or on a kink.

There 0 = g + C·t, where C has a column for the normal of each constraint, face or kink that is
active, and each multiplier in t has a range (Clarke, "Optimization and nonsmooth analysis"). If C
surely has full rank on a box, t can be enclosed. The box holds no minimum if t misses its range, or
if what C leaves of g is not 0.
"""

import numpy as np

from mmjax.proof import intervals
from mmjax.proof.intervals import ULP, rounded
from mmjax.proof.intervals import boxes as sets
from mmjax.proof.intervals.derivatives import apart_from_kinks, side_of
from mmjax.proof.intervals.matrices import Matrices, left_inverse, times
from mmjax.proof.intervals.tape import Boxes, Groups
from mmjax.proof.provers.newton import Flags
from mmjax.proof.provers.objective import Nearby, Objective


class Multipliers:
    def __init__(self, objective: Objective) -> None:
        self._objective, kinks = objective, objective.kinks
        rest, normals, weights = apart_from_kinks(objective.value, kinks, objective.dim)
        ranges = [weight * side_of(kink) for kink, weight in zip(kinks, weights, strict=True)]
        self._kinks = Groups(objective.dim + len(kinks), rest, normals, weights, ranges)
        self._is_absolute = np.array([kink.op == "absolute" for kink in kinks], bool)[:, None]
        self.size = self._kinks.size + objective.normals.size

    def allow(self, boxes: Boxes, near: Nearby) -> Flags:
        """Whether each box may hold a minimum."""
        objective, (_, dim, count) = self._objective, boxes.shape
        wider = objective.widened(boxes)
        rest, normals, weights, ranges = self._kinks(
            np.concatenate([wider, sets.of_points(near.sides.T)], 1)
        )
        normals = normals.reshape(2, -1, dim, count)
        _, slopes, continuous = objective.normals(wider)
        gradient = Matrices.of(rest[:, :, None])
        low, high = (wider >= objective.domain.box) | objective.domain.whole
        faces = np.broadcast_to(np.eye(dim)[..., None], (dim, dim, count))
        slopes = slopes.reshape(2, -1, dim, count)
        columns = np.concatenate([normals, slopes, intervals.between(faces, faces)], 1)
        equality = np.arange(len(near.active))[:, None] < objective.equalities
        signs = np.array([equality | np.zeros_like(near.active), near.active])
        signs = np.where(np.concatenate([signs, [low, high]], 1), np.inf, 0)
        active = np.concatenate([near.kinked, near.active, low | high])
        width = min(active.sum(0).max(), dim)
        chosen = np.argsort(~active, 0, kind="stable")[:width]
        used = np.take_along_axis(active, chosen, 0)
        columns = np.take_along_axis(columns, chosen[None, :, None], 1)
        columns = np.where(used[:, None], columns, 0).swapaxes(1, 2)
        allowed = np.take_along_axis(np.concatenate([ranges, signs], 1), chosen[None], 1)
        units = boxes[0] + boxes[1] + 1e-3 * objective.domain.box.sum(0)
        found, full_rank, balanced = _enclosed(gradient, Matrices.of(columns), used.T, units.T)
        fits = ~(used & intervals.is_empty(np.minimum(found, allowed))).any(0)
        if len(near.kinked):
            fits &= ~self._on_a_ridge(found[:, :1], weights, near.kinked) | (near.kinked.sum(0) > 1)
        usable = near.unbroken.all(0) & (continuous[0] == -1).all(0, where=near.active)
        return (fits & balanced) | ~(usable & full_rank & (active.sum(0) <= dim))

    def _on_a_ridge(self, found: np.ndarray, weights: np.ndarray, kinked: np.ndarray) -> Flags:
        """A kink that bends downwards has no minimum on it. Beside it, t is an end of its range."""
        concave = np.where(self._is_absolute, weights[1], weights[0]) < 0
        ends = weights, np.where(self._is_absolute, weights[::-1], 0)
        misses = [intervals.is_empty(np.minimum(found, end)) for end in ends]
        return (kinked & concave & misses[0] & misses[1]).any(0)


def _enclosed(
    gradient: Matrices, columns: Matrices, used: np.ndarray, units: np.ndarray
) -> tuple[np.ndarray, Flags, Flags]:
    """t = -Y·g + (I - Y·C)·t, for any Y. Gives t; whether that holds; and whether g may be met."""
    inverse = left_inverse(units[..., None] * columns.middle) * units[:, None]
    minus, identity = Matrices.exactly(-inverse), used[..., None] * np.eye(used.shape[1])
    first, gain = minus @ gradient, (minus @ columns + Matrices.exactly(identity)).size
    sizes = np.abs(inverse / units[:, None]).sum(2, keepdims=True)
    sizes = np.where(used[..., None], sizes, sizes.max(1, keepdims=True))
    rate = rounded(times(gain, sizes) / sizes).max(1, keepdims=True)
    most = rounded(sizes * (first.size / sizes).max(1, keepdims=True) / (1 - rate), 8 * ULP)
    found = Matrices(first.middle, rounded(first.radius + times(gain, most)))
    across = Matrices.exactly(np.eye(units.shape[1]) - columns.middle @ inverse)
    left = across @ gradient + across @ columns @ found
    finite = np.isfinite(found.size + left.size.sum(1)[:, None]).all((1, 2))
    full_rank = (rate < 0.99).all((1, 2)) & finite
    return found.ends[..., 0].mT, full_rank, (np.abs(left.middle) <= left.radius).all((1, 2))
