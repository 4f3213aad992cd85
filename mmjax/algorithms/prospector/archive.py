"""Every point at which a search has ended: the optima, local ones included."""

import math
from typing import NamedTuple

from mmjax.algorithms.prospector import constants as c
from mmjax.core.backends import Array, Tile, backend_of, dot, each
from mmjax.core.box import Box
from mmjax.core.shapes import Bool, Float, Int
from mmjax.niching.tolerance import APART
from mmjax.problems.solutions import Solutions


def rough_gaps(box: Box, a: Float[Array, "k d"], b: Float[Array, "n d"]) -> Float[Array, "k n"]:
    """Squared distances between scaled points, by one product. It loses those under 1e-8, and on
    periodic axes takes chords for arcs."""
    xp, turn = box.xp, 2 * math.pi
    if any(box.periodic):
        a, b = (
            xp.concatenate([x[:, ~box.wraps], xp.cos(angles) / turn, xp.sin(angles) / turn], 1)
            for x in (a, b)
            for angles in [turn * x[:, box.wraps]]
        )
    return abs(dot(a, a)[:, None] + dot(b, b) - box.backend.pairs(2 * a, b))


class Trail(NamedTuple):
    """How to go on from optima."""

    sigma: Float[Array, " n"]
    """The first step size of the search that found it, or its funnel."""
    wear: Float[Array, "n 2"]
    """How often `shift` and `fit` have set out from it."""
    chance: Int[Array, " n"]
    """Its hits by searches that started anywhere."""


