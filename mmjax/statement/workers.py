"""Calling a slow Python function in several processes."""

import dataclasses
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
        if self._pool is None:
            # Unlike a fork, its fresh processes are safe beside JAX; unlike multiprocessing's, they
            # take lambdas and a notebook's functions, and need no guard on the main module.
            import loky

            self._pool = loky.ProcessPoolExecutor(
                self.count,
                timeout=_IDLE_SECONDS,
                initializer=signal.signal,
                initargs=(signal.SIGINT, signal.SIG_IGN),
                env={"JAX_ENABLE_X64": str(int(versions.x64_enabled()))},
            )
        for future in [self._pool.submit(fun, x, *args) for x in inputs]:
            yield future.result()

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None
