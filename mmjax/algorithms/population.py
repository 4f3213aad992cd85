"""What the algorithms with one population share."""

from typing import Any

from mmjax.core.algorithm import Algorithm, Population, Stage, Task
from mmjax.core.settings import size


class PopulationAlgorithm(Algorithm):
    """An algorithm that starts from a uniform population and reports its last one.

    The state is the `Population` itself, unless `init` gives a named tuple with a `population`.
    """

    population: int = size(100, least=2)

    def init(self, task: Task) -> Any:
        return Population.empty(self.population, task.box.dim)

    def opening(self) -> tuple[Stage, ...]:
        def scatter(state: Any, task: Task) -> Any:
            return state, task.box.sample(task.key, self.population), True

        return (Stage(scatter, self.settle),)

    def settle(self, state: Any, batch: Population, task: Task) -> Any:
        """The state, given the first population."""
        return batch if isinstance(state, Population) else state._replace(population=batch)

    def solutions(self, state: Any, task: Task) -> Population:
        return state if isinstance(state, Population) else state.population

    def require(self, least: int, purpose: str) -> None:
        """Refuse a population of fewer than `least`."""
        if self.population < least:
            raise ValueError(
                f"{type(self).__name__}: population {self.population} is too small for "
                f"{purpose}; choose a population of at least {least}"
            )