class Archive(NamedTuple):
    """Padded rows, those in use first. The unsolved ones guide the moves, and are not reported."""

    known: Solutions
    trail: Trail
    lead: Float[Array, " n"]
    """The distance to the nearest better row."""
    place: Int[Array, " n"]
    """The number of better rows."""
    size: Int[Array, ""]

    @classmethod
    def empty(cls, capacity: int, box: Box, slacks: int) -> "Archive":
        xp = box.xp
        zeros, inf = xp.zeros(capacity), xp.full(capacity, xp.inf, float)
        counts, rows = xp.zeros(capacity, xp.int32), xp.zeros((capacity, box.dim))
        slack = xp.zeros((capacity, slacks))
        known = Solutions(rows, rows, inf, inf, counts > 0, rows, slack, inf, zeros, counts, counts)
        return cls(known, Trail(zeros, xp.zeros((capacity, 2)), counts), zeros, counts, counts[0])

    def changed(self, **columns: Array) -> "Archive":
        return self._replace(known=self.known._replace(**columns))

    def used(self) -> "Archive":
        """Without the padding that need not be looked at."""
        count = backend_of(self.lead).rows(self.size, len(self.lead))
        return Archive(*each(lambda array: array[:count], self[:-1]), self.size)

    def nearest(
        self,
        box: Box,
        scaled: Float[Array, "k d"],
        among: Bool[Array, " n"],
        ceilings: Float[Array, " k"],
        zoom: Float[Array, "k d"] | None = None,
    ) -> tuple[Int[Array, " k"], Bool[Array, " k"]]:
        """For each point, the nearest row `among` with a rank up to its ceiling, and whether there
        is one. With a `zoom` on each axis, distances are exact, and the rows that are next to a
        point are told apart magnified."""
        xp, known = box.xp, self.known
        ranks = xp.where(among & (known.rank < xp.inf), known.rank, xp.nan)

        def sizes(cut: Tile) -> Array:
            if zoom is None:
                gaps = rough_gaps(box, scaled, cut(known.scaled))
            else:  # the large numbers keep to float32's range
                squares = box.shortest(cut(known.scaled) - scaled[:, None]) ** 2
                gaps, zoomed = squares.sum(2), (squares * zoom[:, None] ** 2).sum(2)
                gaps = xp.where(gaps < APART**2, xp.fmin(zoomed, 1e24), 1e31 * gaps)
            return xp.where(cut(ranks) <= ceilings[:, None], xp.minimum(gaps, 1e38), xp.inf)

        rows = box.backend.nearest(sizes, self.size, len(ranks), len(scaled))
        return rows, ranks[rows] <= ceilings

    def neighbours(
        self, box: Box, rows: Int[Array, " k"], among: Bool[Array, " n"], most: int
    ) -> tuple[Float[Array, "k most d"], Float[Array, "k most"]]:
        """The nearest rows `among` to each of `rows`: their offsets, and their ranks or +inf."""
        be, xp, scaled = box.backend, box.xp, self.known.scaled

        def merge(best: tuple[Array, Array], cut: Tile) -> tuple[Array, Array]:
            gaps = xp.where(cut(among) & cut.unseen, rough_gaps(box, centres, cut(scaled)), xp.inf)
            more = gaps, xp.broadcast_to(cut.rows, gaps.shape)
            both = each(lambda *parts: xp.concatenate(parts, 1), best, more)
            order = be.least(both[0], most)
            return each(lambda array: xp.take_along_axis(array, order, 1), both)

        centres, none = scaled[rows], xp.zeros((len(rows), be.rows(1, most)), xp.int32)
        gaps, near = be.over_used(merge, (none + xp.inf, none), self.size, len(among))
        offsets = box.shortest(scaled[near] - centres[:, None])
        return offsets, xp.where(gaps < xp.inf, self.known.rank[near], xp.inf)

    def promise(self) -> Float[Array, " n"]:
        """How likely each optimum leads an unexplored funnel: good, and far from any better one."""
        xp = backend_of(self.lead).xp
        return self.lead * xp.exp(-c.RANK_DECAY * self.place / xp.maximum(self.size, 1))

    def vacancies(self, count: int, ceiling: Float[Array, ""]) -> Int[Array, " count"]:
        """Rows for new entries: the empty ones, then the least promising that are not reported,
        then the worst."""
        be, capacity = backend_of(self.lead), len(self.lead)
        xp, row = be.xp, be.xp.arange(capacity)

        def given_up(_: Array) -> Array:
            use = xp.where(self.known.up_to(ceiling), 1e3 + capacity - self.place, self.promise())
            order = be.least(xp.where(row < self.size, use, row - capacity), count)
            return order[xp.minimum(xp.arange(count), capacity - 1)]

        return be.when(self.size + count > capacity, given_up, self.size + xp.arange(count))

    def write(
        self,
        box: Box,
        rows: Int[Array, " k"],
        mask: Bool[Array, " k"],
        new: Solutions,
        trail: Trail,
    ) -> "Archive":
        """Put the entries that `mask` picks into their rows, in place of what is there."""
        be, xp = box.backend, box.xp
        old, rank = (xp.where(mask, r, xp.inf)[:, None] for r in (self.known.rank[rows], new.rank))
        known, trail = be.put((self.known, self.trail), rows, mask, (new, trail))
        size = xp.maximum(self.size, xp.where(mask, rows + 1, 0).max()).astype(xp.int32)

        def compare(carry: tuple[Array, ...], cut: Tile) -> tuple[Array, ...]:
            lead, place, own_lead, own_place = carry
            ranks, gaps = cut(known.rank), rough_gaps(box, new.scaled, cut(known.scaled))
            behind, ahead = ranks > rank, (ranks < rank) & cut.unseen
            nearest = xp.where(behind, gaps, xp.inf).min(0) ** 0.5
            passed = (behind.astype(xp.int32) - (ranks > old)).sum(0, dtype=xp.int32)
            return (
                cut.into(lead, xp.minimum(cut(lead), nearest)),
                cut.into(place, cut(place) + passed * cut.unseen),
                xp.minimum(own_lead, xp.where(ahead, gaps, xp.inf).min(1) ** 0.5),
                own_place + ahead.sum(1, dtype=xp.int32),
            )

        own = xp.full(len(rows), box.diagonal), xp.zeros(len(rows), xp.int32)
        found = be.over_used(compare, (self.lead, self.place, *own), size, len(self.lead))
        return Archive._make((known, trail, *be.put(found[:2], rows, mask, found[2:]), size))
