"""All the branches that some seeds lie on, and those that meet them."""

import numpy as np

from mmjax.continuation import seeding, special
from mmjax.continuation.curve import Curve, Places, Points, between, joined
from mmjax.continuation.special import Kind
from mmjax.continuation.tracing import ACROSS, End, Lanes, Path, on_paths
from mmjax.core.backends import norm

_APART = 0.08  # seeds that are nearer than this wait, as they are likely on one branch
_MOST_SEEDS, _MOST_ROUNDS = 64, 30
_NEWTON_STEPS, _BESIDE = 6, 24


def distinct(places: Places, gap: float) -> np.ndarray:
    """The rows that are not so near to an earlier one of them."""
    kept: list[int] = []
    for row, place in enumerate(places):
        if not (norm(places[kept] - place) < gap).any():
            kept.append(row)
    return np.array(kept, int)


def _repeats(path: Path, others: list[Path]) -> bool:
    return bool(on_paths(path.points.place, others).mean() >= 0.7)


class Survey:
    """What it has traced stays in order if the work is stopped."""

    def __init__(self, curve: Curve, random: np.random.Generator) -> None:
        self.curve, self._random = curve, random
        self.paths: list[Path] = []
        self.special = dict.fromkeys(Kind, curve.none.place)

    @property
    def breaks(self) -> Places:
        ends = [
            path.points.place[-side]
            for path in self.paths
            for side, end in enumerate(path.ends)
            if end is End.BREAK
        ]
        places = np.reshape(ends, (-1, self.curve.box.dim))
        return places[distinct(places, ACROSS)]

    def explore(self, count: int) -> bool:
        """Whether so many starts from anywhere have led to a new branch."""
        starts = seeding.anywhere(self.curve, count, self._random)
        return self.follow(seeding.pulled(self.curve, starts), anywhere=True)

    def beside(self, places: Places) -> None:
        """From starts around those."""
        offsets = self._random.normal(size=(_BESIDE, *places.shape))
        starts = places + offsets * np.geomspace(10 * ACROSS, 0.03, _BESIDE)[:, None, None]
        starts = self.curve.box.confine(starts.reshape(-1, places.shape[1]))
        self.follow(seeding.pulled(self.curve, starts))

    def follow(self, places: Places, exact: Places | None = None, anywhere: bool = False) -> bool:
        """Whether there was a new branch. Its steps land on all the `exact` points."""
        curve, known = self.curve, len(self.paths)
        first = (
            curve.none if exact is None else seeding.regular(curve, exact[distinct(exact, 1e-8)])
        )
        for _ in range(_MOST_ROUNDS):
            places = places[~on_paths(places, self.paths)]
            rows = distinct(np.concatenate([first.place, places]), _APART) - len(first.place)
            rows = rows[rows >= 0][:_MOST_SEEDS]
            if not len(rows) and not len(first.place):
                break
            seeds = joined(
                first,
                seeding.clear_of_crossings(curve, seeding.regular(curve, places[rows], anywhere)),
            )
            places, first, anywhere = np.delete(places, rows, 0), curve.none, False
            before = np.concatenate([self.special[Kind.CROSSING], self.breaks])
            self._trace(seeds.only(~on_paths(seeds.place, self.paths)))
            joints = np.concatenate([before, self.special[Kind.CROSSING], self.breaks])
            rows = distinct(joints, ACROSS)
            if len(joints := joints[rows[rows >= len(before)]]):
                beside = seeding.pulled(curve, seeding.around(curve, joints, self._random))
                clear = norm(beside[:, None] - joints).min(1) > 2 * ACROSS
                places = np.concatenate([beside[clear], places])
        return len(self.paths) > known

    def _trace(self, seeds: Points) -> None:
        lanes, fresh = Lanes(self.curve, seeds), set[int]()
        try:
            lanes.run()
        finally:
            for path in sorted(lanes.paths(), key=lambda path: -len(path.points.place)):
                if not _repeats(path, self.paths):
                    # One that has jumped a tiny bend gives way to one that has followed it.
                    self.paths = [*(old for old in self.paths if not _repeats(old, [path])), path]
                    fresh.add(id(path))
        for row in [row for row, path in enumerate(self.paths) if id(path) in fresh]:
            self.paths[row], found = special.located(
                self.curve, special.refined(self.curve, self.paths[row])
            )
            for kind, places in found.items():
                both = np.concatenate([self.special[kind], places])
                self.special[kind] = both[distinct(both, ACROSS if kind is Kind.CROSSING else 1e-8)]
        # A branch turns back at a pitchfork, which is no fold.
        folds, crossings = self.special[Kind.FOLD], self.special[Kind.CROSSING]
        self.special[Kind.FOLD] = folds[~(norm(folds[:, None] - crossings) < ACROSS).any(1)]

    def afresh(self, exact: Places) -> None:
        """Everything again, through those points."""
        old = [path.points.place[len(path.points.place) // 3][None] for path in self.paths]
        other = Survey(self.curve, self._random)
        other.follow(np.concatenate([exact[:0], *old]), exact)
        self.paths, self.special = other.paths, other.special


def cut(paths: list[Path], level: float, none: Points) -> Places:
    """Where the paths' cubics have that value of the parameter. No step passes a fold."""
    a, b = (joined(none, *(path.steps[end] for path in paths)) for end in (0, 1))
    rows = (a.place[:, -1] - level) * (b.place[:, -1] - level) <= 0
    a, b, shares = a.only(rows), b.only(rows), np.full(rows.sum(), 0.5)
    for halving in range(2, 46):
        short = (between(a, b, shares)[:, -1] < level) == (a.place[:, -1] < b.place[:, -1])
        shares += np.where(short, 1, -1) * 0.5**halving
    places = between(a, b, shares)
    places[:, -1] = level
    return places[distinct(places, 1e-9)]


def polished(curve: Curve, places: Places) -> Places:
    """By Newton's method at each one's own parameter, wherever that only refines it."""
    moved = places
    for _ in range(_NEWTON_STEPS if len(places) else 0):
        moved, good = curve.corrected(moved, np.eye(curve.box.dim)[[-1] * len(places)], 1e-3)
        if good.all():
            break
    return (
        np.where((good & (norm(moved - places) < 1e-3))[:, None], moved, places)
        if len(places)
        else places
    )
