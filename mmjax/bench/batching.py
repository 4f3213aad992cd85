"""Test functions that are written for a batch, and stay batched when called point by point."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from mmjax.core.platform import TILE, on_cpu
from mmjax.core.shapes import Array, Float


def pointwise(columns: Callable[..., Float[Array, " n"]]) -> Callable[..., Array]:
    """`columns(x, *constants)`, whose `x` has shape (d, n), as a function of points in rows.

    The batch stays last inside, under any `vmap` too, so that every kernel vectorises over points.
    """

    def plain(x: Float[Array, "*n d"], *constants: Any) -> Float[Array, "*n"]:
        return columns(x.reshape(-1, x.shape[-1]).T, *constants).reshape(x.shape[:-1])

    def tiled(x: Float[Array, "*n d"], *constants: Any) -> Float[Array, "*n"]:
        rows = x.reshape(-1, x.shape[-1])
        if len(rows) <= 8 * TILE or not on_cpu():
            return plain(x, *constants)
        # The intermediate arrays of a tile stay in the cache.
        tiles = jnp.pad(rows, ((0, -len(rows) % TILE), (0, 0)), "edge")
        values = jax.lax.map(
            lambda tile: plain(tile, *constants), tiles.reshape(-1, TILE, x.shape[-1])
        )
        return values.ravel()[: len(rows)].reshape(x.shape[:-1])

    batching = jax.custom_batching.custom_vmap(tiled)

    @batching.def_vmap
    def _(_size: int, batched: Any, *arguments: Any) -> tuple[Array, bool]:
        if not any(jax.tree.leaves(batched[1:])):
            return batching(*arguments), True
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
        return jax.vmap(plain, axes)(*arguments), True

    # custom_vmap has no reverse mode, so derivatives take the plain route.
    differentiable = jax.custom_jvp(lambda *arguments: batching(*arguments))
    differentiable.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    return jax.jit(differentiable)
