"""Compiling top-level programs, with the options that suit the device, and keeping them."""

import contextlib
import ctypes
import functools
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax

from mmjax.core import versions
from mmjax.core.platform import on_cpu

_ALWAYS = {
    # Reductions handed to YNNPACK cannot fuse with their neighbours.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # Our kernels are too short to share between threads; whole runs are shared instead.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # Worth 10 to 40% with AVX-512, and harmless without.
    "xla_cpu_prefer_vector_width": 512,
}
_QUICK = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_opt_preset": "CPU_OPT_PRESET_FAST_COMPILE",
    "xla_backend_optimization_level": 0,
}


def compiler_options(quick: bool = False) -> dict[str, Any]:
    """Options for a top-level `jit`, less those that the installed XLA does not know.

    A `quick` program compiles about four times as fast on the CPU, and runs that much slower.
    """
    if not on_cpu():
        return {}
    options = _ALWAYS | (_QUICK if quick else {})
    return {name: value for name, value in options.items() if versions.knows_option(name, value)}


@contextlib.contextmanager
def own_promotion() -> Iterator[None]:
    """The rules for mixing types and ranks that our code is written for."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


def build(lowered: jax.stages.Lowered, quick: bool = False) -> jax.stages.Compiled:
    """Compile, and give back the compiler's memory: glibc would keep 600 MB of it per thread."""
    compiled = lowered.compile(compiler_options(quick))
    if not quick:
        with contextlib.suppress(AttributeError, OSError, TypeError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)
    return compiled


@functools.lru_cache(maxsize=64)
def _compile(
    function: Callable[..., Any],
    static: tuple[Hashable, ...],
    tree: Any,
    types: Any,
    quick: bool,
    _: Any,
) -> Callable[..., Any]:
    shapes = [jax.ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type) for t in types]
    arguments = tree.unflatten(shapes)
    with versions.TRACING:
        lowered = jax.jit(functools.partial(function, *static)).lower(*arguments)
    return build(lowered, quick)


forget = _compile.cache_clear


def program(
    function: Callable[..., Any],
    *arguments: Any,
    static: tuple[Hashable, ...] = (),
    quick: bool = False,
) -> Callable[..., Any]:
    """`function(*static, *arguments)`, compiled for arguments of these shapes, or remembered."""
    leaves, tree = jax.tree.flatten(arguments)
    types = tuple(map(jax.typeof, leaves))
    return _compile(function, static, tree, types, quick, (on_cpu(), versions.x64_enabled()))
