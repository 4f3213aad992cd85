"""Functions whose minima are known. Each runs in JAX; `on_host` makes it plain NumPy."""

import os
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np


def seeds(few):
    """`pytest --many-seeds` makes them twenty."""
    return range(int(os.environ.get("MMJAX_TEST_SEEDS", few)))


def nearly_all(outcomes):
    """All of a few, or 19 of 20."""
    outcomes = list(outcomes)
    return sum(outcomes) >= len(outcomes) - len(outcomes) // 20


class Known(NamedTuple):
    fun: Any
    bounds: list
    optima: np.ndarray

    def matches(self, found, within=2e-3):
        """Whether `found` has each optimum exactly once, and nothing else."""
        width = np.ptp(np.array(self.bounds, float), axis=1)
        gaps = np.abs(found[:, None] - self.optima) / np.where(width > 0, width, 1)
        near = gaps.max(-1) < within
        return len(found) == len(self.optima) and (near.sum(0) == 1).all()


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def rastrigin(x):
    return jnp.sum(x**2 + 10 * (1 - jnp.cos(2 * jnp.pi * x)))


def arm(degrees):
    q = jnp.radians(degrees)
    r = jnp.cos(q[1]) + jnp.cos(q[1] + q[2])
    tip = jnp.array([r * jnp.cos(q[0]), r * jnp.sin(q[0]), jnp.sin(q[1]) + jnp.sin(q[1] + q[2])])
    return jnp.sum((tip - np.array([0.5**0.5, 0.5**0.5, 0])) ** 2)


def drug(p):
    t = np.array([0.5, 1, 2, 4, 8, 12, 24])

    def level(ka, ke, volume):
        return 100 * ka * (jnp.exp(-ke * t) - jnp.exp(-ka * t)) / (volume * (ka - ke))

    return jnp.sum((level(p[0], p[1], p[2]) - level(1.0, 0.2, 10.0)) ** 2)


def lagrange(p, mu=0.01215):
    earth, moon = p - np.array([-mu, 0]), p - np.array([1 - mu, 0])
    pull = (1 - mu) * earth / jnp.linalg.norm(earth) ** 3 + mu * moon / jnp.linalg.norm(moon) ** 3
    return jnp.sum((p - pull) ** 2)


def switch(x, a=3.0):
    return (x[0] - a / (1 + x[1] ** 2)) ** 2 + (x[1] - a / (1 + x[0] ** 2)) ** 2


def on_host(fun):
    """`fun` behind a conversion that no tracer survives."""
    return lambda x, *args: float(fun(np.asarray(x), *args))


HIMMELBLAU = Known(
    himmelblau,
    [(-6, 6)] * 2,
    np.array([[3, 2], [-2.805118, 3.131312], [-3.779310, -3.283186], [3.584428, -1.848126]]),
)
_HIGH, _LOW, _SIDE = (3 + 5**0.5) / 2, (3 - 5**0.5) / 2, 3**0.5 / 2
USER_PROBLEMS = {
    "arm": Known(
        arm,
        [(-180, 180)] * 3,
        np.array([[45, 60, -120], [45, -60, 120], [-135, 120, 120], [-135, -120, -120]]),
    ),
    "drug": Known(drug, [(0.05, 3), (0.05, 3), (1, 20)], np.array([[1, 0.2, 10], [0.2, 1, 2]])),
    "lagrange": Known(
        lagrange,
        [(-1.5, 1.5)] * 2,
        np.array(
            [[-1.005062, 0], [0.836918, 0], [1.15568, 0], [0.48785, _SIDE], [0.48785, -_SIDE]]
        ),
    ),
    "switch": Known(
        switch, [(0, 4)] * 2, np.array([[1.213412, 1.213412], [_HIGH, _LOW], [_LOW, _HIGH]])
    ),
}
