"""What is profiled: parameters, or quantities that the user derives from them."""

import abc
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from mmjax.core import versions
from mmjax.core.shapes import Float, Int
from mmjax.statement.axes import Axes, chosen_axes
from mmjax.statement.bounds import Names, labels

Points = Float[np.ndarray, "n d"]


class Quantities(abc.ABC):
    """A quantity's *place* is its value as the search sees it: the logarithm, on a log axis."""

    axes: Axes
    labels: list[str]
    """Of those that are reported. `places` may have further ones."""
    names: Names | None
    """If the user has named them."""
    periods: Float[np.ndarray, " k"]
    """Infinite for those that do not wrap around."""

    @abc.abstractmethod
    def places(self, points: Points) -> Float[np.ndarray, "n k"]: ...

    def shown(self, which: int, places: Any) -> Any:
        return places

    def logarithmic(self, which: int) -> bool:
        return False

    def beyond(self, points: Points, which: Int[np.ndarray, " n"], origins: Any) -> np.ndarray:
        """How far one quantity at each point lies above its origin, the short way round."""
        gaps = self.places(points)[np.arange(len(points)), which] - origins
        turns = np.round(gaps / self.periods[which])
        return np.where(abs(turns) > 0, gaps - turns * self.periods[which], gaps)


class Parameters(Quantities):
    def __init__(self, axes: Axes, of: Any) -> None:
        count, step = len(axes.bounds), 1 + axes.complex
        chosen = range(count) if of is None else chosen_axes("of", _listed(of), axes.names, count)
        real = [step * at + part for at in chosen for part in range(step)]
        self._axes = [at for at in real if not at % step or axes.pairs[at].any()]
        self.axes, self.labels = axes, [axes.labels[at] for at in self._axes]
        self.names = axes.names if of is None and not axes.complex else None
        if axes.names and not self.names:
            self.names = dict.fromkeys(self.labels, ())
        wraps = np.isin(self._axes, np.intersect1d(axes.periodic, axes.free))
        self.periods = np.where(wraps, np.ptp(axes.pairs, 1)[self._axes], np.inf)

    def places(self, points: Points) -> Float[np.ndarray, "n k"]:
        full = np.tile(self.axes.pairs[:, 0], (len(points), 1))
        full[:, self.axes.free] = points
        return full[:, self._axes]

    def logarithmic(self, which: int) -> bool:
        return self._axes[which] in self.axes.log and self._axes[which] in self.axes.free

    def shown(self, which: int, places: Any) -> Any:
        if not self.logarithmic(which):
            return places
        sign = np.sign(self.axes.pairs[self._axes[which], 0])
        return np.where(np.isinf(places), places, sign * np.exp(sign * places))


def _listed(of: Any) -> Any:
    if np.iterable(of) and any(map(callable, of)):
        raise TypeError("give several functions in `of` as a dict, each under a name")
    return [of] if isinstance(of, int | np.integer) else of


def _with_args(function: Any, args: tuple[Any, ...]) -> Callable[[Any], Any]:
    """A function that needs more than the parameters gets `args` too."""
    if not callable(function):
        raise TypeError(f"a dict in `of` must hold functions, not {type(function).__name__}")
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return lambda x: function(x, *args)
    except ValueError:  # it has no signature
        pass
    return function


class Derived(Quantities):
    """The parameters are walked too, after these, to meet parts of the region that lie across a
    pole or a ridge of theirs. Calls of its function are taken to be cheap, and are not counted."""

    def __init__(self, axes: Axes, of: Any, args: tuple[Any, ...], best: Points) -> None:
        self.axes, self._x64 = axes, False
        if isinstance(of, Mapping):
            functions = {name: _with_args(each, args) for name, each in of.items()}
            self._of = lambda x: {name: each(x) for name, each in functions.items()}
        else:
            self._of = _with_args(of, args)
        (point,) = axes.each(axes.to_user(best))
        returned = self._of(point)
        # In float32, the steps of the differences would be lost.
        self._x64 = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(returned))
        parts = returned if isinstance(returned, Mapping) else {"value": returned}
        shapes = {str(name): np.shape(part) for name, part in parts.items()}
        self.names, self.labels = shapes if parts is returned else None, labels(shapes, 0)
        values = _flat(returned)
        if not len(values) or not np.isfinite(values).all():
            raise ValueError(f"`of` must give finite numbers at the best fit, not {returned!r}")
        wraps = np.isin(axes.free, axes.periodic)
        periods = np.where(wraps, np.ptp(axes.pairs, 1)[axes.free], np.inf)
        self.periods = np.r_[np.full(len(values), np.inf), periods]

    def places(self, points: Points) -> Float[np.ndarray, "n k"]:
        with versions.x64(self._x64 or versions.x64_enabled()):
            rows = [_flat(self._of(x)) for x in self.axes.each(self.axes.to_user(points))]
        if any(len(row) != len(self.labels) for row in rows):
            raise ValueError(f"`of` must give {len(self.labels)} numbers at every point")
        return np.c_[np.reshape(rows, (len(points), len(self.labels))), points]


def _flat(returned: Any) -> Float[np.ndarray, " k"]:
    parts = returned.values() if isinstance(returned, Mapping) else [returned]
    values = np.concatenate([[], *map(np.ravel, parts)])
    if values.dtype.kind != "f":
        raise TypeError(f"`of` must give real numbers, or a dict of them, not {returned!r}")
    return values


def quantities(axes: Axes, of: Any, args: tuple[Any, ...], best: Points) -> Quantities:
    derived = callable(of) or isinstance(of, Mapping)
    chosen = Derived(axes, of, args, best) if derived else Parameters(axes, of)
    if not chosen.labels:
        raise ValueError("`of` names nothing to profile")
    return chosen
