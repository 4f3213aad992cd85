"""A call with `over`, checked."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from mmjax.core.shapes import Int
from mmjax.solve import posing
from mmjax.solve.request import Request
from mmjax.statement.calling import Caller
from mmjax.statement.functions import Plain

Indices = Int[np.ndarray, " k"]


def _each(function: Callable[[Any], Any], tree: Any) -> Any:
    """Unlike `jax.tree.map`, it keeps a dict's order, and takes a list for an array."""
    if isinstance(tree, Mapping):
        return {name: _each(function, part) for name, part in tree.items()}
    if isinstance(tree, tuple):
        return getattr(tree, "_make", tuple)(_each(function, part) for part in tree)
    return function(tree)


def _array(given: Any) -> np.ndarray:
    try:
        array = np.asanyarray(list(given) if isinstance(given, Iterator) else given)
    except ValueError:  # rows of several lengths
        array = np.fromiter(given, object)
    if not array.ndim:
        raise ValueError(
            f"over must be an array, or a dict or tuple of arrays, with a row for each problem; "
            f"but it holds {given!r}. Pass what all problems share in args"
        )
    return array


def spread(indices: Indices, count: int) -> Indices:
    """At most so many of them, evenly spaced."""
    count = min(count, len(indices))
    return indices[((np.arange(count) + 0.5) * len(indices) / max(count, 1)).astype(int)]


@dataclasses.dataclass(frozen=True, eq=False)
class Family:
    request: Request
    """Its `args` are those that all problems share."""
    fun: Callable[..., Any]
    over: Any
    options: dict[str, Any]
    """For the call that solves one problem."""

    @classmethod
    def of(cls, request: Request, fun: Callable[..., Any], over: Any, options: Any) -> "Family":
        family = cls(request, fun, _each(_array, over), options)
        if len(lengths := sorted({len(array) for array in family.arrays})) != 1:
            raise ValueError(
                f"over needs arrays with one number of rows, but has {lengths or 'none'}"
            )
        return family

    @property
    def arrays(self) -> list[np.ndarray]:
        return jax.tree.leaves(self.over)

    def __len__(self) -> int:
        return len(self.arrays[0])

    def rows(self, index: Any) -> Any:
        """One row, or several."""
        return _each(lambda array: array[index], self.over)

    def holds(self, kinds: str) -> bool:
        """Whether its arrays are plain ones, of these of NumPy's kinds."""
        return all(a.dtype.kind in kinds and not np.ma.isMaskedArray(a) for a in self.arrays)

    def is_finite(self, indices: Indices) -> np.ndarray:
        flags = [np.isfinite(a[indices]).all(tuple(range(1, a.ndim))) for a in self.arrays]
        return np.all(flags, 0)

    def caller(self, index: int) -> Caller:
        """The function of one problem, as the call on it alone would have it."""
        request, args = self.request, (self.rows(index), *self.request.args)
        plain = Plain(
            self.fun, args, request.axes, self.options["vectorized"], posing.reader_for(request)
        )
        return Caller(plain, self.options["jit"], 1).prepare(request.guesses)

    def first_that_works(self, attempt: Callable[[int], Any]) -> Any:
        """Of some rows. If all of them raise, the fault is the function's and no row's."""
        *others, last = spread(np.arange(len(self)), 5).tolist()
        for index in others:
            try:
                return attempt(index)
            except Exception:
                pass
        return attempt(last)
