"""The Gaussian local search around niche seeds.

Yang et al., "Multimodal estimation of distribution algorithms", Algorithm 6.
"""

from typing import NamedTuple

import jax.numpy as jnp

from mmjax.core.algorithm import Population
from mmjax.core.arrays import indices, pack, take
from mmjax.core.rng import normal, uniform
from mmjax.core.shapes import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray
from mmjax.niching.clustering import Niches
from mmjax.niching.replacement import replace_parents


def search_chances(values: Float[Array, " n"], seeds: Bool[Array, " n"]) -> Float[Array, " n"]:
    """Each seed's chance of a search: its fitness, -value, over the best seed's.

    Unless every seed's fitness is positive, all are first raised by the least one's magnitude.
    """
    seeds = seeds & (values < jnp.inf)
    worst = jnp.where(seeds, values, -jnp.inf).max()
    best = jnp.where(seeds, values, jnp.inf).min()
    zero, tiny = jnp.maximum(worst, 0), jnp.where(worst >= 0, 1e-10, 0)
    return jnp.where(seeds, (zero - values + tiny) / (zero - best + tiny), 0)


class LocalSearch(NamedTuple):
    """The seeds under search, packed into the first rows, and the rows that they came from."""

    seeds: Population
    rows: Int[Array, " s"]
    active: Bool[Array, " s"]

    @classmethod
    def idle(cls, capacity: int, dim: int) -> "LocalSearch":
        return cls(Population.empty(capacity, dim), indices(capacity), jnp.zeros(capacity, bool))

    @classmethod
    def start(
        cls,
        key: PRNGKeyArray,
        population: Population,
        niches: Niches,
        capacity: int,
        largest: int | None = None,
    ) -> "LocalSearch":
        """Draw which niches' best members to search. `capacity` bounds the number of niches."""
        chances = search_chances(population.values, niches.rank(population.values, largest) == 0)
        rows, count = pack(uniform(key, chances.shape) < chances)
        return cls(take(population, rows[:capacity]), rows[:capacity], indices(capacity) < count)

    def sample(self, key: PRNGKeyArray, sigma: Float[ArrayLike, ""]) -> Float[Array, "s d"]:
        """One trial near each seed, as improved so far."""
        return self.seeds.points + sigma * normal(key, self.seeds.points.shape)

    def improve(self, trials: Population) -> "LocalSearch":
        """Move each seed to its trial if that is better."""
        return self._replace(seeds=replace_parents(self.seeds, trials))

    def merge(self, population: Population) -> Population:
        """Write the seeds back."""
        rows = jnp.where(self.active, self.rows, len(population.values))
        return population.write(rows, self.seeds)
