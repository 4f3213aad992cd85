"""The eight basic functions. Each is zero at the origin, and has a hardness from 0 to 1."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from mmjax.bench import trig
from mmjax.core.arrays import total
from mmjax.core.platform import materialize
from mmjax.core.shapes import Array, Float

Columns = Float[Array, "d n"]
Hardness = Float[Array, ""]
Values = Float[Array, " n"]


def _ramp(z: Columns) -> Float[Array, "d 1"]:
    return jnp.linspace(0, 1, len(z), dtype=z.dtype)[:, None]


def _skewed(z: Columns, h: Hardness) -> Columns:
    return z * jnp.where(z > 0, materialize(5**h), materialize(5**-h))


def _ruggedness(h: Hardness) -> Float[Array, ""]:
    return materialize((5**h - 1) / 4)


def _elliptic(z: Columns, h: Hardness) -> Values:
    return total(materialize(10 ** (2 - 4 * h + 6 * h * _ramp(z))) * z * z)


def _different_powers(z: Columns, h: Hardness) -> Values:
    logs = materialize(jnp.log(jnp.maximum(jnp.abs(z), jnp.finfo(z.dtype).tiny)))
    return jnp.sqrt(total(materialize(jnp.exp(logs * (2 + 4 * h * _ramp(z))))))


def _schwefel_1_2(z: Columns, h: Hardness) -> Values:
    sums = jnp.tri(len(z), dtype=z.dtype) @ _skewed(z, h)
    return total(sums * sums)


def _rosenbrock(z: Columns, h: Hardness) -> Values:
    head = z[:-1]
    valley = 100 * jnp.square(z[1:] - head * (head + 2)) + head * head
    return h * total(materialize(valley)) + 20 * (1 - h) * total(z * z)


def _ackley(z: Columns, h: Hardness) -> Values:
    y = materialize(_skewed(z, h))
    radius, waves = jnp.sqrt(total(y * y) / len(z)), total(materialize(trig.versine(y))) / len(z)
    return 20 * (1 - jnp.exp(-0.2 * radius)) + math.e * (1 - jnp.exp(-waves))


def _rastrigin(z: Columns, h: Hardness) -> Values:
    return total(materialize(z * z + 10 * _ruggedness(h) * trig.versine(z)))


def _weierstrass(z: Columns, h: Hardness) -> Values:
    share, size = _ruggedness(h), jnp.abs(z)
    rugged = trig.weierstrass(z) + jnp.maximum(size - 0.5, 0)
    return total(materialize(share * rugged + (1 - share) * size))


def _schwefel_2_26(z: Columns, h: Hardness) -> Values:
    share, y = _ruggedness(h), z + 420.968746359982027
    outside = jnp.where(y < -500, -300 - y, jnp.where(y > 500, y - 420, 0))
    sine = trig.cosine(jnp.sqrt(jnp.abs(y)) * (0.5 / math.pi) - 0.25)
    rugged = 1.5 * outside - y * sine + 418.982887272433706
    return total(materialize(share * rugged + (1 - share) * jnp.abs(z)))


class Basic(NamedTuple):
    name: str
    function: Callable[[Columns, Hardness], Values]
    scale: float
    """λ, by which offsets from a minimum are divided."""
    least: float
    """f*, the value of the problem's minima."""


BASICS = (
    Basic("Elliptic", _elliptic, 0.5, -50.8),
    Basic("Different powers", _different_powers, 0.2, -208.1),
    Basic("Schwefel 1.2", _schwefel_1_2, 0.1, 209.1),
    Basic("Rosenbrock", _rosenbrock, 0.5, -10.8),
    Basic("Ackley", _ackley, 0.2, -392.9),
    Basic("Rastrigin", _rastrigin, 0.5, -396.3),
    Basic("Weierstrass", _weierstrass, 5.0, 374.4),
    Basic("Schwefel 2.26", _schwefel_2_26, 0.005, 292.8),
)
