"""Epitropakis, Plagianakos and Vrahatis, "Finding multiple global optima exploiting differential
evolution's niching capability"."""

from typing import Any

import jax

from mmjax.algorithms.de.base import DifferentialEvolution
from mmjax.core.algorithm import Population, Stage, Task
from mmjax.niching.clustering import Niches
from mmjax.niching.neighbours import nearest_neighbours
from mmjax.niching.replacement import replace_parents
from mmjax.operators.differential import binomial_crossover, mutate, niche_donors


class DENrand(DifferentialEvolution):
    """DE/nrand/1: the base vector is the parent's nearest neighbour; selection is one to one.

    Our choices: the difference may involve that neighbour, and a tie keeps the parent.
    """

    def generation(self) -> tuple[Stage, ...]:
        return (
            Stage(self._breed, lambda parents, children, _: replace_parents(parents, children)),
        )

    def _breed(self, population: Population, task: Task) -> Any:
        donor_key, cross_key = jax.random.split(task.key)
        n, points = self.population, population.points
        plus, minus = points[niche_donors(donor_key, 2, Niches.of_size(n, n))]
        mutants = mutate(points[nearest_neighbours(points, 1)[:, 0]], plus, minus, self.scale)
        return population, binomial_crossover(cross_key, points, mutants, self.crossover), True
