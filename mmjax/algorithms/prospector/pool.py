"""Every optimum that Prospector has found, local ones included."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from mmjax.core import arrays
from mmjax.core.arrays import choose, indices, put, take
from mmjax.core.box import Box

_RANK_DECAY = 2.2
"""The worst optimum is e to this power less promising than the best, at the same isolation."""


class Trail(NamedTuple):
    """How to go on from an optimum. A better neighbour inherits it."""

    sigma: Float[Array, "*n"]
    """The first step size of the search that found it."""
    hop: Float[Array, "*n"]
    """The length of a hop from it, or 0 before the first."""
    hops: Float[Array, "*n"]
    """How often each move has been tried from it."""
    shifts: Float[Array, "*n"]
    fits: Float[Array, "*n"]

    @classmethod
    def fresh(cls, sigma: Float[Array, "*n"]) -> "Trail":
        return cls(sigma, *[jnp.zeros_like(sigma)] * 4)


class Pool(NamedTuple):
    """Padded rows; an empty one has the value +inf. Every update is one pass over the rows."""

    columns: Float[Array, "d n"]
    """In the unit cube."""
    points: Float[Array, "n d"]
    """In the box, exactly as evaluated."""
    values: Float[Array, " n"]
    found_at: Int[Array, " n"]
    lead: Float[Array, " n"]
    """The distance to the nearest better optimum."""
    rank: Int[Array, " n"]
    """The number of better optima."""
    barrier: Float[Array, " n"]
    """The lowest hill seen between it and an equally good point."""
    trail: Trail
    size: Int[Array, ""]
    best: Float[Array, ""]

    @classmethod
    def empty(cls, capacity: int, dim: int) -> "Pool":
        zeros, inf = jnp.zeros(capacity), jnp.full(capacity, jnp.inf, float)
        counts = jnp.zeros(capacity, jnp.int32)
        points = jnp.zeros((capacity, dim))
        return cls(
            points.T, points, inf, counts, zeros, counts, inf, Trail.fresh(zeros), counts[0], inf[0]
        )

    def below(self, ceiling: Float[Array, ""]) -> Bool[Array, " n"]:
        """The optima whose value is at most `ceiling`."""
        return (self.values <= ceiling) & (self.values < jnp.inf)

    def gaps(
        self, unit: Float[Array, " d"], among: Bool[Array, " n"], box: Box
    ) -> Float[Array, " n"]:
        """Squared distances to the rows `among`, and +inf to the others."""
        return jnp.where(among, arrays.squared_distances(self.columns, unit, box.periodic), jnp.inf)

    def nearest(
        self, unit: Float[Array, " d"], among: Bool[Array, " n"], box: Box
    ) -> tuple[Int[Array, ""], Float[Array, ""]]:
        """The nearest row `among`, and its distance; +inf if there is none."""
        gaps = self.gaps(unit, among, box)
        row = arrays.index_of_nearest(gaps)
        return row, jnp.sqrt(take(gaps, row))

    def promise(self) -> Float[Array, " n"]:
        """How likely each optimum leads an unexplored funnel: good, and far from any better one."""
        share = self.rank.astype(jnp.float32) / jnp.maximum(self.size, 1).astype(jnp.float32)
        return self.lead * jnp.exp((-_RANK_DECAY * share).astype(jnp.float32)).astype(float)

    def leader(
        self, wear: Float[Array, " n"], ceiling: Float[Array, ""]
    ) -> tuple[Int[Array, ""], Bool[Array, ""]]:
        """The most promising, little tried optimum above `ceiling`, and whether there is one."""
        local = (self.values > ceiling) & (self.values < jnp.inf)
        cost = jnp.where(local, (1 + wear) / (self.promise() + 1e-20), jnp.inf)
        row = arrays.index_of_nearest(cost)
        return row, take(cost, row) < jnp.inf

    def vacancy(
        self, value: Float[Array, ""], ceiling: Float[Array, ""]
    ) -> tuple[Int[Array, ""], Bool[Array, ""]]:
        """The row for a new optimum, and whether it may have it.

        A full pool gives up its least promising optimum above `ceiling`, or else its worst.
        """
        capacity = len(self.values)
        use = jnp.where(
            self.values > ceiling, self.promise(), 1e3 + (capacity - self.rank).astype(float)
        )
        row = jnp.where(self.size < capacity, self.size, arrays.index_of_nearest(use))
        held = take(self.values, row)
        return row, (held > ceiling) | (held > value)

    def write(
        self,
        row: Int[Array, ""],
        point: Float[Array, " d"],
        value: Float[Array, ""],
        nfev: Int[Array, ""],
        box: Box,
    ) -> "Pool":
        """Put an optimum into `row`, in place of what is there."""
        unit, old = box.to_unit(point), take(self.values, row)
        others = (indices(len(self.values)) != row) & (self.values < jnp.inf)
        gaps = jnp.sqrt(self.gaps(unit, others, box))
        better = others & (self.values < value)
        own_lead = jnp.minimum(arrays.least(jnp.where(better, gaps, jnp.inf)), math.sqrt(len(unit)))
        rank = (
            self.rank
            + (self.values > value).astype(jnp.int32)
            - (self.values > old).astype(jnp.int32)
        )
        return self._replace(
            columns=put(self.columns, row, unit, axis=1),
            points=put(self.points, row, point),
            values=put(self.values, row, value),
            found_at=put(self.found_at, row, nfev),
            lead=put(choose(better, self.lead, jnp.minimum(self.lead, gaps)), row, own_lead),
            rank=put(rank, row, better.sum(dtype=jnp.int32)),
            size=jnp.maximum(self.size, row + 1),
            best=jnp.minimum(self.best, value),
        )
