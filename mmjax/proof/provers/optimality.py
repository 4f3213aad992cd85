"""What the work of a prover of minima shows: which of the places that are left are minima."""

import dataclasses
from collections.abc import Callable

import numpy as np

from mmjax.core.shapes import Float
from mmjax.proof import intervals
from mmjax.proof.intervals import boxes as sets
from mmjax.proof.intervals.matrices import Matrices
from mmjax.proof.intervals.tape import Boxes
from mmjax.proof.provers.branching import joined
from mmjax.proof.provers.minima import MinimaProver
from mmjax.proof.provers.newton import Flags, Points
from mmjax.proof.provers.objective import Values
from mmjax.proof.provers.verdict import MOST_UNDECIDED, Doubt

RESOLUTION = 1e-11  # in the prover's `units`: a cluster of cells so small is one place
_SHELLS = 1, 1e-2, 1e-5  # their radii, as shares of the most that there is room for
_SHELL_BOXES = 20_000  # for each place
_SEAM = 1e-8  # of a period
_PROBES = np.linspace(0, 1, 11)[1:-1, None, None]


@dataclasses.dataclass(frozen=True)
class Minima:
    """Every minimum that is good enough is at one of `points`, or lies in an undecided box."""

    points: Points
    sure: Flags
    """Whether each surely stands for a minimum,"""
    certain: Flags
    """and one that is good enough. If not, it is in an undecided box."""
    bound: float
    tol: float
    rounding: float
    """What the values are known to."""
    undecided: Float[np.ndarray, "m d 2"]
    doubts: list[Doubt]


def _second_order(prover: MinimaProver, boxes: Boxes) -> tuple[Flags, Flags]:
    """Whether the one stationary point in each box surely is a minimum, and whether it may be."""
    if not boxes.shape[-1]:
        return np.zeros(0, bool), np.zeros(0, bool)
    system, dim = prover.system, prover.objective.dim
    slopes, gradient = system.slopes(boxes)[:, :-1], prover.objective.nearby(boxes).gradient
    on_face = (boxes == prover.domain.box) & (boxes[0] + boxes[1] == 0)
    on_face &= ~prover.domain.whole
    centres = np.where(on_face.any(0), boxes[1], np.nan)
    hessian = Matrices.of(system.held(centres, slopes.reshape(2, dim, dim, -1)))
    units = (np.abs(np.einsum("nii->ni", hessian.middle)) + 1e-300)[..., None] ** -0.5
    scaled = np.nan_to_num(units * hessian.middle * units.mT, posinf=0, neginf=0)
    sizes, axes = np.linalg.eigh(scaled)
    frame = units * axes * (np.abs(sizes[:, None]) + 1e-30) ** -0.5
    form = Matrices.exactly(frame.mT) @ hessian @ Matrices.exactly(frame)
    own, others = np.einsum("enii->eni", form.ends), (form.size * (1 - np.eye(dim))).sum(2)
    convex = (-own[0] > 1.01 * others).all(1)  # by Gershgorin's theorem
    # On a face, the function must rise inwards.
    held, leaves = ((gradient < 0) == on_face).all(0, where=on_face), on_face & (gradient[::-1] < 0)
    touches = (boxes >= prover.domain.box).any(0) & ~on_face.any(0) & ~prover.domain.whole
    return convex & (held & ~touches).all(0), ~(
        (own[1] < 0).any(1) | leaves.any((0, 1))
    ) | touches.any(0)


def _unless_concave(prover: MinimaProver, boxes: Boxes) -> Boxes:
    """A box holds no minimum if the function bends downwards along an axis that is free."""
    boxes, near, _ = prover.pruned(boxes)
    if not near.smooth.any() or prover.domain.whole.all():
        return boxes
    wider, dim = prover.objective.widened(boxes), prover.objective.dim
    slopes = prover.system.slopes(wider)
    concave = (slopes[1, : -1 : dim + 1] < 0) & (wider < prover.domain.box).all(0)
    concave &= ~prover.domain.whole
    return boxes[..., ~(concave.any(0) & near.smooth & (slopes[0, -1] == -1))]


def _floors(prover: MinimaProver, boxes: Boxes) -> Values:
    return prover.objective.lowest(boxes, prover.objective.nearby(boxes))[0]


