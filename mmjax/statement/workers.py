"""Calling a slow Python function in several processes."""

import dataclasses
import pickle
import signal
from collections.abc import Callable, Iterator
from typing import Any

from mmjax.core import versions
from mmjax.core.platform import cores
from mmjax.core.settings import whole

_MOST = 1024
_IDLE_SECONDS = 120  # after which a worker leaves, as it must if we were killed


@dataclasses.dataclass(frozen=True)
class _WithArgs:
    fun: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, x: Any) -> Any:
        return self.fun(x, *self.args)


_SENT: list[Any] = []
"""In a worker: the function and its arguments, which it is sent once."""


def _unpack(sent: bytes) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _SENT[:] = [sent]


def _call(x: Any) -> Any:
    if len(_SENT) == 1:  # here, so that an error reaches the caller
        _SENT[:] = pickle.loads(_SENT[0])
    return _SENT[0](x, *_SENT[1])


def check_count(workers: Any) -> int:
    count = whole(workers, -1, _MOST)
    if not count:
        raise ValueError(
            f"workers must be a whole number from 1 to {_MOST}, or -1 for all cores, "
            f"not {workers!r}"
        )
    return cores() if count == -1 else count


class Workers:
    """A map of the user's, or a pool of our own that starts when it is first used."""

    def __init__(self, workers: Any) -> None:
        self._map = workers if callable(workers) else None
        self.count = cores() if self._map else check_count(workers)
        self._pool: Any = None
        self._sent: tuple[Any, Any] = None, None

    def __bool__(self) -> bool:
        return self._map is not None or self.count > 1

    @property
    def foreign(self) -> bool:
        """Whether the map is the user's."""
        return self._map is not None

    def map(
        self, fun: Callable[..., Any], args: tuple[Any, ...], inputs: list[Any]
    ) -> Iterator[Any]:
        if self._map:
            count = 0
            for result in self._map(_WithArgs(fun, args) if args else fun, inputs):
                count += 1
                if count <= len(inputs):
                    yield result
            if count != len(inputs):
                raise ValueError(f"workers gave {count} results for {len(inputs)} points")
            return
        if self._pool is None or self._sent[0] is not fun or self._sent[1] is not args:
            self.close()
            self._sent = fun, args
            # Unlike a fork, its fresh processes are safe beside JAX; unlike multiprocessing's, they
            # take lambdas and a notebook's functions, and need no guard on the main module.
            import cloudpickle
            import loky

            self._pool = loky.ProcessPoolExecutor(
                self.count,
                timeout=_IDLE_SECONDS,
                initializer=_unpack,
                initargs=(cloudpickle.dumps(self._sent),),
                env={"JAX_ENABLE_X64": str(int(versions.x64_enabled()))},
            )
        for future in [self._pool.submit(_call, x) for x in inputs]:
            yield future.result()

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None
