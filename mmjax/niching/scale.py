"""Keeping squares of lengths inside float32's range, whatever the problem's units."""

import functools

import jax.numpy as jnp
from jax import lax

from mmjax.core.arrays import as_columns, in_lanes, larger
from mmjax.core.shapes import Array, ArrayLike, Float


def magnification(*coordinates: Float[ArrayLike, "..."], exponent: int = 50) -> Float[Array, ""]:
    """The power of two that brings the largest finite coordinate to about 2 ** `exponent`.

    Multiplying by it is exact, so it changes no comparison that was right without it. Afterwards
    float32 holds sums of millions of squares, and the square of a length 1e-33 of that coordinate.
    """
    arrays = [jnp.asarray(x, jnp.result_type(x, 0.0)).ravel() for x in coordinates]
    info = jnp.finfo(jnp.result_type(*arrays, jnp.float32))
    whole, bias = f"int{info.bits}", info.maxexp - 1

    def greatest(x: Array) -> Array:
        sizes = jnp.abs(x.astype(info.dtype))
        return in_lanes(larger, jnp.where(sizes < jnp.inf, sizes, 0)).max(initial=0)

    bits = lax.bitcast_convert_type(functools.reduce(jnp.maximum, map(greatest, arrays)), whole)
    largest = (bits >> info.nmant).astype(jnp.int32) - bias
    power = jnp.clip(exponent - largest, 1 - bias, bias - 1)  # so that it has a reciprocal
    return lax.bitcast_convert_type((power + bias).astype(whole) << info.nmant, info.dtype)


def magnified(points: Float[Array, "n d"]) -> Float[Array, "d n"]:
    """The points as columns, in the units of `magnification`."""
    return as_columns(points * magnification(points))
