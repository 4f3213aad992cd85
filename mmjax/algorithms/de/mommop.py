"""Wang, Li, Yen and Song, "MOMMOP: multiobjective optimization for locating multiple optimal
solutions of multimodal optimization problems"."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from mmjax.algorithms.de.base import DifferentialEvolution
from mmjax.core.algorithm import Population, Stage, Task
from mmjax.core.arrays import join, take
from mmjax.core.settings import rate
from mmjax.core.shapes import Array, Float
from mmjax.niching.clustering import Niches
from mmjax.niching.fronts import front_selection, fronts
from mmjax.niching.replacement import keep_best
from mmjax.operators.differential import rand_one_bin


class State(NamedTuple):
    population: Population
    worst: Float[Array, ""]
    """The worst finite value met."""


class MOMMOP(DifferentialEvolution):
    """MOMMOP: DE/rand/1/bin, and nondominated sorting of parents and children together.

    Each coordinate x of the unit cube gives two objectives, x + η g and 1 - x + η g, where g is the
    value, scaled from the best met to the worst. No optimum dominates another of equal value. As
    η grows, good points dominate worse ones from ever farther away.

    We had neither the paper's text nor its code. The rule of dominance is from notes on a lecture
    about it; F, CR and η's schedule are from memory. Our choices: of the front that does not fit,
    those stay that are farthest from a better member of it, and failed points rank last.

    Settings, beside those of `DifferentialEvolution`:
        pressure: η is this times D times the cube of the share of the budget that is spent.
        radius: the Euclidean distance, in the unit cube, within which the better point dominates.
    """

    crossover: float = rate(0.7, most=1)
    pressure: float = rate(40.0)
    radius: float = rate(0.01)

    def init(self, task: Task) -> State:
        return State(super().init(task), jnp.array(-jnp.inf, float))

    def generation(self) -> tuple[Stage, ...]:
        return (Stage(self._breed, self._select),)

    def _breed(self, state: State, task: Task) -> Any:
        everyone, parents = Niches.of_size(self.population, self.population), state.population
        children = rand_one_bin(task.key, parents.points, everyone, self.scale, self.crossover)
        return state, children, True

    def _select(self, state: State, children: Population, task: Task) -> State:
        pool = keep_best(join(state.population, children), 2 * self.population)
        unit, failed, best = task.box.to_unit(pool.points), pool.values == jnp.inf, pool.values[0]
        worst = jnp.where(failed, state.worst, jnp.maximum(pool.values, state.worst)).max()
        eta = self.pressure * task.box.dim * task.progress**3
        heights = eta * ((pool.values - best) / jnp.where(worst > best, worst - best, 1))
        front = jnp.where(failed, len(unit) - 1, fronts(unit, pool.values, heights, self.radius))
        return State(take(pool, front_selection(unit, front, self.population)), worst)
