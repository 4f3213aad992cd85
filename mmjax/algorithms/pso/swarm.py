"""What the particle swarms share."""

import abc
from typing import Any, NamedTuple

from mmjax.algorithms.population import PopulationAlgorithm
from mmjax.core.algorithm import Population, Stage, Task
from mmjax.core.settings import rate
from mmjax.core.shapes import Array, Float
from mmjax.niching.replacement import replace_parents


class State(NamedTuple):
    population: Population
    """The personal bests, which are what a swarm reports."""
    position: Float[Array, "n d"]
    velocity: Float[Array, "n d"]


class Swarm(PopulationAlgorithm):
    """A constricted swarm (Clerc and Kennedy) whose particles all move at once.

    Our choices: a particle starts with half the way to a random point as its velocity, and its
    velocity is always the step that it really took, so a wall stops it.

    Settings:
        constriction: χ.
        acceleration: φ, the sum of the largest weights of all pulls.
    """

    constriction: float = rate(0.7298, most=1)
    acceleration: float = rate(4.1)

    @abc.abstractmethod
    def pull(self, state: State, task: Task) -> Float[Array, "n d"]:
        """Each particle's acceleration."""

    def init(self, task: Task) -> State:
        empty = super().init(task)
        return State(empty, empty.points, empty.points)

    def settle(self, state: State, batch: Population, task: Task) -> State:
        targets = task.box.sample(task.key, self.population)
        return State(batch, batch.points, (targets - batch.points) / 2)

    def generation(self) -> tuple[Stage, ...]:
        return (Stage(self._fly, self._land),)

    def _fly(self, state: State, task: Task) -> Any:
        velocity = self.constriction * (state.velocity + self.pull(state, task))
        return state, state.position + velocity, True

    def _land(self, state: State, batch: Population, task: Task) -> State:
        box = task.box
        step = box.shortest(box.to_unit(batch.points) - box.to_unit(state.position)) * box.width
        return State(replace_parents(state.population, batch), batch.points, step)
