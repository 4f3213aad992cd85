"""A user's function, called from Python. It gives a row of numbers for each point."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, ValuesView
from typing import Any

import numpy as np

from mmjax.core.shapes import Float
from mmjax.statement.axes import Axes
from mmjax.statement.notes import annotate
from mmjax.statement.readers import Reader, Value, Vector
from mmjax.statement.workers import Workers

Points = Float[np.ndarray, "n full"]
Row = Any
"""A float if there is one output, or else an array or a tuple."""
Function = Callable[[Points], Iterator[Row]]
_FLOAT, _LISTS = np.dtype(float), (list, tuple)


def as_rows(block: Float[np.ndarray, "n m"]) -> Any:
    return block[:, 0].tolist() if block.shape[1] == 1 else block


def block(function: Function, points: Points) -> Float[np.ndarray, "n m"]:
    return np.array(list(function(points))).reshape(len(points), -1)


def unrolled(returned: Any) -> Any:
    return list(returned) if isinstance(returned, Iterator | ValuesView) else returned


class Raised(Exception):
    """Carries a user's StopIteration past generators, which would make a RuntimeError of it."""

    class unwrapped:
        """A context that raises it again."""

        def __enter__(self) -> None: ...

        def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
            if isinstance(error, Raised):
                raise error.args[0] from None


@dataclasses.dataclass(frozen=True)
class Spread:
    """A user's function of several arguments, as one of the point that they are the `parts` of."""

    fun: Callable[..., Any]
    parts: Callable[[Any], tuple[Any, ...]]

    def __call__(self, point: Any, *args: Any) -> Any:
        return self.fun(*self.parts(point), *args)


@dataclasses.dataclass(frozen=True)
class Plain:
    """Called on float64 NumPy arrays of its own, at the user's JAX precision."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    axes: Axes
    vectorized: bool
    read: Reader
    workers: Workers | None = None
    name: str = "fun"

    @property
    def one(self) -> int | None:
        """What a reader is told of a call for one point."""
        return 1 if self.vectorized else None

    def returned(self, point: Float[np.ndarray, " full"]) -> Any:
        """What the function gives at one point, in this process."""
        x = np.array(point[None] if self.vectorized else point)
        try:
            return unrolled(self.fun(self.axes.given(x), *self.args))
        except Exception as error:
            annotate(error, self.name, point[None], self.axes, self.vectorized)
            raise

    def __call__(self, points: Points) -> Iterator[Row]:
        """Rows come as they are known, so that a failure loses none before it."""
        if not len(points):
            return iter(())
        if not self.vectorized:
            results = self._results(self.axes.each(np.array(points)), points[:, None])
            return self._rows(results)
        parts = np.array_split(points, min(self.workers.count if self.workers else 1, len(points)))
        results = self._results((self.axes.given(np.array(part)) for part in parts), parts)
        return (
            row
            for returned, part in zip(results, parts, strict=True)
            for row in as_rows(self.read(returned, len(part), np))
        )

    def _results(self, inputs: Iterable[Any], parts: Any) -> Iterator[Any]:
        """`parts` holds the points of each input, which the function cannot have changed."""
        fun, args, done = self.fun, self.args, 0
        try:
            if self.workers:
                for returned in self.workers.map(fun, args, list(inputs)):
                    yield returned
                    done += 1
            else:
                for x in inputs:
                    yield fun(x, *args)
                    done += 1
        except Exception as error:
            # A map of the user's may fail at any point before it has given the first.
            last = len(parts) if self.workers and self.workers.foreign else done + 1
            if done < len(parts):
                suspects = np.concatenate(parts[done:last])
                annotate(error, self.name, suspects, self.axes, self.vectorized)
            if isinstance(error, StopIteration):
                raise Raised(error) from None
            raise

    def _rows(self, results: Iterator[Any]) -> Iterator[Row]:
        """The usual results pass the reader by, as its checks take ten times a cheap function."""
        read = self.read
        size = read.size if isinstance(read, Vector) and read.as_returned else 0
        sign = read.sign if isinstance(read, Value) else float(size == 1)
        shape, all_floats = (size or None,), {float, np.float64}.issuperset
        for returned in results:
            kind = type(returned)
            if sign and (kind is np.float64 or kind is float):
                yield sign * returned
            elif kind is np.ndarray and returned.shape == shape and returned.dtype is _FLOAT:
                yield returned.copy() if size > 1 else returned.item()
            elif kind in _LISTS and (len(returned),) == shape and all_floats(map(type, returned)):
                yield tuple(returned) if size > 1 else returned[0]
            else:
                yield as_rows(read(returned, None, np))[0]
