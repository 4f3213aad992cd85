"""The covariances of a bank of fits, without a call of LAPACK for each."""

import jax.numpy as jnp
from jax import lax

from mmjax.core.arrays import take
from mmjax.core.shapes import Array, Float


def covariance(
    jacobians: Float[Array, "n m d"], costs: Float[Array, " n"] | None
) -> tuple[Float[Array, "n d d"], Float[Array, " n"]]:
    """The inverse of JᵀJ, scaled by the goodness of fit if the sums of squares are given; and the
    least sine of the angle between a column and those before it. A singular J gives infinity."""
    (_, m, d), epsilon = jacobians.shape, jnp.finfo(jacobians.dtype).eps
    lengths = jnp.linalg.norm(jacobians, axis=1)
    units = jacobians.mT / lengths[..., None]

    def project(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """Gram and Schmidt, modified, which also records how each column was mixed."""
        own, mix = (take(part.swapaxes(0, 1), j)[:, None] for part in carry)
        shares = (carry[0] * own).sum(2, keepdims=True) / (own * own).sum(2, keepdims=True)
        shares = jnp.where(jnp.arange(d)[:, None] > j, shares, 0)
        return carry[0] - shares * own, carry[1] - shares * mix

    columns, mixes = lax.fori_loop(0, d, project, (units, jnp.eye(d) + 0 * lengths[:, None]))
    sines = jnp.linalg.norm(columns, axis=2)
    roots = mixes / sines[..., None] / lengths[:, None]
    inverse = (roots[..., None] * roots[:, :, None]).sum(1)
    if costs is not None:
        inverse = inverse * (costs / (m - d))[:, None, None] if m > d else inverse + jnp.inf
    sine = jnp.nan_to_num(sines).min(1)
    return jnp.where((sine > 30 * epsilon)[:, None, None], inverse, jnp.inf), sine
