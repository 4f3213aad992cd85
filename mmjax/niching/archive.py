"""A bounded store for the optima that restarts leave behind."""

from typing import NamedTuple

import jax.numpy as jnp

from mmjax.core.algorithm import Population
from mmjax.core.arrays import indices, pack, take, when
from mmjax.core.box import Box
from mmjax.core.shapes import Array, Int
from mmjax.niching.neighbours import radius_species

_DUPLICATE = 2e-4  # of the unit cube's side


class Archive(NamedTuple):
    """When it is full it drops near-duplicates, and then the worst until a quarter is free."""

    stored: Population
    size: Int[Array, ""]

    @classmethod
    def empty(cls, capacity: int, dim: int) -> "Archive":
        return cls(Population.empty(capacity, dim), jnp.int32(0))

    def add(self, rows: Population, box: Box) -> "Archive":
        """Store the rows that have a finite value."""
        capacity, n = len(self.stored.values), len(rows.values)
        if n > capacity:
            raise ValueError(f"an archive of {capacity} cannot take {n} rows at once")

        def thin(archive: Archive) -> Archive:
            unit = Population(box.to_unit(archive.stored.points), archive.stored.values)
            seeds, size, _ = radius_species(unit, _DUPLICATE, capacity - max(n, capacity // 4))
            return Archive(take(archive.stored, seeds).only(indices(capacity) < size), size)

        live, count = pack(rows.values < jnp.inf)
        stored, size = when(self.size + count > capacity, thin, self)
        slots = jnp.where(indices(n) < count, size + indices(n), capacity)
        return Archive(stored.write(slots, take(rows, live)), size + count)
