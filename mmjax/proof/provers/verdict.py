"""What the work of a prover of roots shows."""

import dataclasses
import enum
from fractions import Fraction

import numpy as np

from mmjax.core.shapes import Bool, Float, Int
from mmjax.proof import intervals
from mmjax.proof.intervals import boxes as sets
from mmjax.proof.intervals import exact
from mmjax.proof.intervals.tape import Boxes
from mmjax.proof.provers.newton import Flags, Points
from mmjax.proof.provers.roots import FACE, SEAM, RootsProver
from mmjax.proof.provers.system import Isolated

MOST_UNDECIDED = 256
_MOST_EXACT = 64  # roots that are tried in rational arithmetic
_CLOSE = 1e-6  # of the box: a pending box so small is placed
_ROUGH = 0.03  # of the box: how far a search may stop from a root of high order
_MEANT, _SAME = 1e-6, 1e-8
"""A claim so near a root, beside its size, means it: in a whole proof, and in part of one."""


class Doubt(enum.Enum):
    """Why a box is undecided."""

    FACE = "its one root may be just outside"
    SURPLUS = "it holds at most one root, of more equations than unknowns"
    BREAK = "the function may jump there, or have a pole or an edge of its domain"
    SINGULAR = "the equations vanish there, to rounding, and their Jacobian is singular"
    ROUNDING = "a claimed root is none, but only by the rounding of the constants"
    PLATEAU = "minima may fill a curve or a plateau there, or be too flat to place"
    STEEP = "the values change by more than tol within rounding, or none is surely feasible"
    NO_MINIMUM = "the place is as good as a minimum, but may be none"
    UNFINISHED = "the work stopped"


@dataclasses.dataclass(frozen=True)
class Verdict:
    """Every root in the box is one of `points`, or lies in an undecided box."""

    points: Points
    enclosures: Float[np.ndarray, "n d 2"]
    """Around each point, as far as rounding leaves its root's place open."""
    certain: Flags
    """Whether each surely stands for one root in the box. If not, it is in an undecided box."""
    owners: Int[np.ndarray, " c"]
    """For each claimed root, the point that it means, or -1."""
    excluded: Bool[np.ndarray, " c"]
    """Whether it stands for no root, known or undecided."""
    undecided: Float[np.ndarray, "m d 2"]
    doubts: list[Doubt]

    @property
    def complete(self) -> bool:
        return not self.doubts


def _without_twins(
    prover: RootsProver, roots: Isolated
) -> tuple[Isolated, Bool[np.ndarray, "d k"]]:
    """A root at both ends of a periodic axis is one. Also gives the axes on whose seam each is."""
    (low, high), spans = intervals.ends(prover.domain.box), prover.system.spans[:, None]
    seams = np.zeros(roots.regions.shape[1:], bool)
    for axis in prover.periodic:
        points, slack = intervals.middle(roots.enclosures), SEAM * spans / 2
        last = np.flatnonzero(np.abs(points - high)[axis] < slack[axis])
        shifted = points[:, last]
        shifted[axis] += low[axis] - high[axis]
        twin, first = sets.inside(sets.of_points(shifted.T), roots.regions)
        close = (np.abs(shifted[:, twin] - points[:, first]) < slack).all(0)
        seams[axis, first[close]] = True
        kept = ~np.isin(np.arange(points.shape[1]), last[twin[close]])
        roots, seams = roots.columns(kept), seams[:, kept]
    return roots, seams


def _pinned(prover: RootsProver, root: Isolated, fixed: dict[int, Fraction]) -> bool:
    """Whether the region's root exists, and has these coordinates exactly.

    It does if they make some equations vanish, and the rest have a root in the other coordinates.
    """
    system = prover.system
    rows = [i for i, value in enumerate(exact.values(system.outputs, fixed)) if value != 0]
    axes = [axis for axis in range(system.dim) if axis not in fixed]
    if not rows or len(rows) != len(axes) or any(float(x) != x for x in fixed.values()):
        return not rows and not axes
    face, centre = root.regions.copy(), intervals.middle(root.enclosures)
    for axis, x in fixed.items():
        face[:, axis], centre[axis] = [[-float(x)], [float(x)]], float(x)
    return bool(system.linearised(face, centre, rows, axes).only_root(face[:, axes])[1][0])


def _exact_place(prover: RootsProver, root: Isolated, crossing: np.ndarray) -> dict[int, Fraction]:
    """Exact coordinates of the root, for at least the axes on which it may cross a face."""
    bounds = intervals.ends(prover.domain.box)[..., 0].T
    simple = exact.simple_point(root.enclosures[..., 0], prover.landmarks)
    for axis in np.flatnonzero(crossing).tolist():
        low, high = intervals.ends(root.enclosures[:, axis])[:, 0]
        on_face = [Fraction(end) for end in bounds[axis] if low <= end <= high]
        if not on_face:
            return {}
        simple[axis] = on_face[0]
    on_faces = {axis: x for axis, x in simple.items() if crossing[axis]}
    floats = {axis: x for axis, x in simple.items() if float(x) == x}
    return next((f for f in (simple, floats, on_faces) if f and _pinned(prover, root, f)), {})


def _is_continuous(prover: RootsProver, boxes: Boxes) -> Flags:
    return prover.system.slopes(boxes)[0, -1] == -1 if boxes.shape[-1] else np.ones(0, bool)


