"""The bottom of a quadratic fitted to one generation's samples."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from mmjax.core.arrays import column, indices, matmul, take

MAX_DIM = 3
"""In more dimensions a generation has fewer samples than a quadratic has coefficients."""


def _eliminate(matrix: Float[Array, "k k"]) -> tuple[Float[Array, " k"], Float[Array, ""]]:
    """Gauss-Jordan on all pivots but the last: the last column, and the least pivot."""

    def step(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix, least = carry
        row = take(matrix, j)
        pivot = take(row, j)
        own = (indices(len(row)) == j)[:, None]
        row = row / pivot
        return jnp.where(own, row, matrix - column(matrix, j)[:, None] * row), jnp.minimum(
            least, pivot
        )

    start = matrix, jnp.asarray(jnp.inf, matrix.dtype)
    matrix, least = lax.fori_loop(jnp.int32(0), jnp.int32(len(matrix) - 1), step, start)
    return matrix[:, -1], least


def bottom(
    points: Float[Array, "n d"], values: Float[Array, " n"]
) -> tuple[Float[Array, " d"], Float[Array, ""]]:
    """The least-squares quadratic's minimum, and a guess at its error: +inf if it has none.

    The points should be spread about as a standard normal sample is.
    """
    n, dim = points.shape
    pairs = [(a, b) for a in range(dim) for b in range(a + 1)]
    axes, heights = list(points.T), values - values[0]
    terms = jnp.stack([jnp.ones(n), *axes, *(axes[a] * axes[b] for a, b in pairs), heights])
    solved, _ = _eliminate(matmul(terms, terms.T))
    noise = jnp.sqrt(jnp.abs(solved[-1]) / (n - len(terms) + 1))
    # The Hessian, bordered by the gradient.
    place = np.zeros((dim + 1, dim + 1), int)
    place[dim, :dim] = place[:dim, dim] = 1 + np.arange(dim)
    for at, (a, b) in enumerate(pairs, 1 + dim):
        place[a, b] = place[b, a] = at
    newton, curvature = _eliminate(solved[place] * (1 + np.eye(dim + 1, dtype=solved.dtype)))
    error = noise / curvature * (1 + jnp.square(newton[:dim]).sum() / dim)
    return -newton[:dim], jnp.where((curvature > 0) & (error >= 0), error, jnp.inf)
