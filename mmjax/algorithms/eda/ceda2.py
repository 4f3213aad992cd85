"""Liang et al., "Niching an archive-based Gaussian estimation of distribution algorithm via
adaptive clustering"."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from mmjax.algorithms.eda import eda2
from mmjax.core.algorithm import Algorithm, Population, Stage, Task
from mmjax.core.arrays import first_true, indices, join, pack, put, take, when
from mmjax.core.settings import MAX_POPULATION, rate, share, size
from mmjax.core.shapes import Array, Bool, Float, Int
from mmjax.niching.archive import Archive
from mmjax.niching.dsts import dsts
from mmjax.niching.replacement import keep_best

_WINDOW = 5  # generations over which the median must move


class State(NamedTuple):
    sample: Population
    """The selected part of the last uniform sample, best first."""
    centre: Int[Array, " m"]
    waiting: Bool[Array, " m"]
    """The centres whose clusters have not started."""
    running: Bool[Array, ""]
    search: eda2.State
    medians: Float[Array, " window"]
    age: Int[Array, ""]
    archive: Archive


class CEDA2(Algorithm):
    """C-EDA²: cluster a uniform sample by DS-TS, run EDA² on each cluster in turn, and restart.

    A cluster's first model comes from its best ⌊τp⌋ members. It stops when the absolute change of
    the median over five generations is below `tol`.

    Settings:
        samples: N, the uniform sample; None for 1000 + 10 D², up to 10,000.
        population: p, of each EDA²; None for 4 (D + 1).
        selection: τ, the share selected from the sample and from each population.
        archive_length: l, as in EDA².
        alpha: the threshold factor of DS-TS.
        capacity: how many results are kept.
    """

    samples: int | None = size(None, least=3)
    population: int | None = size(None, least=3)
    selection: float = share(0.35)
    archive_length: int = size(5, least=0, most=100)
    alpha: float = rate(0.8, most=1)
    tol: float = rate(1e-5)
    capacity: int = size(1024, least=4)

    def _inner(self, task: Task) -> eda2.EDA2:
        population = self.population or 4 * (task.box.dim + 1)
        return eda2.EDA2(
            population=population, selection=self.selection, archive_length=self.archive_length
        )

    def _samples(self, task: Task) -> int:
        return self.samples or min(1000 + 10 * task.box.dim**2, MAX_POPULATION)

    def init(self, task: Task) -> State:
        m, dim = max(2, int(self.selection * self._samples(task) + 1e-9)), task.box.dim
        return State(
            Population.empty(m, dim), indices(m), jnp.zeros(m, bool), jnp.bool_(False),
            self._inner(task).init(task), jnp.zeros(_WINDOW), jnp.int32(0),
            Archive.empty(self.capacity, dim),
        )  # fmt: skip

    def generation(self) -> tuple[Stage, ...]:
        return (
            Stage(self._scatter, self._cluster, repeat=lambda state: ~state.running),
            Stage(self._sample, self._select, repeat=16),
        )

    def solutions(self, state: State, task: Task) -> Population:
        return join(state.archive.stored, self._best(state).only(state.running[None]))

    def _best(self, state: State) -> Population:
        return Population(*(array[:1] for array in state.search.population))

    def _scatter(self, state: State, task: Task) -> Any:
        return state, task.box.sample(task.key, self._samples(task)), True

    def _cluster(self, state: State, batch: Population, task: Task) -> State:
        sample = keep_best(batch, len(state.centre))
        centre, is_centre, _, _ = dsts(sample, self.alpha)
        waiting = is_centre & (sample.values < jnp.inf)
        return self._next_cluster(
            state._replace(sample=sample, centre=centre, waiting=waiting), task
        )

    def _next_cluster(self, state: State, task: Task) -> State:
        inner, m = self._inner(task), len(state.centre)
        centre = first_true(state.waiting)
        members, count = pack(state.centre == centre)
        place = indices(inner.population)
        cluster = take(state.sample, take(members, jnp.minimum(place, m - 1))).only(place < count)
        return state._replace(
            waiting=put(state.waiting, jnp.minimum(centre, m - 1), False),
            running=centre < m,
            search=inner.settle(inner.init(task), cluster, task),
            age=jnp.int32(0),
        )

    def _sample(self, state: State, task: Task) -> Any:
        _, points, _ = self._inner(task).generation()[0].propose(state.search, task)
        return state, points, state.running

    def _select(self, state: State, children: Population, task: Task) -> State:
        search = self._inner(task).generation()[0].accept(state.search, children, task)
        median = search.population.values[len(search.population.values) // 2]
        slot = state.age % _WINDOW
        moving = (state.age < _WINDOW) | (jnp.abs(median - take(state.medians, slot)) >= self.tol)
        state = state._replace(
            search=search, medians=put(state.medians, slot, median), age=state.age + 1
        )

        def finish(state: State) -> State:
            archive = state.archive.add(self._best(state), task.box)
            return self._next_cluster(state._replace(archive=archive), task)

        return when(state.running & ~moving, finish, state)
