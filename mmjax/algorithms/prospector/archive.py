"""Every point at which a search has ended: the optima, local ones included."""

from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from mmjax.algorithms.prospector.form import Form
from mmjax.algorithms.prospector.frame import Frame
from mmjax.core.backends import Array, Tile, backend_of, each
from mmjax.niching.tolerance import APART

_RANK_DECAY = 2.2
"""The worst optimum is e to this power less promising than the best, at the same isolation."""
LEADER_MOVES = 3


class Trail(NamedTuple):
    """How to go on from optima. A better neighbour inherits it."""

    sigma: Float[Array, " n"]
    """The first step size of the search that found it."""
    hop: Float[Array, " n"]
    """The length of a hop from it, or 0 before the first."""
    wear: Float[Array, "n moves"]
    """How often each move that sets out from a leader has been tried from it."""


class Entries(NamedTuple):
    """What the pool holds of its optima."""

    point: Float[Array, "n d"]
    """In the box, exactly as evaluated."""
    reading: Float[Array, " n"]
    """The objective there."""
    value: Float[Array, " n"]
    """What optima are compared by: the reading, but 0 for a root. +inf marks an empty row."""
    settled: Bool[Array, " n"]
    """Whether its search converged. Other entries guide the moves, and are never reported."""
    found_at: Int[Array, " n"]
    hits: Int[Array, " n"]
    """The searches that ended here, or were seen to head here."""
    barrier: Float[Array, " n"]
    """The lowest hill seen between it and an equally good optimum; 0 if it is a singular root
    or fit."""
    extent: Float[Array, " n"]
    """The greatest distance at which a point has counted as this same optimum."""
    error: Float[Array, "n d"]
    """How far off each coordinate may be."""
    slack: Float[Array, "n m"]
    """Of a root: the residuals that cannot be told from zero there."""
    trail: Trail


