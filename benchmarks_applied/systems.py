"""Systems of equations. Each function gives the residuals, which vanish at a root."""

import jax.numpy as jnp
import numpy as np

from mmjax.core.shapes import Array, Float

# Denavit-Hartenberg rows: a link's length, its offset, and its twist in quarter turns.
_PUMA = (0, 0, 1), (0.4318, 0, 0), (0.0203, 0.15005, -1), (0, 0.4318, 1), (0, 0, -1), (0, 0, 0)
_UR5 = (
    (0, 0.089159, 1), (-0.425, 0, 0), (-0.39225, 0, 0),
    (0, 0.10915, 1), (0, 0.09465, -1), (0, 0.0823, 0),
)  # fmt: skip
Links = tuple[tuple[float, float, int], ...]


def _pose(angles: Float[Array, " 6"], links: Links) -> Float[Array, " 12"]:
    """The axes and the origin of an arm's last frame."""
    (x, y, z), origin = jnp.eye(3), jnp.zeros(3)
    for cos, sin, (length, offset, twist) in zip(
        jnp.cos(angles), jnp.sin(angles), links, strict=True
    ):
        x, y = cos * x + sin * y, cos * y - sin * x
        origin = origin + length * x + offset * z
        if twist:
            y, z = twist * z, -twist * y
    return jnp.stack([x, y, z, origin], axis=1).ravel()


def puma(angles: Float[Array, " 6"]) -> Float[Array, " 12"]:
    return _pose(angles, _PUMA) - _pose(jnp.array([0.3, 0.7, -1.9, 0.5, 1.1, -0.4]), _PUMA)


def ur5(angles: Float[Array, " 6"]) -> Float[Array, " 12"]:
    return _pose(angles, _UR5) - _pose(jnp.array([0.4, -1.2, 1.5, -0.8, 1.0, 0.6]), _UR5)


def katsura(u: Float[Array, " 7"]) -> Float[Array, " 7"]:
    mirrored = jnp.concatenate([u[:0:-1], u])
    sums = [(mirrored[lag:] * mirrored[: len(mirrored) - lag]).sum() for lag in range(len(u) - 1)]
    return jnp.append(jnp.stack(sums) - u[:-1], mirrored.sum() - 1)


def cyclic(x: Float[Array, " 5"]) -> Float[Array, " 5"]:
    products = [x]
    for shift in range(1, len(x)):
        products.append(products[-1] * jnp.roll(x, -shift))
    return jnp.stack([each.sum() for each in products[:-1]] + [products[-1][0] - 1])


def kuramoto(phases: Float[Array, " 6"]) -> Float[Array, " 6"]:
    random = np.random.default_rng(3)
    power, coupling = 0.25 * random.normal(size=7), random.uniform(0.8, 1.2, 7)
    flows = coupling * jnp.sin(jnp.diff(jnp.pad(phases, 1)))  # the first phase is held at 0
    return jnp.diff(flows) + (power - power.mean())[1:]


def bratu(u: Float[Array, " 15"]) -> Float[Array, " 15"]:
    return jnp.diff(jnp.pad(u, 1), 2) + 2 * jnp.exp(u) / (len(u) + 1) ** 2


def harmonics(angles: Float[Array, " 5"]) -> Float[Array, " 5"]:
    amplitudes = jnp.cos(jnp.outer(jnp.array([1.0, 5, 7, 11, 13]), angles)).sum(axis=1)
    return amplitudes - jnp.array([3.1, 0, 0, 0, 0])


def sensors(x: Float[Array, " 8"]) -> Float[Array, " 8"]:
    def squared_ranges(places: Float[Array, "6 2"]) -> Float[Array, " 8"]:
        gaps = jnp.stack([places[2:] - places[1:-1], places[2:] - places[:-2]], axis=1)
        return jnp.square(gaps).sum(axis=2).ravel()

    true = jnp.array(np.random.default_rng(6).uniform(-1, 1, (6, 2)))
    return squared_ranges(jnp.concatenate([true[:2], x.reshape(4, 2)])) - squared_ranges(true)


def valley(point: Float[Array, " 2"]) -> Float[Array, " 2"]:
    x, y = point
    return jnp.stack([(x + 3) * (y**3 - 7) + 18, jnp.sin(y * jnp.exp(x) - 1)])


def lagrange(point: Float[Array, " 2"]) -> Float[Array, " 2"]:
    jupiter, force = 9.54e-4, point
    for mass, place in (1 - jupiter, -jupiter), (jupiter, 1 - jupiter):
        offset = point - jnp.array([place, 0])
        force = force - mass * offset / jnp.square(offset).sum() ** 1.5
    return force
