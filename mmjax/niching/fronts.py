"""MOMMOP's selection: nondominated sorting, with the coordinates turned into objectives."""

import functools

import jax
import jax.numpy as jnp
from jax import lax

from mmjax.core import arrays
from mmjax.core.arrays import column, indices, put, take
from mmjax.core.platform import materialize, native, on_cpu
from mmjax.core.shapes import Array, ArrayLike, Bool, Float, Int


@native
def _depths(dominated: Bool[Array, "n n"]) -> Int[Array, " n"]:
    """The longest chain of dominators above each row. Only earlier rows may dominate."""
    n = len(dominated)
    none = jnp.zeros(n, jnp.int32)
    if on_cpu():

        def settle(row: Array, negated: Array) -> Array:  # `least` is the fast reduction
            below = materialize(jnp.where(take(dominated, row), negated - 1, 0))
            return put(negated, row, arrays.least(below))

        return -lax.fori_loop(jnp.int32(0), jnp.int32(n), settle, none)

    def deepen(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        depths = jnp.where(dominated, carry[0] + 1, 0).max(1)
        return depths, (depths != carry[0]).any()

    return lax.while_loop(lambda carry: carry[1], deepen, (none, jnp.bool_(True)))[0]


def fronts(
    unit: Float[Array, "n d"],
    values: Float[Array, " n"],
    heights: Float[Array, " n"],
    radius: Float[ArrayLike, ""],
) -> Int[Array, " n"]:
    """Each row's front, from 0. The rows must be sorted by value.

    A better row dominates a worse one if they are nearer than `radius`, or if it dominates in the
    objectives x + height and 1 - x + height of every coordinate x. That holds when no coordinate
    differs by more than the heights do, so the objectives are never built.
    """
    # Rounding decides nothing between near points, where the radius does, so float32 is enough.
    columns, heights, radius = (jnp.asarray(x, jnp.float32) for x in (unit.T, heights, radius))
    gaps = [jnp.abs(axis[:, None] - axis) for axis in materialize(columns)]
    close = sum(gap * gap for gap in gaps) < radius * radius
    widest = functools.reduce(lambda a, b: jnp.where(a > b, a, b), gaps)
    covered = widest <= heights[:, None] - heights
    return _depths(materialize((values < values[:, None]) & (close | covered)))


@native
def _isolation(columns: Float[Array, "d n"], members: Bool[Array, " n"]) -> Float[Array, " n"]:
    """Each member's squared distance to the nearest earlier one."""
    n = len(members)

    def of_row(row: Array) -> Array:
        gaps = arrays.squared_distances(columns, column(columns, row))
        gaps = jnp.where(members & (indices(n) < row), gaps, jnp.inf)
        return take(gaps, arrays.index_of_nearest(gaps))

    if not on_cpu():
        return jax.vmap(of_row)(indices(n))
    rows, count = arrays.pack(members)

    def fill(i: Array, found: Array) -> Array:
        return put(found, take(rows, i), of_row(take(rows, i)))

    return lax.fori_loop(jnp.int32(0), count, fill, jnp.zeros(n, columns.dtype))


def front_selection(unit: Float[Array, "m d"], front: Int[Array, " m"], n: int) -> Int[Array, " n"]:
    """The rows of n survivors, of rows that are sorted by value: whole fronts while they fit.

    Of the front that does not, those stay that are farthest from a better member of it.
    """
    last = (jnp.cumsum(jnp.bincount(front, length=len(front))) < n).sum()
    gaps = _isolation(unit.T.astype(jnp.float32), front == last)
    merit = jnp.where(front == last, jnp.minimum(gaps, unit.shape[1]), (last - front) * jnp.inf)
    return lax.top_k(merit.astype(jnp.float32), n)[1]
