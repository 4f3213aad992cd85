"""EDA², from Liang et al., "Niching an archive-based Gaussian estimation of distribution algorithm
via adaptive clustering"."""

from typing import Any, NamedTuple

from mmjax.algorithms.population import PopulationAlgorithm
from mmjax.core.algorithm import Population, Stage, Task
from mmjax.core.arrays import join
from mmjax.core.settings import share, size
from mmjax.niching.replacement import keep_best
from mmjax.operators.gaussian import SelectionHistory


class State(NamedTuple):
    population: Population
    """Best first."""
    history: SelectionHistory


class EDA2(PopulationAlgorithm):
    """A full Gaussian whose covariance remembers earlier selections. It seeks one optimum.

    Settings:
        selection: τ, the share of the population that is selected (at least two members).
        archive_length: l, the earlier selections that the covariance includes.
    """

    population: int = size(80, least=3)
    selection: float = share(0.35)
    archive_length: int = size(15, least=0, most=100)

    @property
    def selected(self) -> int:
        return max(2, int(self.selection * self.population + 1e-9))

    def init(self, task: Task) -> State:
        history = SelectionHistory.empty(self.archive_length, self.selected, task.box.dim)
        return State(super().init(task), history)

    def settle(self, state: State, batch: Population, task: Task) -> State:
        population = keep_best(batch, self.population)
        selected = Population(*(array[: self.selected] for array in population))
        return State(population, state.history.push(selected))

    def generation(self) -> tuple[Stage, ...]:
        return (Stage(self._sample, self._select),)

    def _sample(self, state: State, task: Task) -> Any:
        return state, state.history.sample(task.key, self.population - 1), True

    def _select(self, state: State, children: Population, task: Task) -> State:
        elite = Population(*(array[:1] for array in state.population))
        return self.settle(state, join(elite, children), task)


class EMNA(EDA2):
    """EMNA_g (Larrañaga and Lozano): the maximum-likelihood Gaussian of the last selection alone.

    Like EDA², it keeps its best member.
    """

    population: int = size(500, least=3)
    archive_length: int = size(0, least=0, most=100)
