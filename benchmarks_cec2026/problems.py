"""The 960 problems of the CEC 2026 niching competition.

Ahrari, Fieldsend, Preuss, Li and Epitropakis, "New tunable test problems for benchmarking niching
methods for multimodal optimization".
"""

import dataclasses
import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from benchmarks_cec2026.basics import BASICS
from benchmarks_cec2026.instances import INSTANCES, layout
from mmjax.bench.batching import pointwise
from mmjax.core.arrays import total
from mmjax.core.platform import materialize
from mmjax.core.settings import whole
from mmjax.core.shapes import Array, ArrayLike, Float, Int

NUMBERS = tuple(range(1, 17))
DIMS = (2, 5, 10, 20)
_MOST_MINIMA = 20
_NEGLIGIBLE = 1e-24  # a weight that moves no value by 1e-14, as no basic function reaches 1e10


class Constants(NamedTuple):
    """All that tells two problems of one dimension apart, padded to the same shapes."""

    basic: Int[ArrayLike, ""]
    least: Float[ArrayLike, ""]
    minima: Float[ArrayLike, "20 d"]
    decay: Float[ArrayLike, " 20"]
    """The exponent of a minimum's weight, per squared distance."""
    hardness: Float[ArrayLike, " 20"]
    maps: Float[ArrayLike, "20 d d"]
    """From the offset to the basic function's argument, for column vectors."""


def _weights(x: Float[Array, "d n"], minima: Array, decay: Array) -> Float[Array, "k n"]:
    offsets = x[:, None] - minima.T[:, :, None]
    exponents = materialize(total(offsets * offsets) * decay[:, None])
    nearest = materialize(functools.reduce(jnp.minimum, list(exponents)))
    weights = materialize(jnp.exp(jnp.maximum(nearest - 1, 0) - exponents))
    top = materialize(functools.reduce(jnp.maximum, list(weights)))
    weights = jnp.where(top - weights < 1e-14, weights, weights * (1 - top**10))
    return materialize(jnp.where(weights < _NEGLIGIBLE, 0, weights))


def _columns(x: Float[Array, "d n"], constants: Constants) -> Float[Array, " n"]:
    least, minima, decay, hardness, maps = (jnp.asarray(each, x.dtype) for each in constants[1:])
    weights = _weights(x, minima, decay)

    def add(so_far: Array, k: Array) -> Array:
        z = jnp.matmul(maps[k], x - minima[k, :, None], precision="highest")
        values = lax.switch(constants.basic, [basic.function for basic in BASICS], z, hardness[k])
        return so_far + weights[k] * values

    def step(so_far: Array, each: tuple[Array, Array]) -> tuple[Array, None]:
        return lax.cond(each[1], add, lambda so_far, _: so_far, so_far, each[0]), None

    steps = jnp.arange(len(weights), dtype=jnp.uint32), (weights > 0).any(axis=1)
    return least + lax.scan(step, jnp.zeros_like(x[0]), steps)[0] / total(weights)


_evaluate = pointwise(_columns)


def evaluate(x: Float[ArrayLike, "*n d"], constants: Constants) -> Float[Array, "*n"]:
    """The problem whose `constants` these are. One compiled program serves a whole dimension."""
    x, dim = jnp.asarray(x, float), np.shape(constants.minima)[-1]
    if x.shape[-1:] != (dim,):
        raise ValueError(f"this problem takes {dim} coordinates, not shape {x.shape}")
    # jaxlib remembers a NumPy array's conversion by identity, whatever the precision is later.
    own = (each.copy() if isinstance(each, np.ndarray) else each for each in constants)
    return _evaluate(x, Constants(*own))


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """A function to minimise. Call it on a point, or on a batch of points in rows."""

    number: int
    instance: int
    dim: int
    name: str
    optimum_value: float
    optima: Float[np.ndarray, "k d"] = dataclasses.field(repr=False)
    constants: Constants = dataclasses.field(repr=False)

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        return ((-5.0, 5.0),) * self.dim

    @property
    def max_evals(self) -> int:
        return 20_000 * self.dim

    @property
    def n_optima(self) -> int:
        return len(self.optima)

    def __call__(self, x: Float[ArrayLike, "*n d"]) -> Float[Array, "*n"]:
        return evaluate(x, self.constants)


@functools.cache
def _problem(number: int, instance: int, dim: int) -> Problem:
    index = (number - 1) % len(BASICS)
    basic, (minima, hardness, rotations) = BASICS[index], layout(number, instance, dim)
    gaps = np.linalg.norm(minima[:, None] - minima, axis=2) + np.diag(np.full(len(minima), np.inf))

    def padded(rows: np.ndarray, filler: float) -> np.ndarray:
        spare = np.full((_MOST_MINIMA - len(rows), *rows.shape[1:]), filler)
        return np.concatenate([rows, spare])

    constants = Constants(
        np.array(index, np.int32),
        np.array(basic.least),
        padded(minima, 1e6),  # so far away that they have no weight
        padded((4 / gaps.min(axis=1)) ** 2, 1e6),
        padded(hardness, 0.0),
        padded(rotations.transpose(0, 2, 1) / basic.scale, 1.0),
    )
    return Problem(number, instance, dim, basic.name, basic.least, minima, constants)


def problem(number: int, instance: int, dim: int) -> Problem:
    """Problem `number` from 1 to 16, `instance` from 1 to 15, in 2, 5, 10 or 20 dimensions."""
    given = (
        ("problem", number, NUMBERS),
        ("instance", instance, INSTANCES),
        ("dimension", dim, DIMS),
    )
    for what, value, known in given:
        if whole(value, 1, known[-1]) not in known:
            choices = ", ".join(map(str, known)) if known is DIMS else f"1 to {known[-1]}"
            raise ValueError(f"unknown {what} {value!r}; choose from {choices}")
    return _problem(int(number), int(instance), int(dim))
