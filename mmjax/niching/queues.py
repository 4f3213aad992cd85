"""DSDE's selection: clusters queue up, and better clusters are served more often."""

import jax.numpy as jnp

from mmjax.core.arrays import take
from mmjax.core.rng import uniform
from mmjax.core.shapes import Array, Float, Int, PRNGKeyArray
from mmjax.niching.clustering import group

_LONGEST_WAIT = 20_000  # rounds


def queue_selection(
    key: PRNGKeyArray, values: Float[Array, " m"], labels: Int[Array, " m"], n: int
) -> Int[Array, " n"]:
    """The rows of n survivors (Wang et al., Algorithm 3).

    Every cluster's best survives first. Then, round after round and best cluster first, a cluster
    gives up its next best with a chance that grows with its seed's fitness (equation 12).
    """
    order, niches = group(labels, values)
    values = take(values, order)
    seed = take(values, niches.first)
    worst = jnp.where(seed < jnp.inf, seed, -jnp.inf).max()
    chance = jnp.where(seed < jnp.inf, (worst - seed + 1e-4) / (worst - seed.min() + 1e-4), 1)
    # The rounds until a success are geometric, so they can be drawn at once.
    misses = jnp.log1p(-uniform(key, values.shape)) / jnp.log1p(-jnp.clip(chance, 1e-30, 1))
    waits = jnp.cumsum(1 + jnp.minimum(misses, _LONGEST_WAIT).astype(jnp.int32), dtype=jnp.int32)
    served = jnp.where(values < jnp.inf, waits - take(waits, niches.first), 2**31 - 1)
    return take(order, jnp.lexsort((seed, served))[:n])
