"""Differential evolution's operators (Storn and Price)."""

import jax
import jax.numpy as jnp

from mmjax.core.arrays import indices
from mmjax.core.rng import below, uniform
from mmjax.core.shapes import Array, ArrayLike, Float, Int, PRNGKeyArray
from mmjax.niching.clustering import Niches

Points = Float[Array, "n d"]


def distinct_draws(
    key: PRNGKeyArray, k: int, count: Int[ArrayLike, "..."], avoid: Int[Array, " n"]
) -> Int[Array, "k n"]:
    """Per row, k different integers in [0, count) other than `avoid`, uniformly.

    Where there are too few to choose from, some repeat.
    """
    count, taken, drawn = jnp.asarray(count, jnp.int32), [avoid], []
    for draw in uniform(key, (k, len(avoid))):
        pick = below(draw, count - len(taken))
        for earlier in taken:  # in rising order
            pick += pick >= earlier
        drawn.append(jnp.minimum(pick, count - 1))
        for i, earlier in enumerate(taken):
            taken[i], pick = jnp.minimum(earlier, pick), jnp.maximum(earlier, pick)
        taken.append(pick)
    return jnp.stack(drawn)


def niche_donors(key: PRNGKeyArray, k: int, niches: Niches) -> Int[Array, "k n"]:
    """For each row, k different other rows of its niche."""
    return niches.first + distinct_draws(key, k, niches.count, niches.place)


def mutate(base: Points, plus: Points, minus: Points, scale: Float[ArrayLike, "..."]) -> Points:
    """base + F (plus - minus), with one F or one per row."""
    return base + jnp.asarray(scale)[..., None] * (plus - minus)


def binomial_crossover(
    key: PRNGKeyArray, parents: Points, mutants: Points, rate: Float[ArrayLike, "..."]
) -> Points:
    """Each coordinate is the mutant's with chance CR (one, or one per row), and one always is."""
    coin_key, axis_key = jax.random.split(key)
    n, dim = parents.shape
    forced = below(uniform(axis_key, (n, 1)), dim) == indices(dim)
    return jnp.where(
        forced | (uniform(coin_key, (n, dim)) < jnp.asarray(rate)[..., None]), mutants, parents
    )


def rand_one_bin(
    key: PRNGKeyArray,
    points: Points,
    niches: Niches,
    scale: Float[ArrayLike, "..."],
    rate: Float[ArrayLike, "..."],
) -> Points:
    """DE/rand/1/bin inside each niche."""
    donor_key, cross_key = jax.random.split(key)
    base, plus, minus = points[niche_donors(donor_key, 3, niches)]
    return binomial_crossover(cross_key, points, mutate(base, plus, minus, scale), rate)
