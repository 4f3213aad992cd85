"""Thomsen, "Multimodal optimization using crowding-based differential evolution"."""

from typing import Any

from mmjax.algorithms.de.base import DifferentialEvolution
from mmjax.core.algorithm import Population, Stage, Task
from mmjax.niching.clustering import Niches
from mmjax.niching.replacement import replace_nearest
from mmjax.operators.differential import rand_one_bin


class CDE(DifferentialEvolution):
    """Crowding DE: DE/rand/1/bin, and each child competes with its nearest member.

    Our choices: the crowd is the whole population, F is 0.5 and CR is 0.9.
    """

    def generation(self) -> tuple[Stage, ...]:
        return (Stage(self._breed, self._replace),)

    def _breed(self, population: Population, task: Task) -> Any:
        everyone = Niches.of_size(self.population, self.population)
        children = rand_one_bin(task.key, population.points, everyone, self.scale, self.crossover)
        return population, children, True

    def _replace(self, population: Population, children: Population, task: Task) -> Population:
        return replace_nearest(population, children)[0]
