"""Problems 1 to 10. Each function takes points as columns, and comes with its global maxima."""

import functools
import itertools
import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from mmjax.bench.trig import cosine, half_angle, versine
from mmjax.core.arrays import total
from mmjax.core.platform import materialize
from mmjax.core.shapes import Array, Float

_TURN = 2 * math.pi


def _grid(*axes: Sequence[float]) -> Float[np.ndarray, "k d"]:
    return np.array(list(itertools.product(*axes)))


def trap(x: Float[Array, "1 n"]) -> Float[Array, " n"]:
    tents = [(0, 200, 80), (5, 160, 64), (12.5, 140, 28), (22.5, 160, 32), (30, 200, 80)]
    heights = (peak - slope * jnp.abs(x[0] - at) for at, peak, slope in tents)
    return functools.reduce(jnp.maximum, heights)


def equal_maxima(x: Float[Array, "1 n"]) -> Float[Array, " n"]:
    return (versine(5 * x[0]) / 2) ** 3


def uneven_maxima(x: Float[Array, "1 n"]) -> Float[Array, " n"]:
    envelope = jnp.exp(-2 * math.log(2) * jnp.square((x[0] - 0.08) / 0.854))
    return envelope * equal_maxima(jnp.sqrt(x * jnp.sqrt(x)) - 0.05)


def himmelblau(x: Float[Array, "2 n"]) -> Float[Array, " n"]:
    u, v = x
    return 200 - jnp.square(u * u + v - 11) - jnp.square(u + v * v - 7)


def camel_back(x: Float[Array, "2 n"]) -> Float[Array, " n"]:
    u, v = x
    return -((4 - 2.1 * u**2 + u**4 / 3) * u**2 + u * v + (4 * v**2 - 4) * v**2)


def shubert(x: Float[Array, "d n"]) -> Float[Array, " n"]:
    """Each factor, the sum of j cos((j + 1) x + j), is a Fourier series, for Clenshaw's rule."""
    # Flat, or XLA would leave the points in rows and vectorise along their few coordinates.
    cos, sin = map(materialize, half_angle(materialize(x.ravel()) * (1 / _TURN)))
    cos, sin = 1 - 2 * sin * sin, 2 * sin * cos
    even = odd = last_even = last_odd = jnp.zeros_like(cos)
    for j in range(5, -1, -1):
        even, last_even = 2 * cos * even + (j * math.cos(j) - last_even), even
        odd, last_odd = 2 * cos * odd + (j * math.sin(j) - last_odd), odd
    factors = materialize(even * cos - last_even - odd * sin).reshape(x.shape)
    return -functools.reduce(jnp.multiply, list(factors))


def vincent(x: Float[Array, "d n"]) -> Float[Array, " n"]:
    return total(cosine(jnp.log(x) * (10 / _TURN) - 0.25)) / len(x)


def modified_rastrigin(x: Float[Array, "2 n"]) -> Float[Array, " n"]:
    return -20 - 9 * cosine(3 * x[0]) - 9 * cosine(4 * x[1])


TRAP_OPTIMA = _grid([0.0, 30.0])
EQUAL_MAXIMA_OPTIMA = _grid([0.1, 0.3, 0.5, 0.7, 0.9])
UNEVEN_MAXIMA_OPTIMA = _grid([0.07969977961179])
HIMMELBLAU_OPTIMA = np.array(
    [
        [3.0, 2.0],
        [-2.805118086952745, 3.131312518250573],
        [-3.779310253377747, -3.283185991286170],
        [3.584428340330492, -1.848126526964404],
    ]
)
CAMEL_BACK_OPTIMA = np.array([[1], [-1]]) * [0.08984201310031807, -0.7126564030207396]
MODIFIED_RASTRIGIN_OPTIMA = _grid([1 / 6, 3 / 6, 5 / 6], [1 / 8, 3 / 8, 5 / 8, 7 / 8])


def shubert_optima(dim: int) -> Float[np.ndarray, "k d"]:
    """One factor at its minimum and the others at their maximum, each in three periods."""
    lowest = [-1.425128428319761 + _TURN * k for k in (-1, 0, 1)]
    highest = [-0.800321100471973 + _TURN * k for k in (-1, 0, 1)]
    axes = range(dim)
    return np.concatenate([_grid(*(lowest if j == odd else highest for j in axes)) for odd in axes])


def vincent_optima(dim: int) -> Float[np.ndarray, "k d"]:
    return _grid(*[[math.exp(_TURN * (k + 0.25) / 10) for k in range(-2, 4)]] * dim)
