"""Li, "Efficient differential evolution using speciation for multimodal function optimization"."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mmjax.algorithms.de.base import DifferentialEvolution
from mmjax.core.algorithm import Population, Stage, Task
from mmjax.core.arrays import choose, indices, join, take
from mmjax.core.rng import normal, uniform
from mmjax.core.settings import rate, size
from mmjax.core.shapes import Array, Bool, Float, Int
from mmjax.niching.clustering import Niches, group
from mmjax.niching.neighbours import radius_species
from mmjax.niching.replacement import keep_best, replace_parents
from mmjax.niching.scale import magnification
from mmjax.operators.differential import rand_one_bin


class State(NamedTuple):
    population: Population
    labels: Int[Array, " twice"]
    members: Population
    """The population and the points that fill its species, grouped by species."""
    niches: Niches
    children: Population
    redundant: Bool[Array, " twice"]


class SDE(DifferentialEvolution):
    """Species-based DE: species form within a radius, and small ones are filled with random points.

    Our choices: at most a population's worth of points fills species in a generation, the best
    species first; a species of fewer than four does not breed; a child competes with its parent;
    then the best survive. The radius is a setting, as a solver may not see the scoring radius.

    Settings:
        radius: r, as a share of the box's diagonal.
        species_size: m, the size to which a species is filled.
    """

    radius: float = rate(0.05)
    species_size: int = size(10, least=4)

    def check(self) -> None:
        self.require(self.species_size, f"species_size {self.species_size}")

    def init(self, task: Task) -> State:
        n = 2 * self.population
        empty = Population.empty(n, task.box.dim)
        return State(
            super().init(task), indices(n), empty, Niches.of_size(n, n), empty, jnp.zeros(n, bool)
        )

    def generation(self) -> tuple[Stage, ...]:
        return (
            Stage(self._fill, self._gather),
            Stage(self._breed, self._compare),
            Stage(self._redraw, self._select),
        )

    def _radius(self, task: Task) -> Float[Array, ""]:
        zoom = magnification(task.box.width)
        return self.radius * jnp.linalg.norm(task.box.width * zoom) / zoom

    def _near(self, seeds: Float[Array, "n d"], task: Task) -> Float[Array, "n d"]:
        """Uniform points within the radius of `seeds`."""
        way_key, length_key = jax.random.split(task.key)
        way = normal(way_key, seeds.shape)
        length = self._radius(task) * uniform(length_key, (len(seeds), 1)) ** (1 / task.box.dim)
        return seeds + length * way / jnp.linalg.norm(way, axis=1, keepdims=True)

    def _fill(self, state: State, task: Task) -> Any:
        n = self.population
        seeds, count, label = radius_species(state.population, self._radius(task))
        sizes = jnp.zeros(n, jnp.int32).at[label].add(1, mode="drop")
        lacking = jnp.where(indices(n) < count, jnp.maximum(self.species_size - sizes, 0), 0)
        owner = jnp.searchsorted(jnp.cumsum(lacking), indices(n), side="right")
        fillers = self._near(state.population.points[seeds[jnp.minimum(owner, n - 1)]], task)
        # With no finite member there is no species, and the search starts afresh.
        fillers = jnp.where(count > 0, fillers, task.box.sample(task.key, n))
        return state._replace(labels=join(label, owner)), fillers, (owner < n) | (count == 0)

    def _gather(self, state: State, fillers: Population, task: Task) -> State:
        members = join(state.population, fillers)
        order, niches = group(state.labels, members.values)
        return state._replace(
            labels=state.labels[order], members=take(members, order), niches=niches
        )

    def _breed(self, state: State, task: Task) -> Any:
        children = rand_one_bin(
            task.key, state.members.points, state.niches, self.scale, self.crossover
        )
        return state, children, (state.labels < self.population) & (state.niches.count >= 4)

    def _compare(self, state: State, children: Population, task: Task) -> State:
        seed = state.members.values[state.niches.first]
        return state._replace(
            children=children, redundant=(children.values == seed) & (seed < jnp.inf)
        )

    def _redraw(self, state: State, task: Task) -> Any:
        return state, self._near(state.members.points[state.niches.first], task), state.redundant

    def _select(self, state: State, redrawn: Population, task: Task) -> State:
        members = replace_parents(state.members, choose(state.redundant, redrawn, state.children))
        return state._replace(population=keep_best(members, self.population))
