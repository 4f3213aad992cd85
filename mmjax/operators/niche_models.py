"""Univariate models of niches."""

import jax
import jax.numpy as jnp

from mmjax.core.rng import normal
from mmjax.core.shapes import Array, Bool, Float, PRNGKeyArray
from mmjax.niching.clustering import Niches
from mmjax.niching.scale import magnification


def fit_niches(
    points: Float[Array, "n d"], niches: Niches
) -> tuple[Float[Array, "n d"], Float[Array, "n d"]]:
    """The mean and standard deviation of each row's niche. The variance divides by size - 1."""
    count = niches.count[:, None].astype(points.dtype)
    mean, zoom = niches.sum(points) / count, magnification(points)
    squares = niches.sum(jnp.square((points - mean) * zoom))
    return mean, jnp.sqrt(squares / jnp.maximum(count - 1, 1)) / zoom


def sample_niches(
    key: PRNGKeyArray,
    mean: Float[Array, "n d"],
    deviation: Float[Array, "n d"],
    cauchy: Bool[Array, " n"],
) -> Float[Array, "n d"]:
    """One point per row: Cauchy where `cauchy` holds, Gaussian elsewhere."""
    top, bottom = (normal(k, mean.shape) for k in jax.random.split(key))
    # The ratio of two Gaussians is Cauchy, at a fraction of the cost of a tangent.
    return mean + deviation * top / jnp.where(cauchy[:, None] & (bottom != 0), bottom, 1)
