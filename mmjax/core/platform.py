"""Every choice that differs between a CPU and an accelerator.

A CPU core is fastest on one run at a time, with real branches and loops that stop early. An
accelerator wants all runs in one batch and few sequential steps. Both paths compute the same thing,
and either is correct on any device.
"""

import functools
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar, cast

import jax
from jax.custom_batching import sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata

F = TypeVar("F", bound=Callable[..., Any])

TILE = 32
"""Rows that the CPU path evaluates together. Tiles past a batch's last live row are skipped."""

_cpu_path = jax.make_user_context(None)


def on_cpu() -> bool:
    """Whether code traced now should take the CPU path."""
    return jax.default_backend() == "cpu" if _cpu_path.value is None else _cpu_path.value


def accelerator_path() -> AbstractContextManager[Any]:
    """A context that traces searches as for a GPU or TPU, so that a CPU host can export them."""
    return _cpu_path(False)


def host_device() -> Any:
    """The CPU, unless the user has left it out of JAX's platforms."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]


def host_path() -> AbstractContextManager[Any]:
    """Trace for `host_device`, unless a path has been chosen already."""
    chosen = _cpu_path.value
    return _cpu_path(host_device().platform == "cpu" if chosen is None else chosen)


def cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def is_key(value: Any) -> bool:
    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def native(function: F) -> F:
    """On the CPU, keep a sequential loop over small arrays to one run at a time, under `vmap` too.

    XLA emits a small loop as one kernel, and a batched one as a kernel per operation per step.
    `function` takes its arrays by position and its static values by keyword, and closes over no
    array.
    """

    @functools.cache
    def on_one_core(**static: Any) -> Callable[..., Any]:
        bound = functools.wraps(function)(functools.partial(function, **static))
        return jax.jit(sequential_vmap(bound), inline=True)

    @functools.wraps(function)
    def dispatch(*arrays: Any, **static: Any) -> Any:
        return on_one_core(**static)(*arrays) if on_cpu() else function(*arrays, **static)

    return cast(F, dispatch)


@jax.jit
def _unchanged(x: jax.Array) -> jax.Array:
    return x


def _apart(x: jax.Array) -> jax.Array:
    return set_xla_metadata(_unchanged(x), inlineable="false")


def materialize(x: jax.Array) -> jax.Array:
    """Where XLA compiles for a CPU, on either path, compute `x` once, into memory.

    XLA otherwise copies a producer into each consumer, through `optimization_barrier` too, and the
    fused kernel no longer vectorises: the compositions run three times as slowly.
    """
    if not isinstance(x, jax.core.Tracer):
        return x
    if on_cpu():
        return _apart(x)
    if jax.default_backend() != "cpu":
        return x
    # The accelerator path may be traced here to be exported.
    return jax.lax.platform_dependent(x, cpu=_apart, default=lambda x: x)


def over_rows(function: Callable[..., Any], *rows: Any) -> Any:
    """Map `function` over leading axes: in a loop on the CPU, all at once on an accelerator."""
    if on_cpu():
        return jax.lax.map(lambda row: function(*row), rows)
    return jax.vmap(function)(*rows)
