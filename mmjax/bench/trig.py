"""Sines and cosines that vectorise. XLA calls the C library once per float64 element."""

import math

import jax.numpy as jnp

from mmjax.core.shapes import Array, Float

# Taylor's series of sin(πt), whose tenth and eleventh terms reach rounding error on |t| <= 1/2.
_SERIES = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)]


def _sin_pi(t: Float[Array, "*n"]) -> Float[Array, "*n"]:
    square, series = t * t, _SERIES[-1] * jnp.ones_like(t)
    for coefficient in reversed(_SERIES[:-1]):
        series = series * square + coefficient
    return t * series


def _reduced(turns: Float[Array, "*n"]) -> Float[Array, "*n"]:
    return turns - jnp.floor(turns + 0.5)


def versine(turns: Float[Array, "*n"]) -> Float[Array, "*n"]:
    """1 - cos(2π turns), with full relative accuracy near its zeros."""
    return 2 * jnp.square(_sin_pi(_reduced(turns)))


def cosine(turns: Float[Array, "*n"]) -> Float[Array, "*n"]:
    """cos(2π turns)."""
    return 1 - versine(turns)


def half_angle(turns: Float[Array, "*n"]) -> tuple[Float[Array, "*n"], Float[Array, "*n"]]:
    """cos(π turns) and sin(π turns), up to a common sign."""
    t = _reduced(turns)
    return _sin_pi(0.5 - jnp.abs(t)), _sin_pi(t)


def weierstrass(z: Float[Array, "*n"]) -> Float[Array, "*n"]:
    """The sum of (1 - cos(2π 3^k z)) / 2^k for k from 0 to 20."""
    # Cubing the unit complex number triples its angle: 20 cubings stand in for 21 cosines.
    cos, sin = half_angle(z)
    cos2, sin2 = cos * cos, sin * sin
    waves = 2 * sin2
    for level in range(1, 21):
        cos2, sin2 = cos2 * jnp.square(cos2 - 3 * sin2), sin2 * jnp.square(3 * cos2 - sin2)
        if z.dtype != jnp.float64:  # the modulus drifts threefold per level, and would overflow
            cos2, sin2 = cos2 / (cos2 + sin2), sin2 / (cos2 + sin2)
        waves = waves + 2 * 0.5**level * sin2
    return waves
