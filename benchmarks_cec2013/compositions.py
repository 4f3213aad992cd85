"""The four composition functions.

Inside, the batch is the last axis, so that every kernel vectorises over points.
"""

import functools
import itertools
import math
from collections.abc import Callable
from importlib import resources
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mmjax.bench.trig import cosine, versine, weierstrass
from mmjax.core import versions
from mmjax.core.arrays import total
from mmjax.core.platform import materialize
from mmjax.core.shapes import Array, Float
from mmjax.drivers.programs import compiler_options

Part = Callable[[Float[Array, "d c n"]], Float[Array, "c n"]]
_TURN = 2 * math.pi


def _sphere(z: Float[Array, "d c n"]) -> Float[Array, "c n"]:
    return total(z * z)


def _rastrigin(z: Float[Array, "d c n"]) -> Float[Array, "c n"]:
    return total(materialize(z * z + 10 * versine(z)))


def _griewank(z: Float[Array, "d c n"]) -> Float[Array, "c n"]:
    turns = (1 / (_TURN * np.sqrt(np.arange(1, len(z) + 1)))).astype(z.dtype)
    waves = materialize(cosine(z * turns[:, None, None]))
    return total(z * z) / 4000 + (1 - functools.reduce(jnp.multiply, list(waves)))


def _griewank_of_rosenbrock(z: Float[Array, "d c n"]) -> Float[Array, "c n"]:
    following = materialize(jnp.roll(z, -1, axis=0))
    valley = 100 * jnp.square(z * (z + 2) - following) + z * z
    return total(materialize(valley * valley * (1 / 4000) + versine(valley * (1 / _TURN))))


def _weierstrass(z: Float[Array, "d c n"]) -> Float[Array, "c n"]:
    return total(materialize(weierstrass(z)))


class _Recipe(NamedTuple):
    parts: tuple[Part, ...]
    """Each is used twice in a row."""
    stretch: tuple[float, ...]
    reach: tuple[float, ...]


_RECIPES = {
    1: _Recipe((_griewank, _weierstrass, _sphere), (1, 1, 8, 8, 1 / 5, 1 / 5), (1,) * 6),
    2: _Recipe(
        (_rastrigin, _weierstrass, _griewank, _sphere),
        (1, 1, 10, 10, 1 / 10, 1 / 10, 1 / 7, 1 / 7),
        (1,) * 8,
    ),
    3: _Recipe(
        (_griewank_of_rosenbrock, _weierstrass, _griewank),
        (1 / 4, 1 / 10, 2, 1, 2, 5),
        (1, 1, 2, 2, 2, 2),
    ),
    4: _Recipe(
        (_rastrigin, _griewank_of_rosenbrock, _weierstrass, _griewank),
        (4, 1, 4, 1, 1 / 10, 1 / 5, 1 / 10, 1 / 40),
        (1, 1, 1, 1, 1, 2, 2, 2),
    ),
}


@functools.cache
def constants() -> dict[str, np.ndarray]:
    """The organisers' shifts and rotations."""
    path = resources.files("benchmarks_cec2013") / "data" / "compositions.npz"
    with path.open("rb") as file, np.load(file) as stored:
        return dict(stored)


class Composition:
    """Composition function `kind` in `dim` dimensions, on the organisers' or other `shifts`."""

    def __init__(self, kind: int, dim: int, shifts: Float[np.ndarray, "c d"] | None = None) -> None:
        self._recipe = _RECIPES[kind]
        count = len(self._recipe.stretch)
        self.shifts = constants()["shifts"][:count, :dim] if shifts is None else shifts
        rotations = constants()[f"cf{kind}_{dim}"] if kind > 2 else np.eye(dim)[None]
        self._maps = rotations / np.array(self._recipe.stretch)[:, None, None]

    def _parts(self, offsets: Float[Array, "d c n"]) -> Float[Array, "c n"]:
        maps = self._maps.transpose(1, 2, 0).astype(offsets.dtype)
        values = []
        for part, at in zip(self._recipe.parts, itertools.count(0, 2)):
            pair = slice(at, at + 2)
            terms = (maps[a, :, pair, None] * offsets[a, pair] for a in range(len(maps)))
            values.append(part(materialize(functools.reduce(jnp.add, terms))))
        return jnp.concatenate(values)

    @functools.cached_property
    def _scales(self) -> Float[np.ndarray, " c"]:
        """What brings each part to 2000 at the corner (5, ..., 5)."""
        corner = np.full((*self.shifts.T.shape, 1), 5.0)
        with jax.core.eval_context(), versions.x64():
            parts = jax.jit(self._parts, compiler_options=compiler_options(quick=True))
            return 2000 / np.asarray(parts(corner))[:, 0]

    def __call__(self, x: Float[Array, "d n"]) -> Float[Array, " n"]:
        offsets = materialize(x[:, None] - self.shifts.T[:, :, None].astype(x.dtype))
        decay = (-0.5 / len(x) / np.square(self._recipe.reach)).astype(x.dtype)
        weights = materialize(jnp.exp(total(offsets * offsets) * decay[:, None]))
        top = functools.reduce(jnp.maximum, list(weights))
        weights = materialize(jnp.where(weights == top, weights, weights * (1 - top**10)))
        values = self._parts(offsets) * self._scales[:, None].astype(x.dtype)
        return -total(weights * values) / total(weights)
