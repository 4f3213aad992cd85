"""Huang and Jiang, "Multimodal estimation of distribution algorithm based on cooperative clustering
strategy"."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from mmjax.core.algorithm import Algorithm, Population, Stage, Task
from mmjax.core.arrays import choose, indices, join, take, when
from mmjax.core.rng import normal
from mmjax.core.settings import rate, share, size
from mmjax.core.shapes import Array, Bool, Float, Int
from mmjax.niching.archive import Archive
from mmjax.niching.clustering import Niches, group
from mmjax.niching.dsts import dsts
from mmjax.niching.replacement import keep_best
from mmjax.niching.scale import magnification

_PATIENCE = 10  # generations


class State(NamedTuple):
    """Arrays are per row of the population, which is grouped by cluster, best first."""

    population: Population
    niches: Niches
    stride: Float[Array, "n d"]
    """How the cluster's best moved in the last generation."""
    stalled: Int[Array, " n"]
    archive: Archive

    @property
    def active(self) -> Bool[Array, " n"]:
        return self.stalled < _PATIENCE

    @property
    def seeds(self) -> Population:
        return self.population.only(self.niches.place == 0)


class CMEDA(Algorithm):
    """Cluster the better part of a uniform sample by DS-TS, and evolve the clusters side by side.

    The paper gives no formula for the rest, so these are our choices. Clusters share the population
    in proportion to their size. Each samples a univariate Gaussian of its better members and keeps
    its best. The mean is shifted along the best member's last move by `shift` times the length of
    the deviation vector. A cluster stops once its best has not gained `tol` for ten generations.
    When all have stopped, their bests are archived as the optima and the search restarts.

    Settings:
        selection: the share selected from the sample and from each cluster.
        alpha: the threshold factor of DS-TS.
    """

    population: int = size(100, least=4)
    selection: float = share(0.35)
    alpha: float = rate(0.8, most=1)
    shift: float = rate(1.0)
    tol: float = rate(1e-8)

    def init(self, task: Task) -> State:
        n, dim = self.population, task.box.dim
        stopped = jnp.full(n, _PATIENCE, jnp.int32)
        archive = Archive.empty(max(512, 2 * n), dim)
        return State(
            Population.empty(n, dim), Niches.of_size(n, n), jnp.zeros((n, dim)), stopped, archive
        )

    def generation(self) -> tuple[Stage, ...]:
        return (
            Stage(self._scatter, self._cluster, repeat=lambda state: ~state.active.any()),
            Stage(self._sample, self._select),
        )

    def solutions(self, state: State, task: Task) -> Population:
        return join(state.archive.stored, state.seeds.only(state.active.any()))

    def _scatter(self, state: State, task: Task) -> Any:
        return state, task.box.sample(task.key, self.population), True

    def _cluster(self, state: State, batch: Population, task: Task) -> State:
        n = self.population
        chosen = keep_best(batch, max(2, int(self.selection * n + 1e-9)))
        centre = dsts(chosen, self.alpha, nearest_centre=True).centre
        # Each chosen point brings empty rows with it, which its cluster then fills.
        source = indices(n) % len(centre)
        population = take(chosen, source).only(indices(n) < len(centre))
        order, niches = group(take(centre, source), population.values)
        zero = jnp.zeros_like
        return State(
            take(population, order), niches, zero(state.stride), zero(state.stalled), state.archive
        )

    def _sample(self, state: State, task: Task) -> Any:
        niches, zoom = state.niches, magnification(state.population.points, state.stride)
        points, stride = state.population.points * zoom, state.stride * zoom
        chosen = (niches.place < 2) | (niches.place + 1 <= self.selection * niches.count)
        weight = chosen[:, None].astype(points.dtype)
        weight /= niches.sum(weight)
        mean = niches.sum(weight * points)
        deviation = jnp.sqrt(niches.sum(weight * jnp.square(points - mean)))
        length, spread = (jnp.linalg.norm(a, axis=1, keepdims=True) for a in (stride, deviation))
        mean += self.shift * spread * (stride / jnp.where(length > 0, length, 1))
        children = (mean + deviation * normal(task.key, points.shape)) / zoom
        return state, children, state.active & (niches.place > 0)

    def _select(self, state: State, children: Population, task: Task) -> State:
        niches = state.niches
        population = choose(state.active & (niches.place > 0), children, state.population)
        population = take(population, group(niches.label, population.values)[0])
        before, after = take(state.population, niches.first), take(population, niches.first)
        stalled = jnp.where(after.values < before.values - self.tol, 0, state.stalled + 1)
        after_all = State(population, niches, after.points - before.points, stalled, state.archive)
        finished = state.active.any() & ~after_all.active.any()
        archive = when(
            finished, lambda archive: archive.add(after_all.seeds, task.box), state.archive
        )
        return after_all._replace(archive=archive)
