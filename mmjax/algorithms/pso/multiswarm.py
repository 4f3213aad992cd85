"""NMMSO's store of swarms, which are founded, grow, and absorb each other."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mmjax.core import arrays
from mmjax.core.algorithm import Population
from mmjax.core.arrays import indices, put, take
from mmjax.core.box import Box
from mmjax.core.platform import materialize, on_cpu
from mmjax.core.shapes import Array, Bool, Float, Int
from mmjax.niching.replacement import replace_parents

_BLOCK = 128


def _rows(array: Array, start: Int[Array, ""], n: int) -> Array:
    return lax.dynamic_slice_in_dim(array, start, n, allow_negative_indices=False)


class Particles(NamedTuple):
    here: Population
    velocity: Float[Array, "*n d"]
    best: Population


class Swarms(NamedTuple):
    """Slots for swarms. A free one has no particles, and its leader has the value +inf."""

    leaders: Population
    """The best point that each swarm has met."""
    sizes: Int[Array, " s"]
    gaps: Float[Array, " s"]
    """From each leader to the nearest other when it was last paired, in the unit cube."""
    changed: Bool[Array, " s"]
    """Whether a swarm is new, or has improved or merged, since then."""
    particles: Particles
    """`limit` rows for each slot, the used ones first."""

    @classmethod
    def empty(cls, capacity: int, limit: int, dim: int) -> "Swarms":
        nobody, sizes = Population.empty(capacity * limit, dim), jnp.zeros(capacity, jnp.int32)
        particles = Particles(nobody, nobody.points, nobody)
        return cls(Population.empty(capacity, dim), sizes, jnp.ones(capacity), sizes > 0, particles)

    @property
    def limit(self) -> int:
        return len(self.particles.velocity) // len(self.sizes)

    def nearest(
        self, slots: Int[Array, " k"], count: Int[Array, ""], box: Box
    ) -> tuple[Int[Array, " k"], Float[Array, " k"]]:
        """For the first `count` of `slots`, the nearest other swarm and the distance to it.

        A lone swarm is its own nearest, at the distance 1.
        """
        capacity, points = len(self.sizes), self.leaders.points
        # Low slots fill first, and most runs leave the others free, so the CPU stops early.
        width = min(_BLOCK, capacity) if on_cpu() else capacity
        extent = -arrays.least(jnp.where(self.sizes > 0, -1 - indices(capacity), 0))
        own = box.to_unit(take(points, slots))

        def search(block: Array, keys: Array) -> Array:
            start = jnp.minimum(block * width, capacity - width)
            others, used = start + indices(width), _rows(self.sizes, start, width) > 0
            columns = box.to_unit(_rows(points, start, width)).T

            def lower(point: Array, slot: Array, key: Array) -> Array:
                gaps = arrays.squared_distances(columns, point)
                found = arrays.keys_carrying(gaps, others, capacity)
                found = materialize(jnp.where(used & (others != slot), found, key))
                return jnp.minimum(arrays.least(found), key)

            def lower_one(i: Array, keys: Array) -> Array:
                return put(keys, i, lower(*take((own, slots, keys), i)))

            if on_cpu():
                return lax.fori_loop(jnp.int32(0), count, lower_one, keys)
            return jax.vmap(lower)(own, slots, keys)

        none = jnp.full(len(slots), arrays.NO_KEY)
        keys = lax.fori_loop(jnp.int32(0), -(-extent // width), search, none)
        other = jnp.where(keys == none, slots, arrays.key_index(keys, capacity))
        gaps = jnp.linalg.norm((take(points, other) - take(points, slots)) / box.width, axis=1)
        return other, jnp.where(keys == none, 1, gaps)

    def offer(self, slot: Int[Array, ""], point: Population) -> "Swarms":
        """`point` leads the swarm if it is better than its leader."""
        leader = take(self.leaders, slot)
        changed = take(self.changed, slot) | (point.values < leader.values)
        return self._replace(
            leaders=put(self.leaders, slot, replace_parents(leader, point)),
            changed=put(self.changed, slot, changed),
        )

    def found(self, point: Population, heading: Float[Array, " d"], box: Box) -> "Swarms":
        """Add a swarm of one particle, in place of the worst swarm if no slot is free.

        Its velocity is `heading` times half the distance to the nearest other swarm.
        """
        slot = arrays.index_of_least(jnp.where(self.sizes > 0, -self.leaders.values, -jnp.inf))
        swarms = self._replace(
            leaders=put(self.leaders, slot, point),
            sizes=put(self.sizes, slot, 1),
            changed=put(self.changed, slot, True),
        )
        gap = swarms.nearest(slot[None], jnp.int32(1), box)[1][0]
        first = Particles(point, heading * gap / 2, point)
        return swarms._replace(particles=put(self.particles, slot * self.limit, first))

    def absorb(self, winner: Int[Array, ""], loser: Int[Array, ""]) -> "Swarms":
        """One swarm keeps those particles of both whose present places are best."""
        limit, size, joining = self.limit, take(self.sizes, winner), take(self.sizes, loser)
        # A failed particle must still rank before an unused row.
        values, failed = self.particles.here.values, jnp.finfo(self.gaps.dtype).max
        held, offered = (
            jnp.minimum(_rows(values, slot * limit, limit), failed) for slot in (winner, loser)
        )

        def admit(i: Array, carry: tuple[Array, Particles]) -> tuple[Array, Particles]:
            held, particles = carry
            worst, row = arrays.index_of_least(-held), loser * limit + i
            taken = take(offered, i) < take(held, worst)
            particle = jax.tree.map(materialize, take(particles, row))
            particles = put(particles, jnp.where(taken, winner * limit + worst, row), particle)
            return put(held, worst, jnp.minimum(take(offered, i), take(held, worst))), particles

        held = jnp.where(indices(limit) < size, held, jnp.inf)
        return Swarms(
            self.leaders._replace(values=put(self.leaders.values, loser, jnp.inf)),
            put(put(self.sizes, winner, jnp.minimum(size + joining, limit)), loser, 0),
            self.gaps,
            put(put(self.changed, winner, True), loser, False),
            lax.fori_loop(jnp.int32(0), joining, admit, (held, self.particles))[1],
        )
