"""Tracing a function that is written in NumPy, by arrays that forward NumPy's calls to JAX.

The trace is only a guess at the function until `agreement` has compared the two.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_REDUCTIONS = {"add": "sum", "multiply": "prod", "maximum": "max", "minimum": "min"}


def unwrapped(value: Any) -> Any:
    """With JAX's arrays for ours, and for the arrays of objects that `np.array` makes of them."""
    if isinstance(value, Forward):
        return value.array
    if isinstance(value, np.ndarray) and value.dtype == object:
        return jnp.array(unwrapped(value.tolist()))
    if isinstance(value, dict):
        return {name: unwrapped(each) for name, each in value.items()}
    if isinstance(value, Iterator | list) or type(value) is tuple:
        return (tuple if type(value) is tuple else list)(map(unwrapped, value))
    return value


def _wrapped(value: Any) -> Any:
    return jax.tree.map(lambda a: Forward(a) if isinstance(a, jax.Array) else a, value)


def _called(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    args, options = unwrapped((args, options))
    try:
        return _wrapped(function(*args, **options))
    except TypeError:  # unlike NumPy, JAX takes no list for an array
        args = tuple(jnp.asarray(a) if isinstance(a, list | tuple) else a for a in args)
        return _wrapped(function(*args, **options))


@jax.tree_util.register_pytree_node_class
class Forward(np.lib.mixins.NDArrayOperatorsMixin):
    """A write to it reaches no view of it, unlike one to NumPy's array."""

    def __init__(self, array: Any) -> None:
        self.array = array

    def tree_flatten(self) -> tuple[list[Any], None]:
        return [self.array], None

    @classmethod
    def tree_unflatten(cls, _: None, parts: Any) -> "Forward":
        return cls(*parts)

    def __array_ufunc__(
        self, ufunc: Any, method: str, *args: Any, out: Any = None, **options: Any
    ) -> Any:
        name = ufunc.__name__
        if method == "reduce" and name in _REDUCTIONS:
            function = functools.partial(getattr(jnp, _REDUCTIONS[name]), axis=0)
        else:
            function = getattr(jnp, name, None) or getattr(jax.scipy.special, name)
            function = function if method == "__call__" else getattr(function, method)
        result = _called(function, *args, **options)
        if out is None or not (isinstance(out[0], Forward) and out[0].ndim):
            return result  # `total += term` rebinds the name
        out[0][...] = result
        return out[0]

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Any:
        home = functools.reduce(getattr, function.__module__.split(".")[1:], jnp)
        return _called(getattr(home, function.__name__), *args, **options)

    def __pow__(self, exponent: Any) -> Any:
        return _wrapped(self.array ** unwrapped(exponent))  # which keeps whole powers whole

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "array":
            raise AttributeError(name)
        if not hasattr(self.array, name):  # on an array of objects, `np.exp` calls each one's `exp`
            return functools.partial(_called, getattr(jnp, name), self)
        found = getattr(self.array, name)
        return functools.partial(_called, found) if callable(found) else _wrapped(found)

    def __getitem__(self, key: Any) -> "Forward":
        return Forward(self.array[unwrapped(key)])

    def __setitem__(self, key: Any, value: Any) -> None:
        self.array = self.array.at[unwrapped(key)].set(jnp.asarray(unwrapped(value)))

    def __len__(self) -> int:
        return len(self.array)

    def __iter__(self) -> Iterator["Forward"]:
        return map(Forward, self.array)

    def __bool__(self) -> bool:
        return bool(self.array)

    def __float__(self) -> float:
        return float(self.array)


def forwarding(function: Callable[..., Any], *fixed: Any) -> Callable[..., Any]:
    """`function(*given, *fixed)`. Tracers go in as they are, and in disguise if that fails."""

    def call(*given: Any) -> Any:
        if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(given)):
            return function(*given, *fixed)
        try:
            return function(*given, *fixed)
        except Exception:
            return unwrapped(function(*_wrapped(given), *fixed))

    return call
