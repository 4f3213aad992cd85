"""Qu, Suganthan and Das, "A distance-based locally informed particle swarm model for multimodal
optimization"."""

from typing import Any

import jax.numpy as jnp

from mmjax.algorithms.pso.swarm import State, Swarm
from mmjax.core.algorithm import Task
from mmjax.core.arrays import indices, total
from mmjax.core.rng import uniform
from mmjax.core.settings import size_range
from mmjax.core.shapes import Array, Float
from mmjax.niching.neighbours import nearest_neighbours


class LIPS(Swarm):
    """Each particle is pulled to the n personal bests that are nearest its own.

    Our choices, beside those of `Swarm`: its own best is one of the n, and n rises in equal shares
    of the budget.

    Settings:
        neighbours: the range of n.
    """

    neighbours: Any = size_range((2, 5), least=2)

    def check(self) -> None:
        self.require(self.neighbours[1], f"{self.neighbours[1]} neighbours")

    def pull(self, state: State, task: Task) -> Float[Array, "n d"]:
        (fewest, most), bests = self.neighbours, state.population.points
        n = jnp.minimum(fewest + ((most - fewest + 1) * task.progress).astype(jnp.int32), most)
        informers = jnp.concatenate(
            [bests[None], bests[nearest_neighbours(bests, most - 1, n - 1).T]]
        )
        weights = uniform(task.key, informers.shape) * self.acceleration / n.astype(float)
        weights = jnp.where(indices(most)[:, None, None] < n, weights, 0)
        return total(weights * (informers - state.position))