def _best_within(prover: MinimaProver, hulls: Boxes, strict: Flags) -> tuple[Points, Values]:
    """A cusp's value depends on the last digits, so round numbers are tried, and a search."""
    objective, (low, high) = prover.objective, intervals.ends(hulls).mT
    middle = intervals.middle(hulls).T
    simple = np.vectorize(lambda x: float(f"{x:.9g}"), otypes=[float])(middle)
    simple = np.where((low <= simple) & (simple <= high), simple, middle)
    points, values = objective.attained(np.where(intervals.holds_zero(hulls).T, 0, simple))
    if (rough := ~strict & (high > low).any(1)).any():
        reach = (high - low)[rough] / 3
        points[rough], values[rough] = objective.descended(points[rough], reach, 10)
    near = sets.of_points(points) <= hulls + RESOLUTION * prover.units(hulls)
    return points, np.where(near.all((0, 1)), values, np.inf)


def _is_enclosed(prover: MinimaProver, hull: Boxes, value: float, others: Boxes) -> bool:
    """Whether the function is higher all around than a `value` in the hull. Then a minimum lies
    within, and so in the hull."""
    domain, objective = prover.domain, prover.objective
    units = np.where(domain.log, np.abs(hull[1]), domain.box.sum(0))
    room = (-(hull + others[::-1]).min(0) / units).max(0).min(initial=0.2) / 2
    for share in _SHELLS if room > 0 else ():
        around = np.minimum(hull + share * room * units * ~domain.whole, domain.box)
        sides = np.argwhere(((around < domain.box) & ~domain.whole)[..., 0])
        boxes, count = np.repeat(around, len(sides), -1), 0
        for column, (end, axis) in enumerate(sides):
            boxes[1 - end, axis, column] = -boxes[end, axis, column]
        while (boxes := objective.narrowed(boxes, value)).shape[-1] and count < _SHELL_BOXES:
            floors, _, values = objective.lowest(boxes, objective.nearby(boxes))
            boxes, count = boxes[..., floors <= value], count + max(len(floors), 500)
            if (values <= value).any() or not domain.can_cut(boxes).any(0).all():
                count = _SHELL_BOXES
            boxes = domain.cut(boxes, domain.shares(boxes), 64)
        if not boxes.shape[-1] and count < _SHELL_BOXES:
            return True
    return False


def _once_round(prover: MinimaProver, points: Points, periodic: tuple[int, ...]) -> Flags:
    """A place on a seam is a minimum only if it is one from both sides, and then it counts once."""
    (low, high), kept = intervals.ends(prover.domain.box)[..., 0], np.ones(len(points), bool)
    for axis in periodic:
        ends = np.abs(points[:, axis] - [[low[axis]], [high[axis]]]) < _SEAM * (high - low)[axis]
        for row in np.flatnonzero(ends.any(0) & kept):
            twin = points[row].copy()
            twin[axis] = (high if ends[0, row] else low)[axis]
            both = prover.objective.values(sets.of_points(np.array([points[row], twin])))[:, 0]
            paired = (np.abs(points - twin) < 4 * _SEAM * (high - low)).all(1).any()
            # A function that does not join up has its own minimum at the end.
            apart = -both[0, 1] > both[1, 0] + _SEAM * np.abs(both).max()
            kept[row] = (
                apart
                or (ends[0, row] and paired)
                or (not paired and points[row, axis] not in (low[axis], high[axis]))
            )
    return kept


def _hills(prover: MinimaProver, points: Points, values: Values) -> float:
    """The highest between the best point and another."""
    best = points[values.argmin()]
    probes = (best + _PROBES * (points - best)).reshape(-1, len(best))
    heights = prover.objective.values(sets.of_points(probes))[1, 0]
    return float(max(heights.max(), values.max()) - values.min())


