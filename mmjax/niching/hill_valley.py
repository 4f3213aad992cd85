"""The hill-valley test: two points share a valley if nothing between them is worse than both.

Ursem, "Multinational evolutionary algorithms".
"""

import jax.numpy as jnp
import numpy as np

from mmjax.core.shapes import Array, ArrayLike, Bool, Float

SHARES = 0.236, 0.618, 0.854, 0.472, 0.09, 0.708, 0.01, 0.99
"""Of the way, where Prospector probes. Golden spacing keeps them off a periodic landscape's
optima."""


def valley_probes(
    start: Float[Array, " d"], step: Float[Array, " d"], n: int
) -> Float[Array, "n d"]:
    """Points between `start` and `start + step`.

    They are spaced by the golden ratio, so that any first few are well spread, and so that they do
    not all land on the optima of a periodic landscape.
    """
    shares = np.arange(1, n + 1) * (np.sqrt(5) - 1) / 2 % 1
    return start + shares[:, None].astype(step.dtype) * step


def same_valley(
    probed: Float[Array, " n"],
    ceiling: Float[ArrayLike, ""],
    used: Bool[ArrayLike, "..."] = True,
) -> Bool[Array, ""]:
    """Whether no `used` probe lies above `ceiling`, the worse end's value plus a tolerance."""
    return ~jnp.any(used & (probed > ceiling))
