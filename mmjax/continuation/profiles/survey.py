"""All the walks of all quantities, side by side, from every fit that is good enough."""

import itertools

import numpy as np

from mmjax.continuation.profiles.likelihood import Likelihood, Points, Values
from mmjax.continuation.profiles.quantities import Quantities
from mmjax.continuation.profiles.walk import End, Point, Walk
from mmjax.core.shapes import Float
from mmjax.local import differences

BETTER = 1e-3
"""Of the gap: a fit that gains less moves no interval."""
_STIFFNESS = 30.0  # gaps, for a pull that has moved nothing: a step then falls short by 2% or so
_TOLERANCE = 2e-3  # in height; interpolation gains another factor of twenty or more
_SURE = 1 - 5 * _TOLERANCE  # a point this low is inside every interval, whatever their errors
_FIRST_HEIGHT, _FAR = 0.35, 1e3
_PAST = 0.05  # of its way: how far a second opinion aims past an end, as pulls fall short


class Better(Exception):
    """A walk has met this point, which is better than the best."""


class Survey:
    def __init__(
        self, likelihood: Likelihood, quantities: Quantities, least: float, gap: float
    ) -> None:
        self.likelihood, self.quantities, self.least, self.gap = likelihood, quantities, least, gap
        self.box, self.walks = likelihood.box, list[Walk]()
        self.complete = False

    def gradients(self, x: Float[np.ndarray, " d"]) -> Float[np.ndarray, "k d"]:
        """Of the quantities."""
        box, places = self.box, self.quantities.places
        steps = np.maximum(1e-4 * self.likelihood.widths, 1e3 * np.spacing(abs(x)))
        bounds = np.stack([box.low, box.high], 1)
        slopes = differences.estimate(places, x[None], places(x[None]), steps[None], bounds, 2)
        return np.nan_to_num(slopes[-1][0], posinf=0, neginf=0)

    def _nears_a_pole(self, walk: Walk) -> bool:
        """The quantity has grown vastly, and goes on so while the point hardly moves."""
        first, before, last = walk.inside[:2][-1], walk.inside[-2:][0], walk.inside[-1]
        grows = _FAR * first.distance < before.distance < 0.8 * last.distance
        return grows and bool((abs(last.x - before.x) < self.likelihood.widths / _FAR).all())

    def _cornered(self, walk: Walk) -> bool:
        x = walk.inside[-1].x
        if self.quantities.periods[walk.which] < np.inf:
            return walk.inside[-1].distance >= self.quantities.periods[walk.which]
        if self._nears_a_pole(walk):
            return True
        if not ((x <= self.box.low) | (x >= self.box.high)).any():
            return False
        slopes = walk.way * self.gradients(x)[walk.which] * self.box.width
        held = self.box.held(x, -slopes)
        return bool(abs(slopes[~held]).sum() < 1e-3 * abs(slopes[held]).sum())

    def _heights(self, points: Points, costs: Values) -> Values:
        if costs.min() < self.least - max(BETTER * self.gap, 10 * self.likelihood.noise):
            raise Better(points[costs.argmin()])
        return np.sqrt(np.maximum(costs - self.least, 0) / self.gap)

    def _advance(self, walks: list[Walk], firsts: list[float]) -> None:
        tolerance = max(_TOLERANCE, 3 * self.likelihood.noise / self.gap)
        going = {
            walk: walk.steps(first, tolerance, self.box.between, self._cornered)
            for walk, first in zip(walks, firsts, strict=True)
        }
        requests = {walk: next(steps) for walk, steps in going.items()}
        while requests:
            starts, distances, steps = map(np.array, zip(*requests.values(), strict=True))
            which, ways = np.array([(walk.which, walk.way) for walk in requests]).T
            targets = np.array([*map(Walk.place, requests, distances)])
            points, costs = self._pulled(starts, which, targets, steps)
            distances += ways * self.quantities.beyond(points, which, targets)
            found = map(Point, points, distances, self._heights(points, costs))
            for walk, point in zip(list(requests), found, strict=True):
                try:
                    requests[walk] = going[walk].send(point)
                except StopIteration:
                    del requests[walk]

    def _pulled(
        self, starts: Points, which: np.ndarray, targets: Values, steps: Values
    ) -> tuple[Points, Values]:
        weights = (_STIFFNESS * self.gap) ** 0.5 / steps

        def pull(points: Points, rows: np.ndarray) -> Values:
            return weights[rows] * self.quantities.beyond(points, which[rows], targets[rows])

        return self.likelihood.minimised(starts, pull)

    def pieces(self, which: int) -> Float[np.ndarray, "m 2"]:
        """The interval so far, as places. An end that is not known is NaN."""
        own = [walk.place(walk.reach) for walk in self.walks if walk.which == which]
        sure = [
            w.place(np.fmax(w.reach, w.inside[-1].distance)) for w in self.walks if w.which == which
        ]
        merged: list[list[float]] = []
        for (low, high), ends in sorted(zip(_pairs(sure), _pairs(own), strict=True)):
            if not merged or low > merged[-1][1]:
                merged.append([low, high, *ends])
            elif high > merged[-1][1]:
                merged[-1][1::2] = high, ends[1]
        return np.reshape(merged, (-1, 4))[:, 2:]

    def _covered(self, which: int, places: Values) -> np.ndarray:
        low, high = self.pieces(which).T[..., None]
        if (period := self.quantities.periods[which]) < np.inf and np.isfinite(low).all():
            places = low + (places - low + 1e-9 * period) % period - 1e-9 * period
        margin = 1e-5 * np.nan_to_num(high - low, posinf=0) + 1e-12 * abs(places)
        return (~(places < low - margin) & ~(places > high + margin)).any(0)

    def _second_opinions(self) -> list[Point]:
        """The profile at each end again, from the nearest point on another quantity's walk."""
        met = [(walk.which, point.x) for walk in self.walks for point in walk.inside[1:]]
        if not met:
            return []
        owners, points = map(np.array, zip(*met, strict=True))
        places, tries = self.quantities.places(points), []
        for which in range(places.shape[1]):
            for low, high in self.pieces(which) if (owners != which).any() else ():
                for end in filter(np.isfinite, (low, high) * bool(low < high)):
                    gaps = np.where(owners != which, abs(places[:, which] - end), np.inf)
                    row = np.nan_to_num(gaps, nan=np.inf).argmin()
                    target = end + _PAST * (gaps[row] if end == high else -gaps[row])
                    tries += [(points[row], which, target, gaps[row])] * bool(gaps[row] > 0)
        if not tries:
            return []
        starts, chosen, targets, gaps = map(np.array, zip(*tries, strict=True))
        points, costs = self._pulled(starts, chosen, targets, gaps / 2)
        return [
            Point(*each)
            for each in zip(points, 0 * costs, self._heights(points, costs), strict=True)
        ]

    def _near_the_ends(self) -> list[Point]:
        """A point just below the threshold on each walk that crossed it, if its last was not."""
        points = []
        for walk in self.walks:
            low = [point for point in walk.inside if point.height < _SURE][-1:]
            if low and walk.outside and walk.end is End.THRESHOLD and walk.outside.height < np.inf:
                high = next((p for p in walk.inside if p.height >= _SURE), walk.outside)
                share = (_SURE - 5 * _TOLERANCE - low[0].height) / (high.height - low[0].height)
                points += [low[0].x + share * self.box.between(low[0].x, high.x)] * bool(share > 0)
        if not points or self.likelihood.call.constraints.size:
            return []
        costs = self.likelihood.cost(
            self.likelihood.outputs(x := self.box.confine(np.array(points)))
        )
        return [*map(Point, x, 0 * costs, self._heights(x, costs))]

    def _strays(self, more: list[Point]) -> list[tuple[int, Point]]:
        """For each quantity, the best point below the threshold that is outside its interval."""
        met = [point for walk in self.walks for point in walk.inside[1:]] + more
        met = sorted((p for p in met if p.height < _SURE), key=lambda p: p.height)
        places = self.quantities.places(np.reshape([p.x for p in met], (-1, self.box.dim)))
        return [
            (which, met[row]._replace(distance=0))
            for which, own in enumerate(places.T)
            for row in np.flatnonzero(~self._covered(which, own) & np.isfinite(own))[:1]
        ]

    def _next_starts(self) -> list[tuple[int, Point]]:
        return self._strays(self._near_the_ends()) or self._strays(self._second_opinions())

    def _walk_from(
        self, starts: list[tuple[int, Point]], best: Values, spreads: Values, stray: bool = False
    ) -> None:
        """Both ways from each, but not towards an end that is known to be open."""
        going, firsts, known = [], [], {which: self.pieces(which) for which, _ in starts}
        for which, start in starts:
            offset = self.quantities.beyond(start.x[None], np.array([which]), best[which])[0]
            origin, (low, high) = best[which] + offset, known[which].T
            spread = spreads[which] or self._spread(which, start.x)
            for way in (-1, 1) * bool(np.isfinite(origin)):
                self.walks.append(walk := Walk(which, origin, way, [start]))
                ahead = way * ((low if way > 0 else high) - origin)
                walk.joins = (1 + 1e-9) * ahead.min(initial=np.inf, where=(ahead > 0) & stray)
                if (np.isinf(high if way > 0 else low) & (low <= origin) & (origin <= high)).any():
                    walk.end, walk.reach = End.OPEN, np.inf
                elif not spread:
                    walk.end, walk.reach = End.THRESHOLD, 0  # it is a constant
                else:
                    going.append(walk)
                    firsts.append(_FIRST_HEIGHT * spread)
        self._advance(going, firsts)

    def _spread(self, which: int, x: Float[np.ndarray, " d"]) -> float:
        """How much the quantity changes over the widths. It goes at least about so far."""
        moves = np.diag(self.likelihood.widths)
        around = self.box.confine(np.r_[x + moves, x - moves, [x + moves.sum(0)]])
        own = self.quantities.places(x[None])[0, which]
        changes = abs(self.quantities.beyond(around, np.full(len(around), which), own))
        return float(np.nan_to_num(changes, posinf=0).max())

    def run(self, fits: Points, costs: Values, spreads: Values) -> None:
        """The best of the `fits` is first. `spreads` guess how far each quantity goes, or are 0.

        Any point that a walk meets below the threshold belongs in every quantity's interval. Where
        it is not, the valley has forked, and that quantity is walked from there too.
        """
        heights, best = self._heights(fits, costs), self.quantities.places(fits[:1])[0]
        good = [Point(x, 0, height) for x, height in zip(fits, heights, strict=True) if height < 1]
        self._walk_from([*itertools.product(range(len(best)), good[:1])], best, spreads)
        self._walk_from([*itertools.product(range(len(best)), good[1:])], best, 0 * spreads)
        while starts := self._next_starts():
            self._walk_from(starts, best, 0 * spreads, stray=True)
        self.complete = True


def _pairs(ends: list[float]) -> list[tuple[float, float]]:
    return list(zip(ends[::2], ends[1::2], strict=True))
