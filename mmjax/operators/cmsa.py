"""The self-adaptation of Beyer and Sendhoff, "Covariance matrix adaptation revisited: the CMSA
evolution strategy", with the elites and the taboo points of RS-CMSA."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.lax import erf

from mmjax.core import arrays
from mmjax.core.algorithm import Population
from mmjax.core.arrays import choose, indices, join, matmul, put, take, total, when
from mmjax.core.box import Box
from mmjax.core.platform import materialize
from mmjax.core.rng import normal
from mmjax.core.shapes import Array, Bool, Float, Int, PRNGKeyArray
from mmjax.niching.taboo import shrinkage
from mmjax.operators.gaussian import upper_factor

_CRITICAL = 0.01
_ELITE_PERCENT = 15
_WORST_CONDITION = 1e14


def _elite_count(offspring: Any) -> Any:
    return -(-_ELITE_PERCENT * offspring // 100)


class Taboo(NamedTuple):
    """Points that samples must keep away from."""

    columns: Float[Array, "d t"]
    """In the unit cube."""
    distances: Float[Array, " t"]
    """In Mahalanobis distance under the sampler's own σ² C. A point with 0 does not repel."""


class Brood(NamedTuple):
    """Samples x = m + s z. One that lies outside the box has the value +inf."""

    rows: Population
    log_size: Float[Array, " k"]
    """ln s."""
    direction: Float[Array, "k d"]
    """z, in the unit cube."""
    used: Bool[Array, " k"]

    @classmethod
    def empty(cls, k: int, dim: int) -> "Brood":
        return cls(Population.empty(k, dim), jnp.zeros(k), jnp.zeros((k, dim)), jnp.zeros(k, bool))


def _inverse(upper: Float[Array, "d d"]) -> Float[Array, "d d"]:
    """Of an upper triangular matrix, by back substitution."""
    axis = indices(len(upper))

    def substitute(step: Array, rest: Array) -> Array:
        j = len(upper) - 1 - step
        above = arrays.column(upper, j)
        row = take(rest, j) / take(above, j)
        return jnp.where((axis == j)[:, None], row, rest - above[:, None] * row)

    return lax.fori_loop(jnp.int32(0), jnp.int32(len(axis)), substitute, jnp.eye(len(axis)))


