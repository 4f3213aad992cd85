"""A function, traced into a form that compiled programs can be cached on."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mmjax.core import versions
from mmjax.core.shapes import Array, ArrayLike, Float, Int
from mmjax.drivers.fingerprint import equations, fingerprint
from mmjax.drivers.objective import real_values


class Code:
    """A jaxpr that equals any other that computes the same."""

    def __init__(self, jaxpr: Any) -> None:
        self.jaxpr, self._fingerprint = jaxpr, fingerprint(jaxpr)
        self._hash = hash(self._fingerprint)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Code) and self._fingerprint == other._fingerprint
        )

    @functools.cached_property
    def calls_back(self) -> bool:
        """Whether it calls Python for values. A call in a branch is taken for an error check."""
        names = {equation.primitive.name for equation in equations(self.jaxpr, skip=("cond",))}
        return bool(names & {"pure_callback", "io_callback"})

    @functools.cached_property
    def _primitives(self) -> set[str]:
        return {equation.primitive.name for equation in equations(self.jaxpr)}

    @property
    def draws(self) -> bool:
        """Whether it draws random numbers."""
        return bool(self._primitives & {"random_bits", "random_gamma", "rng_bit_generator"})

    @property
    def loops(self) -> bool:
        return bool(self._primitives & {"while", "scan"})

    @functools.cached_property
    def work(self) -> Int[np.ndarray, " operations"]:
        """How many numbers each operation reads or writes, in one pass of any loop."""
        ends = ([*each.invars, *each.outvars] for each in equations(self.jaxpr))
        sizes = ([math.prod(getattr(end.aval, "shape", ())) for end in both] for both in ends)
        return np.array([1, *(max(both, default=0) for both in sizes)])

    @property
    def reads_point(self) -> bool:
        """Whether the result depends on the first argument at all."""
        reached = {id(self.jaxpr.invars[0])}
        for equation in self.jaxpr.eqns:
            if any(id(variable) in reached for variable in equation.invars):
                reached.update(map(id, equation.outvars))
        return id(self.jaxpr.outvars[0]) in reached


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Traced:
    """A function of a point. Its arguments and the arrays that it closes over are leaves."""

    constants: list[Array]
    arguments: list[Any]
    code: Code = dataclasses.field(metadata={"static": True})

    def at(self, point: Float[ArrayLike, " full"]) -> Float[Array, "..."]:
        return jax.core.eval_jaxpr(self.code.jaxpr, self.constants, point, *self.arguments)[0]

    def __call__(self, points: Float[Array, "n full"]) -> Float[Array, "n ..."]:
        if self.code.calls_back:
            return jax.lax.map(self.at, points)
        return jax.vmap(self.at)(points)


def is_numeric(leaf: Any) -> bool:
    """Whether an argument can be traced. Flags, strings and objects are passed as they are."""
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biufc"
    return isinstance(leaf, jax.Array | int | float | complex) and not isinstance(leaf, bool)


def _own(leaf: Any) -> Any:
    """A NumPy array under another identity: see `versions.unshared_arrays`."""
    return np.asarray(leaf).view() if isinstance(leaf, np.ndarray) else leaf


def trace(function: Callable[..., Array], args: tuple[Any, ...], dim: int) -> Traced:
    """Trace `function(point, *args)` afresh, at the current precision.

    A cache on the function alone, as `jit` keeps, would go on using the old value of a global
    variable that has since changed. Here the cache is on what the function computes.
    """
    leaves, structure = jax.tree.flatten(args)

    def at(point: Array, *numbers: Any) -> Array:
        traced = iter(numbers)
        rebuilt = (next(traced) if is_numeric(leaf) else leaf for leaf in leaves)
        return function(point, *jax.tree.unflatten(structure, rebuilt))

    arguments = [_own(leaf) for leaf in leaves if is_numeric(leaf)]
    point = jax.ShapeDtypeStruct((dim,), jax.dtypes.canonicalize_dtype(float))
    with versions.unshared_arrays():
        closed = jax.make_jaxpr(at)(point, *arguments)
    return Traced(list(closed.consts), arguments, Code(closed.jaxpr))


def trace_objective(
    fun: Callable[..., Any], args: tuple[Any, ...], dim: int, vectorized: bool
) -> Traced:
    def value(point: Array, *args: Any) -> Array:
        if vectorized:
            return real_values(fun(point[None], *args), 1, jnp)[0]
        return real_values(fun(point, *args), None, jnp)

    with versions.TRACING:
        return trace(value, args, dim)
