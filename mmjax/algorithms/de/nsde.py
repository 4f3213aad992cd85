"""Qu, Suganthan and Liang, "Differential evolution with neighborhood mutation for multimodal
optimization": the speciation form."""

from typing import Any

from mmjax.algorithms.de.base import DifferentialEvolution
from mmjax.core.algorithm import Population, Stage, Task
from mmjax.core.arrays import join, take
from mmjax.core.settings import rate, size
from mmjax.niching.clustering import speciation
from mmjax.niching.replacement import keep_best
from mmjax.operators.differential import rand_one_bin


class NSDE(DifferentialEvolution):
    """DE/rand/1/bin inside species of `niche_size`; the best of parents and children survive.

    Our choices: F and CR are NCDE's, members left over join the last species, and a child that
    equals its seed is kept as it is.
    """

    scale: float = rate(0.9)
    crossover: float = rate(0.1, most=1)
    niche_size: int = size(5, least=4)

    def check(self) -> None:
        self.require(self.niche_size, f"niche_size {self.niche_size}")

    def generation(self) -> tuple[Stage, ...]:
        return (Stage(self._breed, self._select),)

    def _breed(self, population: Population, task: Task) -> Any:
        order, niches = speciation(population, self.niche_size, merge_last=True)
        points = take(population.points, order)
        return population, rand_one_bin(task.key, points, niches, self.scale, self.crossover), True

    def _select(self, population: Population, children: Population, task: Task) -> Population:
        return keep_best(join(population, children), self.population)