class Subpopulation(NamedTuple):
    """One search's Gaussian, and its samples. Points are in the problem's units."""

    mean: Float[Array, " d"]
    sigma: Float[Array, ""]
    covariance: Float[Array, "d d"]
    """In the unit cube."""
    factor: Float[Array, "d d"]
    """Cholesky's, upper."""
    offspring: Brood
    elites: Brood

    @classmethod
    def around(
        cls, mean: Float[Array, " d"], sigma: Float[Array, ""], most: int
    ) -> "Subpopulation":
        """With room for `most` offspring."""
        dim, elites = len(mean), _elite_count(most)
        round_ = jnp.eye(dim)
        return cls(mean, sigma, round_, round_, Brood.empty(most, dim), Brood.empty(elites, dim))

    def axes(self) -> tuple[Float[Array, ""], Float[Array, ""], Float[Array, ""]]:
        """The longest, the geometric mean and the shortest of C's root eigenvalues.

        The first and the last are estimates, which are exact for a sphere.
        """
        axis = indices(len(self.mean))
        pivots, variances = self.factor[axis, axis], self.covariance[axis, axis]
        shares = self.covariance / total(variances)
        longest = jnp.sqrt(total(total(shares * self.covariance)))
        return longest, jnp.exp(total(jnp.log(pivots)) / len(axis)), pivots.min()

    def sound(self) -> Bool[Array, ""]:
        """Whether C is well enough conditioned, and the steps neither vanish nor overflow."""
        longest, _, shortest = self.axes()
        reach = self.sigma * longest
        moving = (reach > jnp.finfo(reach.dtype).eps / 16) & (reach < jnp.inf)
        return moving & (longest < math.sqrt(_WORST_CONDITION) * shortest)

    def critical(self, taboo: Taboo, box: Box) -> Bool[Array, " t"]:
        """The taboo points that may reject over 1% of the samples."""
        longest, typical, _ = self.axes()
        unit = materialize(math.sqrt(0.5) / (longest * self.sigma))
        away = jnp.sqrt(arrays.squared_distances(taboo.columns, box.to_unit(self.mean))) * unit
        radius = materialize(math.sqrt(0.5) * typical / longest) * taboo.distances
        far, near = ((away + side).astype(jnp.float32) for side in (radius, -radius))
        return materialize(erf(far) - erf(near) > 2 * _CRITICAL)

    def sample(
        self, key: PRNGKeyArray, count: Int[Array, ""], taboo: Taboo, box: Box
    ) -> "Subpopulation":
        """Draw `count` offspring, and drop the elites that are taboo.

        A draw too near a taboo point is rejected, and shrinks all distances for this generation.
        """
        most, dim = self.offspring.direction.shape
        rows, critical = arrays.pack(self.critical(taboo, box))
        whitening = when(critical > 0, _inverse, self.factor)
        centre = box.to_unit(self.mean)

        def clearance(white: Float[Array, "d k"]) -> Float[Array, " k"]:
            """The least distance to a taboo point, in that point's taboo distances."""

            def lower(i: Array, least: Array) -> Array:
                offset = (arrays.column(taboo.columns, take(rows, i)) - centre) / self.sigma
                point = materialize(total(whitening * offset[:, None]))
                gaps = arrays.squared_distances(white, point)
                return jnp.minimum(least, gaps / take(taboo.distances, take(rows, i)) ** 2)

            free = jnp.full(white.shape[1], jnp.inf, white.dtype)
            return jnp.sqrt(lax.fori_loop(jnp.int32(0), critical, lower, free))

        def draw(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            block = carry[0]
            noise = normal(jax.random.fold_in(key, block), (dim + 1, most))
            room = clearance(noise[1:] * materialize(jnp.exp(noise[0] / math.sqrt(2 * dim))))

            def judge(i: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
                filled, share, kept = carry
                wanted, rejected = filled < count, take(room, i) <= share
                share = jnp.where(wanted & rejected, share / shrinkage(dim), share)
                return (
                    filled + (wanted & ~rejected),
                    share,
                    put(kept, filled, arrays.column(noise, i)),
                )

            return block + 1, *lax.fori_loop(jnp.int32(0), jnp.int32(most), judge, carry[1:])

        # The spare last row takes the draws that come after the brood is complete.
        kept = jnp.zeros((most + 1, dim + 1))
        start: tuple[Array, ...] = jnp.int32(0), jnp.int32(0), jnp.ones(()), kept
        _, _, share, noise = lax.while_loop(lambda carry: carry[1] < count, draw, start)
        log_size = jnp.log(self.sigma) + noise[:most, 0] / math.sqrt(2 * dim)
        direction = materialize(matmul(noise[:most, 1:], self.factor))
        points = self.mean + materialize(jnp.exp(log_size))[:, None] * direction * box.width
        unknown = Population(points, jnp.full(most, jnp.inf, float))
        offsets = (self.elites.rows.points - self.mean) / box.width / self.sigma
        allowed = clearance(matmul(offsets, whitening).T) > share
        return self._replace(
            offspring=Brood(unknown, log_size, direction, indices(most) < count),
            elites=self.elites._replace(used=self.elites.used & allowed),
        )

    def _trespass(self, box: Box) -> Float[Array, " k"]:
        """Each offspring's squared distance from the box, in the unit cube."""
        points = self.offspring.rows.points
        return total(jnp.square((points - jnp.clip(points, box.low, box.high)) / box.width).T)

    def adapt(self, scored: Population, box: Box) -> "Subpopulation":
        """The next generation's, given the offspring's values. Its first elite is the best point.

        Offspring without a value rank last, by their distance from the box.
        """
        count, dim = self.offspring.used.sum(dtype=jnp.int32), len(self.mean)
        rows = choose(scored.values < jnp.inf, scored, self.offspring.rows)
        pool = join(self.offspring._replace(rows=rows), self.elites)
        trespass = jnp.concatenate([self._trespass(box), jnp.zeros(len(self.elites.used))])
        penalty = jnp.finfo(trespass.dtype).max / 4 * (2 - 1 / (1 + jnp.sqrt(trespass)))
        merit = jnp.where(pool.rows.values < jnp.inf, pool.rows.values, penalty)
        order = materialize(arrays.best_first(materialize(jnp.where(pool.used, merit, jnp.inf))))

        parents, most = count // 2, len(self.offspring.used) // 2
        best = jax.tree.map(materialize, take(pool, order[:most]))
        weights = jnp.maximum(jnp.log((parents + 1).astype(float) / jnp.arange(1.0, most + 1)), 0)
        weights = materialize(weights / total(weights))
        usual = total(jnp.where(pool.used, pool.log_size, 0)) / pool.used.sum().astype(float)
        rate = 1 / (1 + dim * (dim + 1) / parents.astype(float))
        learnt = matmul((weights[:, None] * best.direction).T, best.direction)
        covariance = materialize((1 - rate) * self.covariance + rate * learnt)
        elites = jax.tree.map(lambda a: a[: len(self.elites.used)], best)
        kept = (indices(len(elites.used)) < _elite_count(count)) & (elites.rows.values < jnp.inf)
        step = total(weights[:, None] * (best.rows.points - self.mean))
        return Subpopulation(
            jnp.clip(self.mean + step, box.low, box.high),
            self.sigma * jnp.exp(total(weights * best.log_size) - usual),
            covariance,
            upper_factor(covariance),
            self.offspring,
            elites._replace(used=kept),
        )
