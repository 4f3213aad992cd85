"""Li, "Niching without niching parameters: particle swarm optimization using a ring topology"."""

from typing import ClassVar

import jax.numpy as jnp

from mmjax.algorithms.pso.swarm import State, Swarm
from mmjax.core.algorithm import Population, Task
from mmjax.core.rng import uniform
from mmjax.core.shapes import Array, Float
from mmjax.niching.replacement import replace_parents


class RingPSO(Swarm):
    """Each particle is pulled to its own best and to the best of its part of a ring."""

    sides: ClassVar[tuple[int, ...]]

    def pull(self, state: State, task: Task) -> Float[Array, "n d"]:
        own = leader = state.population
        for side in self.sides:
            leader = replace_parents(leader, Population(*(jnp.roll(a, -side, 0) for a in own)))
        first, second = self.acceleration / 2 * uniform(task.key, (2, *own.points.shape))
        return first * (own.points - state.position) + second * (leader.points - state.position)


class R2PSO(RingPSO):
    """A ring in which a particle sees its right-hand neighbour. See `Swarm` for our choices."""

    sides = (1,)


class R3PSO(RingPSO):
    """A ring in which a particle sees both neighbours. See `Swarm` for our choices."""

    sides = (1, -1)
