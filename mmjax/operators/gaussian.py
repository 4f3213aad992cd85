"""Multivariate Gaussian models."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mmjax.core.algorithm import Population
from mmjax.core.arrays import column, indices, put, take
from mmjax.core.platform import native
from mmjax.core.rng import normal
from mmjax.core.shapes import Array, Bool, Float, PRNGKeyArray
from mmjax.niching.scale import magnification


@native
def upper_factor(covariance: Float[Array, "d d"]) -> Float[Array, "d d"]:
    """Cholesky's U, with UᵀU = covariance. A singular matrix, where LAPACK gives NaN, is fine."""
    axis = indices(len(covariance))
    floor = 64 * jnp.finfo(covariance.dtype).eps * covariance[axis, axis]

    def eliminate(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rest, factor = carry
        row = column(rest, j)
        pivot, least = take(row, j), take(floor, j)
        root = jnp.sqrt(jnp.where(pivot > least, pivot, least))
        row = jnp.where((axis > j) & (pivot > least), row / root, jnp.where(axis == j, root, 0))
        return rest - row[:, None] * row, put(factor, j, row)

    start = covariance, jnp.zeros_like(covariance)
    return lax.fori_loop(jnp.int32(0), jnp.int32(len(axis)), eliminate, start)[1]


def upper_factors(covariances: Float[Any, "n d d"]) -> Float[Any, "n d d"]:
    """`upper_factor` of several, NumPy's or JAX's. NumPy's of a singular one is its diagonal's."""
    if not isinstance(covariances, np.ndarray):
        return jax.vmap(upper_factor)(covariances)
    eye = np.eye(covariances.shape[1])
    try:
        return np.linalg.cholesky(covariances * (1 + 1e-13 * eye)).mT
    except np.linalg.LinAlgError:
        if len(covariances) == 1:
            return np.sqrt(abs(covariances)) * eye
        return np.concatenate([upper_factors(half) for half in np.array_split(covariances, 2)])


class SelectionHistory(NamedTuple):
    """EDA²'s model: the points selected in the last few generations, the latest first.

    The mean is that of the latest selection. The covariance is taken about it over all of them,
    which stretches it along the way that the search has come (Liang et al., equation 5).
    """

    points: Float[Array, "generations s d"]
    used: Bool[Array, "generations s"]

    @classmethod
    def empty(cls, archive_length: int, selected: int, dim: int) -> "SelectionHistory":
        shape = archive_length + 1, selected
        return cls(jnp.zeros((*shape, dim)), jnp.zeros(shape, bool))

    def push(self, selected: Population) -> "SelectionHistory":
        """Add a selection, best first, and forget the oldest. Failed rows do not count."""
        used = (selected.values < jnp.inf) | (indices(len(selected.values)) == 0)
        return SelectionHistory(
            jnp.concatenate([selected.points[None], self.points[:-1]]),
            jnp.concatenate([used[None], self.used[:-1]]),
        )

    def moments(self) -> tuple[Float[Array, " d"], Float[Array, "d d"]]:
        """The mean and the covariance."""
        weight = self.used[..., None].astype(self.points.dtype)
        mean = (weight[0] * self.points[0]).sum(0) / jnp.maximum(weight[0].sum(), 1)
        offsets = (weight * (self.points - mean)).reshape(-1, len(mean))
        return mean, jnp.matmul(offsets.T, offsets, precision="highest") / weight.sum().clip(1)

    def sample(self, key: PRNGKeyArray, n: int) -> Float[Array, "n d"]:
        zoom = magnification(self.points)
        mean, covariance = self._replace(points=self.points * zoom).moments()
        noise = normal(key, (n, len(mean)))
        return (mean + jnp.matmul(noise, upper_factor(covariance), precision="highest")) / zoom
