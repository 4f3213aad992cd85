"""Preuss, "Multimodal optimization by means of evolutionary algorithms"."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mmjax.core import arrays
from mmjax.core.algorithm import Algorithm, Population, Stage, Task
from mmjax.core.arrays import choose, indices, join, put, take, when
from mmjax.core.box import Box
from mmjax.core.platform import TILE
from mmjax.core.rng import normal
from mmjax.core.settings import rate, size
from mmjax.core.shapes import Array, Bool, Float, Int
from mmjax.niching.archive import Archive
from mmjax.niching.basins import basin_seeds
from mmjax.niching.replacement import replace_parents
from mmjax.operators.cma import Strategy, default_offspring


class Search(NamedTuple):
    """One CMA-ES, in the unit cube and its mirror images."""

    running: Bool[Array, ""]
    strategy: Strategy
    best: Population
    """In the problem's units."""
    last: Float[Array, ""]
    """The best value of the generation before."""
    stalled: Int[Array, ""]
    """The generations since `best` changed."""


class State(NamedTuple):
    waiting: Population
    """The last sample, emptied but for the seeds whose searches have not started."""
    searches: Search
    """Like the next two, with a leading axis of slots."""
    noise: Float[Array, "slots k d"]
    steps: Float[Array, "slots k d"]
    archive: Archive


def _reflect(unit: Float[Array, "... d"], box: Box) -> Float[Array, "... d"]:
    """Into the unit cube, where clipping would make plateaus. The driver wraps periodic axes."""
    folded = jnp.abs(unit - 2 * jnp.floor(unit / 2 + 0.5))
    return jnp.where(np.array(box.periodic), unit, folded)


class NEA2Plus(Algorithm):
    """NEA2+: cluster a sample by nearest-better, run CMA-ES from each cluster's best, and restart.

    The entry's settings are not published; these are ours. The sample is uniform, and the best
    clusters start first. As many searches as fill 32 evaluations run side by side, each on its own.
    One stops when its values are level, its steps vanish, or its best has stood for 50 + 5 D
    generations. The best point of every search is reported.

    Settings:
        samples: S, the points of a sample.
        offspring: λ, of each search; None for 4 + ⌊3 ln D⌋.
        phi: φ, the multiple of the mean length beyond which an edge is cut.
        sigma: the mean first step size, as a share of the box. Each search draws its own, with a
            deviation of half that, and at least half that.
        tol: the spread of two generations' values below which they are level.
        capacity: how many results are kept.
    """

    samples: int = size(400, least=2)
    offspring: int | None = size(None, least=4, most=1000)
    phi: float = rate(2.0)
    sigma: float = rate(0.05, least=1e-9, most=1)
    tol: float = rate(1e-6)
    capacity: int = size(1024, least=16)

    def init(self, task: Task) -> State:
        dim = task.box.dim
        k = self.offspring or default_offspring(dim)
        slots, archive = max(1, TILE // k), Archive.empty(self.capacity, dim)
        idle = jax.vmap(lambda seed: self._search(seed, 1.0, task))(Population.empty(slots, dim))
        noise = jnp.zeros((slots, k, dim))
        return State(Population.empty(self.samples, dim), idle, noise, noise, archive)

    def generation(self) -> tuple[Stage, ...]:
        def out_of_seeds(state: State) -> Array:  # or a slot would have taken one
            return ~state.searches.running.all()

        return (
            Stage(self._scatter, self._cluster, repeat=out_of_seeds),
            Stage(self._sample, self._adapt, repeat=8),
        )

    def solutions(self, state: State, task: Task) -> Population:
        return join(state.archive.stored, state.searches.best.only(state.searches.running))

    def _search(self, seed: Population, sigma: Any, task: Task) -> Search:
        strategy = Strategy.around(task.box.to_unit(seed.points), sigma)
        return Search(seed.values < jnp.inf, strategy, seed, seed.values, jnp.int32(0))

    def _launch(self, state: State, task: Task) -> State:
        """Give the best seeds that wait to the idle slots."""
        slots = len(state.noise)
        sigmas = self.sigma * jnp.maximum(1 + normal(task.key, (slots,)) / 2, 0.5)

        def fill(slot: Array, carry: tuple[Array, Search]) -> tuple[Array, Search]:
            values, searches = carry
            row, old = arrays.index_of_least(values), take(searches, slot)
            seed = take(Population(state.waiting.points, values), row)
            search = choose(old.running, old, self._search(seed, take(sigmas, slot), task))
            left = jnp.where(old.running, seed.values, jnp.inf)
            return put(values, row, left), put(searches, slot, search)

        values, searches = lax.fori_loop(0, slots, fill, (state.waiting.values, state.searches))
        return state._replace(waiting=state.waiting._replace(values=values), searches=searches)

    def _scatter(self, state: State, task: Task) -> Any:
        return state, task.box.sample(task.key, self.samples), True

    def _cluster(self, state: State, sample: Population, task: Task) -> State:
        unit = Population(task.box.to_unit(sample.points), sample.values)
        seeds = basin_seeds(unit, self.phi, task.box.periodic)
        return self._launch(state._replace(waiting=sample.only(seeds)), task)

    def _sample(self, state: State, task: Task) -> Any:
        strategy, noise = state.searches.strategy, normal(task.key, state.noise.shape)
        steps = jax.vmap(Strategy.steps)(strategy, noise)
        unit = strategy.mean[:, None] + strategy.sigma[:, None, None] * steps
        points = task.box.from_unit(_reflect(unit, task.box)).reshape(-1, task.box.dim)
        wanted = jnp.repeat(state.searches.running, noise.shape[1])
        return state._replace(noise=noise, steps=steps), points, wanted

    def _advance(self, search: Search, noise: Array, steps: Array, brood: Population) -> Search:
        strategy, dim = search.strategy.adapt(noise, steps, brood.values), noise.shape[1]
        top = take(brood, arrays.index_of_least(brood.values))
        stalled = jnp.where(top.values < search.best.values, 0, search.stalled + 1)
        spread = jnp.maximum(brood.values.max(), search.last) - jnp.minimum(top.values, search.last)
        reach = strategy.sigma * jnp.sqrt(strategy.covariance[indices(dim), indices(dim)].max())
        moving = (reach > jnp.finfo(reach.dtype).eps) & (reach < 10)
        running = moving & ~(spread < self.tol) & (stalled < 50 + 5 * dim)
        return Search(running, strategy, replace_parents(search.best, top), top.values, stalled)

    def _adapt(self, state: State, batch: Population, task: Task) -> State:
        broods = jax.tree.map(lambda a: a.reshape(*state.noise.shape[:2], *a.shape[1:]), batch)
        before = state.searches
        after = jax.vmap(self._advance)(before, state.noise, state.steps, broods)
        ended = before.running & ~after.running

        def retire(state: State) -> State:
            archive = state.archive.add(state.searches.best.only(ended), task.box)
            return self._launch(state._replace(archive=archive), task)

        state = state._replace(searches=choose(before.running, after, before))
        return when(ended.any(), retire, state)
