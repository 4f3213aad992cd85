"""Nearest-better clustering.

Preuss, "Improved topological niching for real-valued global optimization".
"""

import math

import jax.numpy as jnp

from mmjax.core.algorithm import Population
from mmjax.core.arrays import indices, take
from mmjax.core.platform import over_rows
from mmjax.core.shapes import Array, ArrayLike, Bool, Float
from mmjax.niching.neighbours import nearest_better


def hub_ratio(n: int, dim: int) -> float:
    """b, Preuss's fit for uniform samples. Past 20 axes it would turn negative, so it stays put."""
    d = min(dim, 20)
    slope = -4.69e-4 * d * d + 0.0263 * d + 3.66 / d - 0.457
    return slope * math.log10(n) + 7.51e-4 * d * d - 0.0421 * d - 2.26 / d + 1.83


def basin_seeds(
    sample: Population, phi: Float[ArrayLike, ""], periodic: tuple[bool, ...] = ()
) -> Bool[Array, " n"]:
    """The best row of each cluster, when the edges from rows to their nearest better are cut.

    An edge is cut if it is over `phi` times the mean, or if three or more end at its row and it is
    over `hub_ratio` times their median. Failed rows take no part.
    """
    parent, length = nearest_better(sample, periodic)
    row, valid = indices(len(parent)), sample.values < jnp.inf
    edge = valid & (parent != row)
    mean = jnp.where(edge, length, 0).sum() / jnp.maximum(edge.sum(), 1).astype(length.dtype)

    def shorter_siblings(i: Array) -> Array:
        own = take(length, i)
        ahead = (length < own) | ((length == own) & (row < i))
        return (edge & (parent == take(parent, i)) & ahead).sum(dtype=jnp.int32)

    incoming = jnp.zeros_like(row).at[parent].add(edge.astype(jnp.int32))
    place, count = over_rows(shorter_siblings, row), take(incoming, parent)
    halves = (jnp.where(edge & (place == at // 2), length / 2, 0) for at in (count - 1, count))
    median = jnp.zeros_like(length).at[parent].add(sum(halves))
    hub = (incoming >= 3) & (length > hub_ratio(*sample.points.shape) * median)
    return valid & (~edge | (length > phi * mean) | hub)
