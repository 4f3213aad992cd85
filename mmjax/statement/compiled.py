"""A user's function as a small program of its own."""

import functools
from collections.abc import Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mmjax.core import versions
from mmjax.core.shapes import Array, Float
from mmjax.drivers.tracing import Code, Traced, trace
from mmjax.statement.functions import Plain, Points, Row, as_rows
from mmjax.statement.leaks import untouched

_TILE_WORK = 100_000  # numbers that take about as long to compute as a call takes to make
_OPTIMISED_FROM = 10_000_000
"""The numbers that each operation must compute in a run to repay the optimiser, which doubles the
time to compile and saves about a third of a nanosecond on each."""


def traced_at(plain: Plain, x64: bool) -> Traced:
    def outputs(x: Array, *args: Any) -> Array:
        returned = plain.fun(plain.axes.given(x[None] if plain.vectorized else x), *args)
        return plain.read(returned, plain.one, jnp)[0]

    with versions.x64(x64), untouched(plain.fun, plain.args):
        return trace(outputs, plain.args, len(plain.axes.pairs))


@functools.lru_cache(maxsize=16)
def _kept(*key: Hashable) -> list[Future[jax.stages.Compiled]]:
    """A place for the program that `key` determines."""
    return []


def _placed(leaf: Any) -> Any:
    return jax.device_put(np.array(leaf)) if isinstance(leaf, np.ndarray) else leaf


def _tile(code: Code, on_cpu: bool) -> int:
    if code.calls_back or not on_cpu:
        return 1 if code.calls_back else 256
    if code.loops:
        return 16
    return int(np.clip(2 ** np.floor(np.log2(_TILE_WORK / code.work.sum())), 4, 128))


class Compiled:
    """JAX runs it on the device where the function's data lives, for about `evals` points.

    It takes tiles of one shape, so a point's value never depends on the batch that it came in.
    It compiles in the background, so that its derivative can be traced meanwhile.
    """

    def __init__(self, traced: Traced, x64: bool, evals: int) -> None:
        self.traced, self.x64, self._evals, code = traced, x64, evals, traced.code
        self._dim, self.size = code.jaxpr.invars[0].aval.size, code.jaxpr.outvars[0].aval.size
        with versions.x64(x64):
            self._data = jax.tree.map(_placed, (traced.constants, traced.arguments))
        arrays = [leaf for leaf in jax.tree.leaves(self._data) if isinstance(leaf, jax.Array)]
        platforms = {device.platform for array in arrays for device in array.devices()}
        self.on_cpu = (platforms or {jax.default_backend()}) == {"cpu"}
        self._shape, self._dtype = (_tile(code, self.on_cpu), self._dim), "f8" if x64 else "f4"
        quick = self.on_cpu and not code.loops and code.work.mean() * evals < _OPTIMISED_FROM
        places = jax.config.values["jax_default_device"], *(array.sharding for array in arrays)
        kept = _kept(code, x64, quick, places)
        if not kept or (kept[-1].done() and kept[-1].exception()):
            kept.append(self._start(code, quick))
        self._program = kept[-1]

    def _start(self, code: Code, quick: bool) -> Future[jax.stages.Compiled]:
        def tile(constants: Any, arguments: Any, points: Array) -> Array:
            return Traced(constants, arguments, code)(points)

        def build() -> jax.stages.Compiled:
            with versions.x64(self.x64):
                return lowered.compile({"xla_backend_optimization_level": 0} if quick else None)

        with versions.x64(self.x64):
            lowered = jax.jit(tile).lower(*self._data, np.zeros(self._shape, self._dtype))
        pool = ThreadPoolExecutor(1)
        future = pool.submit(build)
        pool.shutdown(wait=False)
        return future

    def block(self, points: Points) -> Float[np.ndarray, "n m"]:
        count, program = len(points), self._program.result()
        padded = np.empty((count - count % -self._shape[0], self._dim), self._dtype)
        padded[:count], padded[count:] = points, points[0]
        with versions.x64(self.x64), versions.unchecked():
            parts = [program(*self._data, tile) for tile in padded.reshape(-1, *self._shape)]
        return np.concatenate(parts, dtype=float).reshape(len(padded), -1)[:count]

    def __call__(self, points: Points) -> Iterator[Row]:
        return iter(as_rows(self.block(points)) if len(points) else ())

    def derivative(self) -> "Compiled":
        """JAX's Jacobian, by the cheaper mode; or by the other, as some code allows only one."""
        modes = [jax.jacfwd, jax.jacrev][:: 1 if 2 * self.size >= self._dim else -1]

        def by(mode: Any) -> Compiled:
            with versions.x64(self.x64):
                traced = trace(lambda x, own: mode(own.at)(x).ravel(), (self.traced,), self._dim)
            return Compiled(traced, self.x64, self._evals)

        try:
            return by(modes[0])
        except Exception:
            return by(modes[1])
