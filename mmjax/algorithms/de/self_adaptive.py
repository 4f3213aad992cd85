"""Gao, Yen and Liu, "A cluster-based differential evolution with self-adaptive strategy for
multimodal optimization"."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from mmjax.algorithms.population import PopulationAlgorithm
from mmjax.core.algorithm import Population, Stage, Task
from mmjax.core.arrays import take
from mmjax.core.rng import normal
from mmjax.core.settings import rate, size
from mmjax.core.shapes import Array, Float
from mmjax.niching.clustering import Niches, cluster
from mmjax.niching.replacement import replace_nearest
from mmjax.operators.differential import binomial_crossover, mutate, niche_donors


class State(NamedTuple):
    population: Population
    niches: Niches
    mean_rate: Float[Array, ""]
    rates: Float[Array, " n"]


class SelfAdaptiveDE(PopulationAlgorithm):
    """DE/rand/1/bin inside clusters, with F from fitness differences and CR from past successes.

    Our choices: F is the two donors' gap in fitness over their cluster's range, signed so that the
    step leads uphill in fitness, and 0.5 where the range is 0 or not finite. CR is drawn around the
    mean of the last generation's successful rates with deviation 0.1, and clipped to [0, 1].
    Members left over join the last cluster.

    Settings:
        niche_size: the size of a cluster.
        crossover: the first mean of CR.
    """

    clustering: ClassVar[str]
    niche_size: int = size(5, least=4)
    crossover: float = rate(0.5, most=1)

    def check(self) -> None:
        self.require(self.niche_size, f"niche_size {self.niche_size}")

    def init(self, task: Task) -> State:
        n = self.population
        return State(
            super().init(task),
            Niches.of_size(n, n),
            jnp.asarray(self.crossover, float),
            jnp.zeros(n),
        )

    def generation(self) -> tuple[Stage, ...]:
        return (Stage(self._breed, self._replace),)

    def _breed(self, state: State, task: Task) -> Any:
        reference_key, donor_key, rate_key, cross_key = jax.random.split(task.key, 4)
        reference = task.box.sample(reference_key, 1)[0]
        order, niches = cluster(self.clustering, state.population, reference, self.niche_size, True)
        population = take(state.population, order)
        points, values = population = take(population, niches.best_first(population.values))
        base, plus, minus = niche_donors(donor_key, 3, niches)
        span = values[niches.first + niches.count - 1] - values[niches.first]
        scale = jnp.where((span > 0) & (span < jnp.inf), (values[minus] - values[plus]) / span, 0.5)
        rates = jnp.clip(state.mean_rate + 0.1 * normal(rate_key, values.shape), 0, 1)
        mutants = mutate(points[base], points[plus], points[minus], scale)
        children = binomial_crossover(cross_key, points, mutants, rates)
        return State(population, niches, state.mean_rate, rates), children, True

    def _replace(self, state: State, children: Population, task: Task) -> State:
        within = state.niches if self.clustering == "speciation" else None
        population, _, won = replace_nearest(
            state.population, children, within, 2 * self.niche_size
        )
        mean_rate = jnp.where(won.any(), state.rates.mean(where=won), state.mean_rate)
        return state._replace(population=population, mean_rate=mean_rate)


class SelfCCDE(SelfAdaptiveDE):
    """Self-CCDE: crowds, and a child competes with its nearest member in the whole population."""

    clustering = "crowding"


class SelfCSDE(SelfAdaptiveDE):
    """Self-CSDE: species, and (our choice) a child competes with the nearest in its own."""

    clustering = "speciation"
