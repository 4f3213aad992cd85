"""Clustering in decision and target space (DS-TS).

Liang et al., "Niching an archive-based Gaussian estimation of distribution algorithm via adaptive
clustering".
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from mmjax.core import arrays
from mmjax.core.algorithm import Population
from mmjax.core.platform import over_rows
from mmjax.core.shapes import Array, ArrayLike, Bool, Float, Int
from mmjax.niching.neighbours import nearest_better
from mmjax.niching.scale import magnified


class Clusters(NamedTuple):
    """The result of `dsts`. Distance against value is the paper's decision graph."""

    centre: Int[Array, " n"]
    """The row of each row's cluster centre."""
    is_centre: Bool[Array, " n"]
    distance: Float[Array, " n"]
    """δ, the distance to the nearest better row; the best row takes the largest."""
    threshold: Float[Array, ""]


def dsts(
    population: Population, alpha: Float[ArrayLike, ""] = 0.8, nearest_centre: bool = False
) -> Clusters:
    """Centres are the rows whose δ exceeds `alpha` times the range of δ, and the best row.

    Other rows follow their nearest better neighbour, or go to the `nearest_centre`.
    """
    parent, distance = nearest_better(population)
    row = arrays.indices(len(parent))
    best = parent == row
    distance = jnp.where(best, jnp.where(best, 0, distance).max(), distance)
    threshold = (distance.max() - distance.min()) * alpha
    is_centre = best | (distance > threshold)
    if nearest_centre:
        columns = magnified(population.points)

        def closest(point: Array) -> Array:
            gaps = arrays.squared_distances(columns, point)
            return arrays.index_of_nearest(jnp.where(is_centre, gaps, jnp.inf))

        parent = over_rows(closest, columns.T)
    parent = jnp.where(is_centre, row, parent)
    centre = lax.fori_loop(0, len(row).bit_length(), lambda _, p: arrays.take(p, p), parent)
    return Clusters(centre, is_centre, distance, threshold)