def _open_boxes(prover: RootsProver) -> tuple[Boxes, list[Doubt]]:
    domain, parts, doubts = prover.domain, [], []
    pending = np.concatenate([prover.stuck[..., :0], *prover.pending], -1)
    for boxes, final in (prover.stuck, True), (pending, prover.endless):
        boxes = np.minimum(boxes[..., prover.unexplained(boxes)], domain.box)
        boxes = np.maximum(boxes, -domain.box[::-1])  # what lay beyond a face is put on it
        parts.append(boxes := domain.merged(domain.coarsened(boxes, MOST_UNDECIDED // 2)))
        placed = final | (domain.shares(boxes) < _CLOSE).all(0)
        causes = np.where(_is_continuous(prover, boxes[..., placed]), 0, 1)
        kinds = np.full(len(placed), 2)
        kinds[placed] = causes
        doubts += [(Doubt.SINGULAR, Doubt.BREAK, Doubt.UNFINISHED)[kind] for kind in kinds]
    return np.concatenate(parts, -1), doubts


def _owners(
    prover: RootsProver, claims: Points, points: Points, regions: Boxes, close: float
) -> np.ndarray:
    """The nearest root, of those whose region holds a claim or which are `close` to it."""
    spans, owners = prover.system.spans, np.full(len(claims), -1)
    units = np.where(prover.domain.log[:, 0], np.abs(points), spans)
    regions = np.maximum(regions, intervals.around(points.T, close * np.abs(points.T)))
    numbers, high = np.arange(len(claims)), prover.domain.box[1, :, 0]
    for axis in prover.periodic:  # a root on the seam is kept at the low end
        last = high[axis] - claims[:, axis] < _CLOSE * spans[axis]
        claims = np.concatenate([claims, claims[last] - np.diag(spans)[axis]])
        numbers = np.concatenate([numbers, numbers[last]])
    claim, root = sets.inside(sets.of_points(claims), regions)
    order = np.argsort(-(np.abs(claims[claim] - points[root]) / units[root]).max(1))
    owners[numbers[claim[order]]] = root[order]
    return owners


def _undecided(prover: RootsProver, claims: Points, boxes: Boxes) -> Flags:
    """The claims in a box; and the nearest to each box, since a search places a multiple root
    only roughly."""
    kept, exact = np.zeros(len(claims), bool), sets.of_points(claims)
    units = np.where(prover.domain.log, np.abs(claims.T), prover.system.spans[:, None])
    for box in np.moveaxis(boxes, -1, 0) if len(claims) else ():
        gaps = ((exact - box[..., None]).max(0) / units).max(0)
        kept |= (gaps <= _CLOSE**2) | ((gaps == gaps.min()) & (gaps < _ROUGH))
    return kept


def _plausible(prover: RootsProver, claims: Points) -> tuple[Boxes, list[Doubt], Flags]:
    """Boxes around claims that are no roots of the exact formula, and yet are what a user means.

    Constants are rounded, which parts a tangent from its curve and makes surplus equations
    disagree. And x²/x tends to 0 where it has no value. Also gives which claims are not such.
    """
    system, box = prover.system, prover.domain.box
    reach = _CLOSE**2 * np.where(prover.domain.log[:, 0], np.abs(claims), system.spans)
    boxes = intervals.around(claims.T, reach.T)
    values = system.values(sets.of_points(claims))[:, :-1]
    vanishing = intervals.holds_zero(values + 16 * values.sum(0)).all(0)
    broken = ~_is_continuous(prover, boxes)
    kept = vanishing | broken | (system.surplus > 0)
    doubts = [Doubt.BREAK if each else Doubt.ROUNDING for each in broken[kept]]
    return np.minimum(boxes, box)[..., kept], doubts, ~kept


def verdict(prover: RootsProver, claims: Points | None = None) -> Verdict:
    """`claims` are points that a search has taken for roots."""
    system, box = prover.system, prover.domain.box
    claims = np.empty((0, system.dim)) if claims is None else claims
    roots, seams = _without_twins(prover, prover.roots)
    blurred = roots.enclosures + FACE * np.abs(roots.enclosures)
    kept = (seams | ~intervals.is_empty(np.minimum(blurred, box))).all(0)
    surplus = system.surplus > 0
    if surplus:
        kept &= system.may_vanish(blurred)
    roots, seams = roots.columns(kept), seams[:, kept]
    crossing = (roots.enclosures > box).any(0) & ~seams
    points = np.where(intervals.holds_zero(roots.enclosures), 0, intervals.middle(roots.enclosures))
    certain = ~(crossing.any(0) | surplus)
    for index in np.flatnonzero(~certain)[:_MOST_EXACT]:
        place = _exact_place(prover, roots.columns(np.array([index])), crossing[:, index])
        certain[index], points[list(place), index] = bool(place), [*map(float, place.values())]
    points = np.clip(points, -box[0], box[1]).T + 0.0
    enclosures = np.maximum(np.minimum(roots.enclosures, box), sets.of_points(points))
    boxes, doubts = _open_boxes(prover)
    boxes = np.concatenate([boxes, enclosures[..., ~certain]], -1)
    doubts += [Doubt.SURPLUS if surplus else Doubt.FACE] * int((~certain).sum())
    owners = _owners(prover, claims, points, roots.regions, _SAME if doubts else _MEANT)
    if (excluded := (owners < 0) & ~_undecided(prover, claims, boxes)).any():
        more, reasons, excluded[excluded] = _plausible(prover, claims[excluded])
        boxes, doubts = np.concatenate([boxes, more], -1), doubts + reasons
        if reasons:  # the proof is not whole after all
            owners = _owners(prover, claims, points, roots.regions, _SAME)
    enclosures, boxes = (intervals.ends(each).T + 0.0 for each in (enclosures, boxes))
    return Verdict(points, enclosures, certain, owners, excluded, boxes, doubts)