class Pool(NamedTuple):
    """Padded rows, those in use first."""

    entries: Entries
    units: Float[Array, "n d"]
    lead: Float[Array, " n"]
    """The distance to the nearest better optimum."""
    rank: Int[Array, " n"]
    """The number of better optima."""
    size: Int[Array, ""]

    @classmethod
    def empty(cls, capacity: int, frame: Frame, form: Form) -> "Pool":
        xp = frame.xp
        zeros, inf = xp.zeros(capacity), xp.full(capacity, xp.inf, float)
        counts, points = xp.zeros(capacity, xp.int32), xp.zeros((capacity, frame.dim))
        slack = xp.zeros((capacity, form.outputs if form.kind == "roots" else 0))
        trail = Trail(zeros, zeros, xp.zeros((capacity, LEADER_MOVES)))
        entries = Entries(
            points, inf, inf, counts > 0, counts, counts, inf, zeros, points, slack, trail
        )
        return cls(entries, points, zeros, counts, counts[0])

    @property
    def values(self) -> Float[Array, " n"]:
        return self.entries.value

    def optima(self, ceiling: Float[Array, ""]) -> Bool[Array, " n"]:
        """The settled entries whose value is at most `ceiling`."""
        return self.entries.settled & (self.values <= ceiling)

    def used(self) -> "Pool":
        """Without the padding that need not be looked at."""
        count = backend_of(self.lead).rows(self.size, len(self.lead))
        return Pool(*each(lambda array: array[:count], self[:-1]), self.size)

    def nearest(
        self,
        frame: Frame,
        units: Float[Array, "k d"],
        among: Bool[Array, " n"],
        ceilings: Float[Array, " k"],
        zoom: Float[Array, "k d"] | None = None,
    ) -> tuple[Int[Array, " k"], Bool[Array, " k"]]:
        """For each point, the nearest row `among` with a value up to its ceiling, and whether there
        is one. With a `zoom` on each axis, distances are exact, and the rows that are next to a
        point are told apart magnified."""
        xp = frame.xp
        values = xp.where(among & (self.values < xp.inf), self.values, xp.nan)

        def sizes(cut: Tile) -> Array:
            if zoom is None:
                gaps = frame.gaps(units, cut(self.units))
            else:
                squares = frame.way(cut(self.units) - units[:, None]) ** 2
                gaps, zoomed = squares.sum(2), (squares * zoom[:, None] ** 2).sum(2)
                gaps = xp.where(gaps < APART**2, xp.fmin(zoomed, 1e24), 1e31 * gaps)
            return xp.where(cut(values) <= ceilings[:, None], xp.minimum(gaps, 1e38), xp.inf)

        rows = frame.be.nearest(sizes, self.size, len(values), len(units))
        return rows, values[rows] <= ceilings

    def neighbours(
        self, frame: Frame, rows: Int[Array, " k"], among: Bool[Array, " n"], most: int
    ) -> tuple[Float[Array, "k most d"], Float[Array, "k most"]]:
        """The nearest rows `among` to each of `rows`: their offsets, and their values or +inf."""
        be, xp, centres = frame.be, frame.xp, self.units[rows]

        def merge(best: tuple[Array, Array], cut: Tile) -> tuple[Array, Array]:
            gaps = xp.where(cut(among) & cut.unseen, frame.gaps(centres, cut(self.units)), xp.inf)
            more = gaps, xp.broadcast_to(cut.rows, gaps.shape)
            both = each(lambda *parts: xp.concatenate(parts, 1), best, more)
            order = be.least(both[0], most)
            return each(lambda array: xp.take_along_axis(array, order, 1), both)

        none = xp.zeros((len(rows), be.rows(1, most)), xp.int32)
        gaps, near = be.over_used(merge, (none + xp.inf, none), self.size, len(among))
        offsets = frame.way(self.units[near] - centres[:, None])
        return offsets, xp.where(gaps < xp.inf, self.values[near], xp.inf)

    def promise(self) -> Float[Array, " n"]:
        """How likely each optimum leads an unexplored funnel: good, and far from any better one."""
        xp = backend_of(self.lead).xp
        return self.lead * xp.exp(-_RANK_DECAY * self.rank / xp.maximum(self.size, 1))

    def vacancies(self, count: int, ceiling: Float[Array, ""]) -> Int[Array, " count"]:
        """Rows for new entries: the empty ones, then the least promising that are not reported,
        then the worst."""
        be, capacity = backend_of(self.lead), len(self.lead)
        xp = be.xp

        def given_up(_: Array) -> Array:
            use = xp.where(self.optima(ceiling), 1e3 + capacity - self.rank, self.promise())
            row = xp.arange(capacity)
            order = be.least(xp.where(row < self.size, use, row - capacity), count)
            return order[xp.minimum(xp.arange(count), capacity - 1)]

        return be.when(self.size + count > capacity, given_up, self.size + xp.arange(count))

    def write(
        self, frame: Frame, rows: Int[Array, " k"], mask: Bool[Array, " k"], new: Entries
    ) -> "Pool":
        """Put the entries that `mask` picks into their rows, in place of what is there."""
        be, xp, units = frame.be, frame.xp, frame.unit(new.point)
        old, value = (
            xp.where(mask, each, xp.inf)[:, None] for each in (self.values[rows], new.value)
        )
        entries, every = be.put((self.entries, self.units), rows, mask, (new, units))
        size = xp.maximum(self.size, xp.where(mask, rows + 1, 0).max()).astype(xp.int32)

        def compare(carry: tuple[Array, ...], cut: Tile) -> tuple[Array, ...]:
            lead, rank, own_lead, own_rank = carry
            values, gaps = cut(entries.value), frame.gaps(units, cut(every))
            behind, ahead = values > value, (values < value) & cut.unseen
            nearest = xp.where(behind, gaps, xp.inf).min(0) ** 0.5
            passed = behind.sum(0, dtype=xp.int32) - (values > old).sum(0, dtype=xp.int32)
            return (
                cut.into(lead, xp.minimum(cut(lead), nearest)),
                cut.into(rank, cut(rank) + passed * cut.unseen),
                xp.minimum(own_lead, xp.where(ahead, gaps, xp.inf).min(1) ** 0.5),
                own_rank + ahead.sum(1, dtype=xp.int32),
            )

        start = self.lead, self.rank, xp.full(len(rows), frame.diagonal), 0 * new.hits
        found = be.over_used(compare, start, size, len(every))
        return Pool(entries, every, *be.put(found[:2], rows, mask, found[2:]), size)
