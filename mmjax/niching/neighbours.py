"""Who is near whom. Nothing here holds an n-by-n array on the CPU."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from mmjax.core import arrays
from mmjax.core.algorithm import Population
from mmjax.core.arrays import indices, put, take
from mmjax.core.platform import native, over_rows
from mmjax.core.shapes import Array, ArrayLike, Float, Int
from mmjax.niching.scale import magnification, magnified


@native
def _neighbours(
    columns: Float[Array, "d n"], needed: Int[Array, ""], *, k: int
) -> Int[Array, "n k"]:
    n = columns.shape[1]

    def of_row(i: Array) -> Array:
        keys = arrays.sort_keys(arrays.squared_distances(columns, arrays.column(columns, i)))
        return arrays.smallest_keys(jnp.where(indices(n) == i, arrays.NO_KEY, keys), k, needed)

    return over_rows(of_row, indices(n))


def nearest_neighbours(
    points: Float[Array, "n d"], k: int, needed: Int[ArrayLike, ""] | None = None
) -> Int[Array, "n k"]:
    """Each row's k nearest other rows, nearest first. Columns from `needed` on are padding."""
    needed = jnp.asarray(k if needed is None else needed, jnp.int32)
    return _neighbours(magnified(points), needed, k=k)


@native
def _nearest_better(
    columns: Float[Array, "d n"],
    values: Float[Array, " n"],
    period: Array,
    *,
    periodic: tuple[bool, ...],
) -> tuple[Int[Array, " n"], Float[Array, " n"]]:
    row = indices(len(values))

    def of_row(i: Array) -> tuple[Array, Array]:
        own = take(values, i)
        better = (values < own) | ((values == own) & (row < i))
        gaps = arrays.squared_distances(columns, arrays.column(columns, i), periodic, period)
        gaps = jnp.where(better, gaps, jnp.inf)
        nearest = arrays.index_of_nearest(gaps)
        gap = take(gaps, nearest)
        return jnp.where(gap < jnp.inf, nearest, i), jnp.sqrt(gap)

    return over_rows(of_row, row)


def nearest_better(
    population: Population, periodic: tuple[bool, ...] = ()
) -> tuple[Int[Array, " n"], Float[Array, " n"]]:
    """Each row's nearest better row and the distance to it; for the best, itself and +inf.

    Of equal values, the earlier row counts as better. Axes marked `periodic` have period 1.
    """
    points, values = population
    zoom = magnification(points)
    parent, distance = _nearest_better(points.T * zoom, values, zoom, periodic=periodic)
    return parent, distance / zoom


class Species(NamedTuple):
    """The result of `radius_species`."""

    seeds: Int[Array, " n"]
    """The seeds' rows, best first, then padding."""
    size: Int[Array, ""]
    """The number of seeds."""
    label: Int[Array, " n"]
    """Each row's species, as a position in `seeds`, or n if it has none."""


@native
def _radius_species(
    columns: Float[Array, "d n"], values: Float[Array, " n"], radius: Array, limit: Array
) -> Species:
    n = len(values)

    def found(carry: Any) -> Any:
        left, seed, (seeds, count, label) = carry
        gaps = arrays.squared_distances(columns, arrays.column(columns, seed))
        joins = (left < jnp.inf) & ((gaps <= radius * radius) | (indices(n) == seed))
        left = jnp.where(joins, jnp.inf, left)
        species = Species(put(seeds, count, seed), count + 1, jnp.where(joins, count, label))
        return left, arrays.index_of_least(left), species

    none = Species(indices(n), jnp.int32(0), jnp.full(n, n, jnp.int32))
    return lax.while_loop(
        lambda c: (take(c[0], c[1]) < jnp.inf) & (c[2].size < limit),
        found,
        (values, arrays.index_of_least(values), none),
    )[2]


def radius_species(
    population: Population, radius: Float[ArrayLike, ""], limit: Int[ArrayLike, ""] | None = None
) -> Species:
    """The best row left seeds a species of all within `radius`, up to `limit` times.

    Li, Balazs, Parks and Clarkson, "A species conserving genetic algorithm for multimodal function
    optimization".
    """
    points, values = population
    limit = jnp.asarray(len(values) if limit is None else limit, jnp.int32)
    zoom = magnification(points)
    return _radius_species(points.T * zoom, values, jnp.asarray(radius, zoom.dtype) * zoom, limit)
