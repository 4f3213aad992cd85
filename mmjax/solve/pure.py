"""Searches as pure functions, for the caller's own `jit`, `vmap` and `grad`."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Int, PRNGKeyArray

from mmjax.core.algorithm import Algorithm
from mmjax.core.box import make_box
from mmjax.core.platform import on_cpu
from mmjax.drivers.driver import Monitor, Output, begin, check_algorithm, check_budget, play
from mmjax.drivers.implicit import with_derivatives
from mmjax.drivers.multistart import find_roots
from mmjax.drivers.objective import as_args, batched
from mmjax.statement.readers import Vector


def _check_key(key: Any) -> None:
    if isinstance(key, int):
        raise TypeError(f"key must be a JAX key such as jax.random.key({key}), not an int")


def _sealed(search: Callable[..., Output], *arguments: Any) -> Output:
    """One program, which no derivative enters, even through what the objective closes over.

    On a CPU, `vmap` makes a loop of it: a run then takes only its own branches, and fits the cache.
    """
    closed, shapes = jax.make_jaxpr(search, return_shape=True)(*arguments)
    code = closed.jaxpr

    def call(constants: list[Any], leaves: list[Any]) -> list[Array]:
        return jax.core.eval_jaxpr(code, constants, *leaves)

    program = jax.jit(sequential_vmap(call) if on_cpu() else call, inline=True)
    flat = program(*jax.lax.stop_gradient((list(closed.consts), jax.tree.leaves(arguments))))
    return jax.tree.unflatten(jax.tree.structure(shapes), flat)


def run(
    algorithm: Algorithm,
    fun: Callable[..., Any],
    bounds: Any,
    key: PRNGKeyArray,
    *,
    max_evals: int | Int[Array, ""],
    args: tuple[Any, ...] = (),
    periodic: Sequence[int] | None = None,
    vectorized: bool = False,
    monitor: Monitor | None = None,
) -> Output:
    """Minimise the JAX function `fun(x, *args)` in a box, as one pure computation.

    It follows the caller's precision. Wrap it in `jit`, or it compiles on every call; `vmap` it
    over `key`, `args` and the algorithm's rates. The output is the algorithm's own, padded: a
    population for the papers' methods, the distinct optima for Prospector. Its points and values
    have the derivatives of optima with respect to `args`.
    """
    _check_key(key)
    box, budget = make_box(bounds, periodic), check_budget(max_evals)
    function = batched(fun, as_args(args), vectorized)

    def search(algorithm: Algorithm, box: Any, key: Array, budget: Array) -> Output:
        return play(begin(algorithm, box, key, budget), jax.jit(function), monitor)

    out = _sealed(search, check_algorithm(algorithm), box, key, budget)
    return with_derivatives(out, lambda x: function(x[None])[0], box, roots=False)


def run_roots(
    fun: Callable[..., Any],
    bounds: Any,
    key: PRNGKeyArray,
    *,
    max_evals: int | Int[Array, ""],
    args: tuple[Any, ...] = (),
    periodic: Sequence[int] | None = None,
) -> Output:
    """The distinct roots of the JAX function `fun(x, *args)` in a box, as one pure computation.

    It is made for many small, smooth systems under `vmap`, and spends its whole budget on damped
    Newton restarts. A Jacobian counts as one evaluation. There is a row for each 64 evaluations, 16
    at least and 1,024 at most, or 128 if the budget is traced; if all are valid, there may be more
    roots. The points have derivatives with respect to `args`, and the values are sums of squares.
    """
    _check_key(key)
    box, budget = make_box(bounds, periodic), check_budget(max_evals)

    def residuals(x: Array) -> Array:
        return Vector("the function's residuals")(fun(x, *as_args(args)), None, jnp)[0]

    out = _sealed(lambda box, key: find_roots(residuals, box, key, budget), box, key)
    return with_derivatives(out, residuals, box, roots=True)
