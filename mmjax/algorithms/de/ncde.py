"""Qu, Suganthan and Liang, "Differential evolution with neighborhood mutation for multimodal
optimization": the crowding form."""

from typing import Any

import jax
import jax.numpy as jnp

from mmjax.algorithms.de.cde import CDE
from mmjax.core.algorithm import Population, Task
from mmjax.core.settings import rate, size_range
from mmjax.niching.neighbours import nearest_neighbours
from mmjax.operators.differential import binomial_crossover, distinct_draws, mutate


class NCDE(CDE):
    """CDE whose donors are among the parent's m nearest members.

    Our choices: m falls linearly with the evaluations spent, and the parent is no donor.

    Settings:
        neighbours: the range of m; None for 5 to 10, or 20 to 50 above 200 members.
    """

    scale: float = rate(0.9)
    crossover: float = rate(0.1, most=1)
    neighbours: Any = size_range(None, least=3)

    def _range(self) -> tuple[int, int]:
        return self.neighbours or ((20, 50) if self.population > 200 else (5, 10))

    def check(self) -> None:
        self.require(self._range()[1] + 1, f"{self._range()[1]} neighbours")

    def _breed(self, population: Population, task: Task) -> Any:
        donor_key, cross_key = jax.random.split(task.key)
        (fewest, most), points = self._range(), population.points
        m = jnp.round(most - (most - fewest) * task.progress).astype(jnp.int32)
        near = nearest_neighbours(points, most, m)
        # The parent stands at place m, just past its neighbours.
        places = distinct_draws(donor_key, 3, m + 1, jnp.full(len(points), m))
        base, plus, minus = points[jnp.take_along_axis(near.T, places, 0)]
        mutants = mutate(base, plus, minus, self.scale)
        return population, binomial_crossover(cross_key, points, mutants, self.crossover), True
