"""Socha and Dorigo, "Ant colony optimization for continuous domains"."""

from typing import Any

import jax
import jax.numpy as jnp

from mmjax.algorithms.population import PopulationAlgorithm
from mmjax.core.algorithm import Population, Stage, Task
from mmjax.core.arrays import indices, join
from mmjax.core.rng import normal, uniform
from mmjax.core.settings import rate
from mmjax.niching.clustering import Niches
from mmjax.niching.replacement import keep_best
from mmjax.operators.ants import mean_distance, rank_weights


class ACOR(PopulationAlgorithm):
    """ACO_R, which seeks one optimum, as the AM-ACO paper describes it.

    There are as many ants as archive members, and an ant picks a guide for each axis afresh.

    Settings:
        sigma: σ (q in the original); smaller values prefer the best guides more.
        xi: ξ, the width of the sampling.
    """

    sigma: float = rate(1e-4, least=1e-9)
    xi: float = rate(0.85)

    def settle(self, state: Population, batch: Population, task: Task) -> Population:
        return keep_best(batch, self.population)

    def generation(self) -> tuple[Stage, ...]:
        return (Stage(self._construct, self._update),)

    def _construct(self, archive: Population, task: Task) -> Any:
        guide_key, noise_key = jax.random.split(task.key)
        n, points = self.population, archive.points
        wheel = jnp.cumsum(rank_weights(indices(n), n, self.sigma))
        guide = jnp.searchsorted(wheel, uniform(guide_key, points.shape) * wheel[-1], side="right")
        spread = self.xi * mean_distance(points, points, Niches.of_size(n, n))
        mean, deviation = (jnp.take_along_axis(a, guide, 0, mode="clip") for a in (points, spread))
        return archive, mean + deviation * normal(noise_key, points.shape), True

    def _update(self, archive: Population, ants: Population, task: Task) -> Population:
        return keep_best(join(archive, ants), self.population)
