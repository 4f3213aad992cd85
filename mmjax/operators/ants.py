"""How ants build points from an archive.

Socha and Dorigo, "Ant colony optimization for continuous domains"; Yang et al., "Adaptive
multimodal continuous ant colony optimization". Each niche's rows must be sorted best first.
"""

import jax
import jax.numpy as jnp

from mmjax.core.algorithm import Population
from mmjax.core.arrays import indices, take
from mmjax.core.rng import normal, uniform
from mmjax.core.shapes import Array, ArrayLike, Float, Int, PRNGKeyArray
from mmjax.niching.clustering import Niches


def rank_weights(
    rank: Int[Array, "*n"], count: Int[ArrayLike, "..."], sigma: Float[ArrayLike, "..."]
) -> Float[Array, "*n"]:
    """The unnormalised pheromone of the solution of `rank`, from 0, among `count` (equation 2)."""
    return jnp.exp(-0.5 * jnp.square(rank / (sigma * jnp.asarray(count, float))))


def adaptive_sigma(values: Float[Array, " n"], niches: Niches) -> Float[Array, " n"]:
    """σ of each row's niche: 0.4 if its members are level, less if they differ (equation 5)."""
    finite = values < jnp.inf
    top = jnp.where(finite, values, -jnp.inf).max()
    values = jnp.where(finite.any(), jnp.minimum(values, top), 0)
    within = take(values, niches.first + niches.count - 1) - take(values, niches.first)
    return 0.1 + 0.3 * jnp.exp(-within / (values.max() - values.min() + 1e-10))


def pick_guides(
    key: PRNGKeyArray, niches: Niches, sigma: Float[ArrayLike, "..."], largest: int | None = None
) -> Int[Array, " n"]:
    """For each row's ant, a row of its niche, by roulette over the rank weights."""
    weights = rank_weights(niches.place, niches.count, sigma)
    ball = uniform(key, weights.shape) * niches.sum(weights)
    row = indices(len(weights))
    ends = niches.tally(lambda mate: jnp.where(mate <= row, take(weights, mate), 0), largest)
    passed = niches.tally(lambda mate: (take(ends, mate) <= ball).astype(jnp.int32), largest)
    return niches.mate(passed)[0]


def mean_distance(
    points: Float[Array, "n d"],
    guides: Float[Array, "n d"],
    niches: Niches,
    largest: int | None = None,
) -> Float[Array, "n d"]:
    """Per axis, the mean distance from each row's guide to the rest of its niche (equation 4)."""
    sums = niches.tally(lambda mate: jnp.abs(take(points, mate) - guides), largest)
    return sums / jnp.maximum(niches.count - 1, 1).astype(points.dtype)[:, None]


def construct_ants(
    key: PRNGKeyArray,
    archive: Population,
    niches: Niches,
    sigma: Float[ArrayLike, "..."],
    shift_chance: Float[ArrayLike, ""],
    largest: int | None = None,
) -> Float[Array, "n d"]:
    """One point per row, near a guide that may move towards the niche's best (Algorithm 4)."""
    guide_key, draw_key, noise_key = jax.random.split(key, 3)
    guides = take(archive.points, pick_guides(guide_key, niches, sigma, largest))
    coin, scale, xi = 1 - uniform(draw_key, (3, len(guides), 1))
    shift = jnp.where(coin <= shift_chance, scale, 0) * (
        take(archive.points, niches.first) - guides
    )
    spread = xi * mean_distance(archive.points, guides, niches, largest)
    return guides + shift + spread * normal(noise_key, guides.shape)