def minima(
    prover: MinimaProver,
    periodic: tuple[int, ...] = (),
    relief: float = 0,
    real: Callable[[Points], Values] | None = None,
) -> Minima:
    """With a `relief`, tol is at most that share of the hills between the minima.

    Whole numbers often lie exactly on a jump, as in floor(n / 2). The `real` function then decides.
    """
    domain, roots = prover.domain, prover.roots.enclosures
    roots = roots[..., _floors(prover, roots) <= prover.ceiling]
    strict, possible = _second_order(prover, roots)
    rough = joined(roots[..., possible & ~strict], _unless_concave(prover, prover.stuck))
    places, labels = sets.clustered(joined(roots[..., strict], rough))
    floors = np.full(places.shape[-1], np.inf)
    np.minimum.at(floors, labels, _floors(prover, joined(roots[..., strict], rough)))
    strict = ~np.isin(np.arange(len(floors)), labels[strict.sum() :])
    small = strict | (places.sum(0) <= RESOLUTION * prover.units(places) * ~domain.whole).all(0)
    points, values = intervals.middle(places).T, np.full(len(floors), np.inf)
    points[small], values[small] = _best_within(prover, places[..., small], strict[small])
    jumps = prover.objective.at_a_jump(points)
    if real and domain.whole.all() and (asked := jumps & (values < np.inf)).any():
        floors[asked] = values[asked] = np.fmin(real(points[asked]), np.inf)
    prover.note(points, values)
    pending = joined(np.empty((2, prover.objective.dim + 1, 0)), *prover.pending)
    pending = pending[..., -pending[0, -1] <= prover.ceiling]
    bound = float(min(floors.min(initial=np.inf), -pending[0, -1].max(initial=-np.inf)))
    bound = max(bound, 0.0) if prover.objective.value.never_negative else bound
    tol, good = prover.gap(prover.best), (floors <= prover.ceiling) & (values < np.inf)
    if relief and good.sum() > 1 and not pending.shape[-1] and small.all():
        tol = min(tol, relief * _hills(prover, points[good], values[good]))
    rounding = np.where(
        jumps, 4 * intervals.ULP * abs(prover.best), _rounding(prover, places, points)
    )
    kept = floors <= prover.best + tol + rounding
    slack = rounding[kept].max(initial=0)
    places, points, values, strict, small = (
        places[..., kept],
        *(part[kept] for part in (points, values, strict, small)),
    )
    open_boxes = domain.merged(domain.coarsened(pending[:, :-1], MOST_UNDECIDED // 2))
    sure = strict.copy()
    good = (values < np.inf) & ((tol == np.inf) | (values <= bound + tol + 2 * slack))
    for row in np.flatnonzero(good & ~strict):
        others = joined(np.delete(places, row, -1), open_boxes)
        alone = (not others.shape[-1] and bound > -np.inf) or domain.whole.all()
        hull = np.maximum(places[..., [row]], sets.of_points(points[[row]]))
        sure[row] = alone or _is_enclosed(prover, hull, values[row], others)
    certain = sure & good
    listed = (good | strict) & (_once_round(prover, points, periodic) | ~sure)
    doubts = np.select([~small, ~good], [0, 1], 2)[~certain].tolist()
    doubts = [(Doubt.PLATEAU, Doubt.STEEP, Doubt.NO_MINIMUM)[kind] for kind in doubts]
    doubts += [Doubt.PLATEAU if prover.endless else Doubt.UNFINISHED] * open_boxes.shape[-1]
    undecided = intervals.ends(joined(places[..., ~certain], open_boxes)).T + 0.0
    if pending.shape[-1]:
        doubts = [Doubt.UNFINISHED if each is Doubt.STEEP else each for each in doubts]
    points, sure, certain = points[listed] + 0.0, sure[listed], certain[listed]
    if doubts and prover.best + tol + 2 * slack < values[listed].min(initial=np.inf):
        points = np.r_[points, prover.best_point[None]]
        sure, certain = np.r_[sure, False], np.r_[certain, False]
    return Minima(points, sure, certain, bound, tol, 2 * slack, undecided, doubts)


def _rounding(prover: MinimaProver, places: Boxes, points: Points) -> Values:
    """How far rounding leaves the value at each place open, where it has a finite slope."""
    steepness = np.abs(prover.objective.nearby(places).gradient).max(0)
    spread = (steepness * (places[0] + places[1])).sum(0)
    own = prover.objective.values(sets.of_points(points))[:, 0].sum(0)
    return np.nan_to_num(4 * own, posinf=0) + np.where(
        spread < 1e-9 * abs(prover.best) + 1e3 * own, spread, 0
    )
