"""The 20 problems of the CEC'2013 niching benchmark.

Li, Engelbrecht and Epitropakis, "Benchmark functions for CEC'2013 special session and competition
on niching methods for multimodal function optimization".
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from benchmarks_cec2013 import classics
from benchmarks_cec2013.compositions import Composition
from mmjax.bench.batching import pointwise
from mmjax.core.settings import whole
from mmjax.core.shapes import Array, ArrayLike, Float

NUMBERS = tuple(range(1, 21))


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """A function to maximise. Call it on a point, or on a batch of points in rows."""

    number: int
    name: str
    bounds: tuple[tuple[float, float], ...]
    optimum_value: float
    radius: float
    max_evals: int
    population: int
    optima: Float[np.ndarray, "k d"] = dataclasses.field(repr=False)
    _function: Callable[[Array], Array] = dataclasses.field(repr=False)

    @property
    def dim(self) -> int:
        return len(self.bounds)

    @property
    def n_optima(self) -> int:
        return len(self.optima)

    def __call__(self, x: Float[ArrayLike, "*n d"]) -> Float[Array, "*n"]:
        x = jnp.asarray(x, float)
        if x.shape[-1:] != (self.dim,):
            raise ValueError(f"F{self.number} takes {self.dim} coordinates, not shape {x.shape}")
        return self._function(x)

    def loss(self, x: Float[ArrayLike, "*n d"]) -> Float[Array, "*n"]:
        """The negated function, for `mmjax.run`, which minimises."""
        return -self(x)


def _classic(number: int) -> tuple[Any, ...]:
    c, unit = classics, ((0.0, 1.0),)
    dim = 2 if number < 8 else 3
    # name, function, optima, bounds, peak value, radius, evaluations, population
    shubert = "Shubert", c.shubert, c.shubert_optima(dim), ((-10.0, 10.0),) * dim
    vincent = "Vincent", c.vincent, c.vincent_optima(dim), ((0.25, 10.0),) * dim
    small = 50_000, 80
    return (
        ("Five-uneven-peak trap", c.trap, c.TRAP_OPTIMA, ((0.0, 30.0),), 200.0, 0.01, *small),
        ("Equal maxima", c.equal_maxima, c.EQUAL_MAXIMA_OPTIMA, unit, 1.0, 0.01, *small),
        ("Uneven maxima", c.uneven_maxima, c.UNEVEN_MAXIMA_OPTIMA, unit, 1.0, 0.01, *small),
        ("Himmelblau", c.himmelblau, c.HIMMELBLAU_OPTIMA, ((-6.0, 6.0),) * 2, 200.0, 0.01, *small),
        ("Six-hump camel back", c.camel_back, c.CAMEL_BACK_OPTIMA, ((-1.9, 1.9), (-1.1, 1.1)),
         1.031628453489877, 0.5, *small),
        (*shubert, 186.7309088310239, 0.5, 200_000, 100),
        (*vincent, 1.0, 0.2, 200_000, 300),
        (*shubert, 2709.093505572820, 0.5, 400_000, 300),
        (*vincent, 1.0, 0.2, 400_000, 300),
        ("Modified Rastrigin", c.modified_rastrigin, c.MODIFIED_RASTRIGIN_OPTIMA, unit * 2,
         -2.0, 0.01, 200_000, 100),
    )[number - 1]  # fmt: skip


_COMPOSITIONS = {
    11: (1, 2), 12: (2, 2), 13: (3, 2), 14: (3, 3), 15: (4, 3),
    16: (3, 5), 17: (4, 5), 18: (3, 10), 19: (4, 10), 20: (4, 20),
}  # fmt: skip


def composition(number: int, shifts: Float[np.ndarray, "c d"] | None = None) -> Problem:
    """One of problems 11 to 20, with its optima moved to `shifts` if they are given."""
    kind, dim = _COMPOSITIONS[number]
    function = Composition(kind, dim, shifts)
    budget = 200_000 if dim == 2 else 400_000
    box = ((-5.0, 5.0),) * dim
    name = f"Composition {kind}"
    return Problem(number, name, box, 0.0, 0.01, budget, 200, function.shifts, pointwise(function))


@functools.cache
def _problem(number: int) -> Problem:
    if number in _COMPOSITIONS:
        return composition(number)
    name, function, optima, bounds, peak, radius, budget, population = _classic(number)
    return Problem(
        number, name, bounds, peak, radius, budget, population, optima, pointwise(function)
    )


def problem(number: int) -> Problem:
    """Problem `number`, from 1 to 20."""
    known = whole(number, 1, len(NUMBERS))
    if known is None:
        raise ValueError(f"unknown problem {number!r}; choose from 1 to {len(NUMBERS)}")
    return _problem(known)
