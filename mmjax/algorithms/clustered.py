"""The generation that the multimodal EDAs and ant colonies share."""

import abc
from typing import Any, ClassVar, NamedTuple

import jax

from mmjax.algorithms.population import PopulationAlgorithm
from mmjax.core.algorithm import Population, Stage, Task
from mmjax.core.arrays import take
from mmjax.core.settings import rate, size, size_range
from mmjax.core.shapes import Array, Float, PRNGKeyArray
from mmjax.niching.clustering import Niches, cluster, draw_niche_size
from mmjax.niching.replacement import replace_nearest
from mmjax.operators.local_search import LocalSearch


class State(NamedTuple):
    population: Population
    niches: Niches
    search: LocalSearch


class ClusteredAlgorithm(PopulationAlgorithm):
    """Cluster, breed in each niche, replace nearest neighbours, then search around the seeds.

    Settings:
        niche_size: M, or the range from which it is drawn in each generation.
        local_samples: N, the trials of the local search per seed; 0 switches it off.
        local_sigma: the local search's standard deviation, in the problem's units.
    """

    clustering: ClassVar[str]
    niche_size: Any = size_range((2, 10))
    local_samples: int = size(0, least=0)
    local_sigma: float = rate(1e-4)

    @abc.abstractmethod
    def breed(
        self, key: PRNGKeyArray, population: Population, niches: Niches
    ) -> Float[Array, "n d"]:
        """One child per row, from that row's niche."""

    def check(self) -> None:
        self.require(self.niche_size[1], f"niche_size {self.niche_size[1]}")

    def init(self, task: Task) -> State:
        n, dim = self.population, task.box.dim
        most_niches = -(-n // self.niche_size[0]) if self.local_samples else 0
        return State(super().init(task), Niches.of_size(n, n), LocalSearch.idle(most_niches, dim))

    def generation(self) -> tuple[Stage, ...]:
        return (
            Stage(self._propose_children, self._replace),
            Stage(self._propose_trials, self._improve, repeat=self.local_samples),
        )

    def solutions(self, state: State, task: Task) -> Population:
        return state.search.merge(state.population) if self.local_samples else state.population

    def _propose_children(self, state: State, task: Task) -> Any:
        size_key, reference_key, breed_key = jax.random.split(task.key, 3)
        population = self.solutions(state, task)
        reference = task.box.sample(reference_key, 1)[0]
        niche_size = draw_niche_size(size_key, self.niche_size)
        order, niches = cluster(
            self.clustering, population, reference, niche_size, largest=self.niche_size[1]
        )
        population = take(population, order)
        state = State(population, niches, LocalSearch.idle(*state.search.seeds.points.shape))
        return state, self.breed(breed_key, population, niches), True

    def _replace(self, state: State, children: Population, task: Task) -> State:
        largest = self.niche_size[1]
        within = state.niches if self.clustering == "speciation" else None
        population, _, _ = replace_nearest(state.population, children, within, largest)
        search = state.search
        if self.local_samples:
            search = LocalSearch.start(
                task.key, population, state.niches, len(search.rows), largest
            )
        return State(population, state.niches, search)

    def _propose_trials(self, state: State, task: Task) -> Any:
        return state, state.search.sample(task.key, self.local_sigma), state.search.active

    def _improve(self, state: State, trials: Population, task: Task) -> State:
        return state._replace(search=state.search.improve(trials))
