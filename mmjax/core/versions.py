"""Everything that differs between the JAX versions that we support, from 0.7.2 on."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.experimental
import numpy as np
from jax._src import config, dtypes, xla_bridge


def _find(name: str, *modules: Any) -> Any:
    """`name` from the first module that has it, so that a deprecated copy is never touched."""
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def x64(enabled: bool = True) -> AbstractContextManager[Any]:
    """A context in which this thread's JAX has 64-bit types, or lacks them."""
    return _find("enable_x64", jax, jax.experimental)(enabled)


def x64_enabled() -> bool:
    return bool(jax.dtypes.canonicalize_dtype(float) == "float64")


def inner_jaxprs(equation: Any) -> Iterable[Any]:
    """The jaxprs that an equation calls."""
    from jax.extend import core  # slow to import

    return _find("jaxprs_in_params", core, jax.core)(equation.params)


def scan_counts(params: dict[str, Any]) -> tuple[int, int]:
    """How many of a scan's operands are constants, and how many are carried."""
    if "num_consts" in params:
        return params["num_consts"], params["num_carry"]
    constants, carried, _ = params["ft_in"].unpack()
    return len(list(constants)), len(list(carried))


def _varying(array: Any) -> frozenset[Any]:
    aval = jax.typeof(array)
    return aval.mat.varying if hasattr(aval, "mat") else getattr(aval, "vma", frozenset())


def unchecked_by_shard_map(compute: Callable[[], Any], inputs: Any) -> Any:
    """The results of `compute`, declared to differ between devices wherever its `inputs` do."""
    axes = {axis for leaf in jax.tree.leaves(inputs) for axis in _varying(leaf)}
    with config._check_vma(False):
        results = compute()
    cast = getattr(jax.lax, "pcast", None)
    mark = functools.partial(cast, to="varying") if cast else vars(jax.lax)["pvary"]
    return jax.tree.map(lambda a: mark(a, tuple(axes - _varying(a))), results)


@functools.cache
def knows_option(option: str, value: Any) -> bool:
    """Whether the installed XLA has this compiler option. An unknown one is an error."""
    try:
        jax.jit(lambda x: x).lower(0).compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def unchecked() -> AbstractContextManager[Any]:
    """A context without JAX's checks for NaN and infinity, which mark empty and failed rows."""
    stack = contextlib.ExitStack()
    for check in jax.debug_nans, jax.debug_infs:
        if check.value:
            stack.enter_context(check(False))
    return stack


TRACING = threading.RLock()
"""Threads that trace at once race for JAX's caches of inner functions. A program's text would then
vary, and with it its key in the persistent cache."""


_convert: Any = getattr(dtypes, "canonicalize_value", None)
_tracers, _counting = list[None](), threading.Lock()


def _convert_view(value: Any) -> Any:
    return _convert(value.view() if type(value) is np.ndarray else value)


@contextlib.contextmanager
def unshared_arrays() -> Iterator[None]:
    """A context for tracing a user's function at a precision that may not be the user's.

    From 0.10, jaxlib remembers a NumPy array's conversion by its identity, whatever the precision.
    One made in float64 would then break the user's float32 code, and the reverse. So while this
    lasts, JAX converts a view of each array, which changes nothing else. No lock is held meanwhile,
    since the function may wait for another thread that traces.
    """
    if _convert is None:  # a JAX that converts elsewhere
        yield
        return
    with _counting:
        _tracers.append(None)
        vars(dtypes)["canonicalize_value"] = _convert_view
    try:
        yield
    finally:
        with _counting:
            _tracers.pop()
            if not _tracers:
                vars(dtypes)["canonicalize_value"] = _convert


_forked: list[bool] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _forked.append(bool(xla_bridge._backends)))


def refuse_fork() -> None:
    """JAX's threads do not survive a fork, and its next computation would wait for ever."""
    if any(_forked):
        raise RuntimeError(
            "this process was forked after JAX had started, and JAX would hang in it: use "
            'multiprocessing.get_context("spawn"), or workers= for a slow function'
        )
