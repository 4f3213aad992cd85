"""Prospector's local search: an elitist CMSA-ES in the unit cube.

Beyer and Sendhoff, "Covariance matrix adaptation revisited: the CMSA evolution strategy". The
elites and the early stop follow Ahrari et al., "Static and dynamic multimodal optimization by
improved covariance matrix self-adaptation evolution strategy with repelling subpopulations".
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from mmjax.algorithms.prospector import quadratic
from mmjax.core.algorithm import Population
from mmjax.core.arrays import best_first, choose, join, matmul, put, take
from mmjax.core.box import Box
from mmjax.operators.gaussian import upper_factor

# A search gives up when what is left to gain is below these shares of its way to the best optimum,
# or to the one that it set out to beat.
_OF_THE_WAY_TO_BEST, _OF_THE_WAY_TO_PARENT = 0.04, 0.08
# A leap multiplies the step size by thrice the fit's error, if that is below the upper limit.
_LEAP_FLOOR, _LEAP_LIMIT = 0.03, 0.7


def offspring(dim: int) -> int:
    """λ, the samples of a generation."""
    return int(7 * math.sqrt(dim))


class Samples(NamedTuple):
    unit: Float[Array, "n d"]
    sigma: Float[Array, " n"]
    score: Float[Array, " n"]
    """What selection minimises: the value, or its repelled form."""


class Goal(NamedTuple):
    """What a search is measured against."""

    ceiling: Float[Array, ""]
    """Optima up to this value are reported, so a search that gets there finishes its work."""
    precision: Float[Array, ""]
    """The gain below which nothing is worth another generation."""


class Search(NamedTuple):
    mean: Float[Array, " d"]
    sigma: Float[Array, ""]
    covariance: Float[Array, "d d"]
    elites: Samples
    point: Float[Array, " d"]
    """The best point met, in the box and exactly as evaluated."""
    value: Float[Array, ""]
    recent: Float[Array, " window"]
    """The best values of the last few generations."""
    spread: Float[Array, ""]
    """What is left to gain, judged by how the values still differ."""
    widest: Float[Array, ""]
    age: Int[Array, ""]
    mark: Float[Array, ""]
    """The value at the last real progress, `idle` generations ago."""
    idle: Int[Array, ""]

    @classmethod
    def start(
        cls, mean: Float[Array, " d"], sigma: Float[Array, ""], point: Array, value: Array
    ) -> "Search":
        dim, zero, inf = len(mean), jnp.int32(0), jnp.asarray(jnp.inf, float)
        kept, window = -(-offspring(dim) // 10), 3 + 5 * dim // offspring(dim)
        elites = Samples(jnp.tile(mean, (kept, 1)), jnp.full(kept, sigma), jnp.full(kept, inf))
        recent = jnp.full(window, -inf)
        return cls(
            mean, sigma, jnp.eye(dim), elites, point, value, recent, inf, -inf, zero, inf, zero
        )

    @property
    def radius(self) -> Float[Array, ""]:
        """The typical distance of a sample from the mean."""
        axis = np.arange(len(self.mean))
        return self.sigma * jnp.sqrt(self.covariance[axis, axis].sum())

    def sample(
        self, noise: Float[Array, "n d+1"]
    ) -> tuple[Float[Array, "n d"], Float[Array, " n"]]:
        """Points in the unit cube, each with a step size of its own, from standard normal noise."""
        sigma = self.sigma * jnp.exp(noise[:, -1] / (2 * math.sqrt(len(self.mean))))
        return self.mean + sigma[:, None] * matmul(
            noise[:, :-1], upper_factor(self.covariance)
        ), sigma

    def adapt(self, samples: Samples, box: Box) -> "Search":
        """Move the distribution to the best quarter of the samples and elites."""
        dim, parents = len(self.mean), max(1, round(len(samples.score) / 4))
        weights = np.log((parents + 1) / np.arange(1, parents + 1))
        weights = (weights / weights.sum()).astype(self.mean.dtype)
        learning = 1 / (1 + dim * (dim + 1) * float(weights @ weights) / 2)
        samples = join(samples, self.elites)
        order = best_first(samples.score)
        chosen = take(samples, order[:parents])
        moves = box.shortest(chosen.unit - self.mean)
        steps = moves / chosen.sigma[:, None]
        # Ratios, so that float32 logarithms are exact enough at any step size.
        growth = jnp.log((samples.sigma / self.sigma).astype(jnp.float32)).astype(float)
        return self._replace(
            mean=self.mean + (weights[:, None] * moves).sum(0),
            sigma=self.sigma
            * jnp.exp((weights * take(growth, order[:parents])).sum() - growth.mean()),
            covariance=(1 - learning) * self.covariance
            + learning * matmul(steps.T * weights, steps),
            elites=take(samples, order[: len(self.elites.score)]),
            age=self.age + 1,
        )

    def leap(self, before: "Search", samples: Samples, box: Box) -> "Search":
        """If the samples drawn `before` lie on a quadratic, go to its bottom and narrow down."""
        if len(self.mean) > quadratic.MAX_DIM:
            return self
        samples, factor = (
            join(samples, before.elites),
            before.sigma * upper_factor(before.covariance),
        )
        whitened: list[Array] = []
        for axis, offset in enumerate(box.shortest(samples.unit - before.mean).T):
            known = sum(z * factor[other, axis] for other, z in enumerate(whitened))
            whitened.append((offset - known) / factor[axis, axis])
        step, error = quadratic.bottom(jnp.stack(whitened, 1), samples.score)
        shrink = jnp.maximum(3 * error, _LEAP_FLOOR)
        leapt = self._replace(
            mean=before.mean + matmul(step[None], factor)[0],
            sigma=before.sigma * shrink,
            recent=jnp.full_like(self.recent, -jnp.inf),
        )
        return choose(
            (shrink < _LEAP_LIMIT) & (jnp.square(step).sum() < 9 * len(step)), leapt, self
        )

    def observe(self, batch: Population, goal: Goal) -> "Search":
        """Keep the best point, and judge what is left to gain."""
        order = best_first(batch.values)
        top = take(batch, order[0])
        point, value = choose(top.values < self.value, tuple(top), (self.point, self.value))
        recent = put(self.recent, self.age % len(self.recent), top.values)
        # Beside a region that fails, the median may fail too; the recent bests then speak alone.
        median = take(batch.values, order[len(order) // 2])
        spread = jnp.maximum(jnp.where(median < jnp.inf, median, value), recent.max()) - value
        spread = jnp.where(value < jnp.inf, spread, 0)
        step = 0.01 * jnp.maximum(jnp.nan_to_num(value - goal.ceiling), 0) + 0.2 * goal.precision
        progressed = value < self.mark - step
        return self._replace(
            point=point,
            value=value,
            recent=recent,
            spread=spread,
            widest=jnp.where(spread < jnp.inf, jnp.maximum(self.widest, spread), self.widest),
            mark=jnp.where(progressed, value, self.mark),
            idle=jnp.where(progressed, 0, self.idle + 1),
        )

    def finished(self, goal: Goal, to_beat: Float[Array, ""]) -> Bool[Array, ""]:
        """Whether what is left to gain is small beside the way to the best, or to `to_beat`."""
        dim = len(self.mean)
        hopeless = jnp.maximum(
            _OF_THE_WAY_TO_BEST * (self.value - goal.ceiling),
            _OF_THE_WAY_TO_PARENT * (self.value - to_beat),
        )
        # On the flat tail of a well the gains are tiny too, but they grow.
        hopeless = (self.spread < hopeless) & (self.spread <= 0.3 * self.widest)
        settled = (self.age > 3) & (hopeless | (self.spread <= goal.precision))
        stuck = self.idle > 4 * (10 + 30 * dim // offspring(dim))
        return settled | stuck | ~(self.radius > jnp.finfo(self.mean.dtype).eps / 2)
