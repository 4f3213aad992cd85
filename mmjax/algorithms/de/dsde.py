"""Wang et al., "Dual-strategy differential evolution with affinity propagation clustering for
multimodal optimization problems"."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mmjax.algorithms.de.base import DifferentialEvolution
from mmjax.core import arrays
from mmjax.core.algorithm import Population, Stage, Task
from mmjax.core.arrays import choose, indices, join, take
from mmjax.core.platform import native
from mmjax.core.rng import uniform
from mmjax.core.settings import choice, rate, size, size_range
from mmjax.core.shapes import Array, Bool, Float, Int
from mmjax.niching.affinity import dsde_affinity_propagation
from mmjax.niching.archive import Archive
from mmjax.niching.clustering import draw_niche_size, speciation
from mmjax.niching.queues import queue_selection
from mmjax.niching.replacement import replace_nearest
from mmjax.niching.scale import magnified
from mmjax.operators.differential import binomial_crossover, mutate, niche_donors


class State(NamedTuple):
    population: Population
    stalled: Int[Array, " n"]
    """The generations for which each member has not improved."""
    niche_size: Int[Array, ""]
    retiring: Bool[Array, " n"]
    archive: Archive


@native
def retirees(
    columns: Float[Array, "d n"], values: Float[Array, " n"], stagnant: Bool[Array, " n"], m: Array
) -> Bool[Array, " n"]:
    """Each stagnant member in turn, and the worse of its m nearest, of those still there."""
    n = len(values)

    def retire(gone: Array) -> Array:
        i = arrays.first_true(stagnant & ~gone)
        gone |= indices(n) == i
        keys = arrays.sort_keys(arrays.squared_distances(columns, arrays.column(columns, i)))
        keys = jnp.where(gone, arrays.NO_KEY - 1, keys)
        count = jnp.minimum(m, (~gone).sum(dtype=jnp.int32))
        floor = lax.fori_loop(
            0, count, lambda _, low: arrays.next_key(keys, low) + 1, jnp.uint32(0)
        )
        return gone | ((keys < floor) & (values > take(values, i)))

    return lax.while_loop(lambda gone: (stagnant & ~gone).any(), retire, jnp.zeros(n, bool))


class DSDE(DifferentialEvolution):
    """In each species the better half exploits and the worse half explores; affinity propagation
    decides who survives, and stagnant members retire to an archive.

    A child that does not beat its parent inherits the parent's stagnation count.

    Settings:
        niche_size: M, or the range from which it is drawn in each generation.
        strategy: "dual", or "lbest" or "rand" for every member.
        stagnation: T, the generations without gain after which a member retires.
    """

    population: int = size(100, least=4, most=2000)
    niche_size: Any = size_range((4, 20), least=4)
    strategy: str = choice("dual", "lbest", "rand")
    stagnation: float = rate(40, least=1)

    def check(self) -> None:
        self.require(self.niche_size[1], f"niche_size {self.niche_size[1]}")

    def init(self, task: Task) -> State:
        n = self.population
        archive = Archive.empty(max(1024, 4 * n), task.box.dim)
        return State(
            super().init(task), jnp.zeros(n, jnp.int32), jnp.int32(0), jnp.zeros(n, bool), archive
        )

    def generation(self) -> tuple[Stage, ...]:
        return (
            Stage(self._breed, self._select),
            Stage(self._scatter, self._retire, repeat=lambda state: state.retiring.any()),
        )

    def solutions(self, state: State, task: Task) -> Population:
        return join(state.population, state.archive.stored)

    def _breed(self, state: State, task: Task) -> Any:
        size_key, donor_key, pull_key, cross_key = jax.random.split(task.key, 4)
        niche_size = draw_niche_size(size_key, self.niche_size)
        order, niches = speciation(state.population, niche_size, True, self.niche_size[1])
        order = take(order, niches.best_first(take(state.population.values, order)))
        population, stalled = take((state.population, state.stalled), order)
        x = population.points
        a, b, c = x[niche_donors(donor_key, 3, niches)]
        lbest = binomial_crossover(
            cross_key, x, mutate(x[niches.first], a, b, self.scale), self.crossover
        )
        to_rand = mutate(mutate(x, a, x, uniform(pull_key, (len(x),))), b, c, self.scale)
        exploiters = niches.count * {"dual": 1, "lbest": 2, "rand": 0}[self.strategy] // 2
        state = state._replace(population=population, stalled=stalled, niche_size=niche_size)
        return state, choose(niches.place < exploiters, lbest, to_rand), True

    def _survive(self, state: State, children: Population, task: Task) -> tuple[Population, Array]:
        stalled = state.stalled + 1
        inherited = jnp.where(children.values < state.population.values, 0, stalled)
        union, stalled = join((state.population, stalled), (children, inherited))
        labels = dsde_affinity_propagation(union.points).exemplar
        return take(
            (union, stalled), queue_selection(task.key, union.values, labels, self.population)
        )

    def _select(self, state: State, children: Population, task: Task) -> State:
        population, stalled = self._survive(state, children, task)
        stagnant = stalled >= self.stagnation
        retiring = retirees(
            magnified(population.points), population.values, stagnant, state.niche_size
        )
        return state._replace(population=population, stalled=stalled, retiring=retiring)

    def _scatter(self, state: State, task: Task) -> Any:
        return state, task.box.sample(task.key, self.population), state.retiring

    def _retire(self, state: State, fresh: Population, task: Task) -> State:
        return state._replace(
            population=choose(state.retiring, fresh, state.population),
            stalled=jnp.where(state.retiring, 0, state.stalled),
            retiring=jnp.zeros_like(state.retiring),
            archive=state.archive.add(state.population.only(state.retiring), task.box),
        )


class DSDEC(DSDE):
    """DSDE-C, for higher dimensions: each child competes with its nearest member instead."""

    population: int = size(100, least=4)
    stagnation: float = rate(80, least=1)

    def _survive(self, state: State, children: Population, task: Task) -> tuple[Population, Array]:
        population, replaced, _ = replace_nearest(state.population, children)
        return population, jnp.where(replaced, 0, state.stalled + 1)
