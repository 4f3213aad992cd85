"""Axes of whole numbers and of categories, and what a function gets for them."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from mmjax.drivers.digest import full_digest

MOST_WHOLE = 2**53


@dataclasses.dataclass(frozen=True, init=False, eq=False)
class OneOf:
    """An axis of categories, as in `OneOf("steel", "brass")`. They may be any objects.

    The function gets the object itself. In a result's arrays, its place in this list stands for it.
    """

    choices: tuple[Any, ...]

    def __init__(self, *choices: Any) -> None:
        if not choices:
            raise ValueError("OneOf needs at least one choice")
        if len(choices) == 1 and isinstance(choices[0], list | set | range | np.ndarray):
            raise ValueError("OneOf takes its choices one by one: write OneOf(*choices)")
        object.__setattr__(self, "choices", choices)

    @classmethod
    def _of(cls, choices: Any) -> "OneOf":
        made = object.__new__(cls)
        object.__setattr__(made, "choices", tuple(choices))
        return made

    def __repr__(self) -> str:
        return f"OneOf({', '.join(map(repr, self.choices))})"

    def _index(self, choice: Any) -> int:
        for same in (lambda other: other is choice), (lambda other: np.array_equal(other, choice)):
            for place, other in enumerate(self.choices):
                if same(other):
                    return place
        raise ValueError(f"{choice!r} is not {self}")


Levels = dict[int, range | OneOf]
"""By axis. A range rises."""


def levels_of(given: Any, label: Any) -> range | OneOf | None:
    if not isinstance(given, range):
        return given if isinstance(given, OneOf) else None
    if not given:
        raise ValueError(f"bounds[{label!r}] is {given}, which is empty")
    if max(abs(given[0]), abs(given[-1])) > MOST_WHOLE:
        raise ValueError(f"bounds[{label!r}] goes beyond 2**53, where floats skip whole numbers")
    return given if given.step > 0 else given[::-1]


def pair_of(levels: range | OneOf) -> tuple[int, int]:
    return (levels[0], levels[-1]) if isinstance(levels, range) else (0, len(levels.choices) - 1)


def stored(levels: range | OneOf) -> Any:
    """For a checkpoint's JSON: a range's step; or each choice, as itself if JSON can hold it."""
    if isinstance(levels, range):
        return levels.step
    plain = str, int, float, bool, type(None)
    return [each if type(each) in plain else {"object": _name(each)} for each in levels.choices]


def _name(choice: Any) -> str:
    return getattr(choice, "__name__", None) or f"{type(choice).__name__} {full_digest(choice)}"


def _item(levels: range | OneOf, x: Any) -> Any:
    """What a coordinate stands for. A proof's symbol has its own way to say that."""
    if hasattr(type(x), "among"):
        return x.among(levels.choices) if isinstance(levels, OneOf) else x.whole(int)
    return levels.choices[int(x)] if isinstance(levels, OneOf) else int(x)


def as_ints(x: np.ndarray) -> np.ndarray:
    if x.dtype != object:
        return x.astype(int)
    items = (
        each.whole(np.int64) if hasattr(type(each), "among") else np.int64(each) for each in x.flat
    )
    return np.fromiter(items, object).reshape(x.shape).view(type(x))


def part(levels: Levels, axes: range, x: Any) -> Any:
    """A named parameter on those `axes`, of one point or of many."""
    if not all(axis in levels for axis in axes):
        return x
    if not isinstance(x, np.ndarray):
        return _item(levels[axes[0]], x)
    own = levels[axes[0]]
    return np.fromiter(own.choices, object)[x.astype(int)] if isinstance(own, OneOf) else as_ints(x)


def numbered(levels: range | OneOf | None, given: Any) -> Any:
    """The inverse, for a guess."""
    if not isinstance(levels, OneOf):
        return given
    return (
        [*map(levels._index, given)]
        if isinstance(given, list | np.ndarray)
        else levels._index(given)
    )


class Mixed(np.ndarray):
    """A point of floats, as SciPy's `integrality` gives it. But an entry that is taken alone is an
    int on an axis of whole numbers, and the user's own object on one of categories. To NumPy, a
    category that is no number is NaN."""

    items: Mapping[int, tuple[Any, Any]] = {}
    """By axis: the number, and what it stands for as long as it is not written to."""

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        if self.items and isinstance(key, slice):
            axes = enumerate(range(len(self))[key])
            found.items = {at: self.items[axis] for at, axis in axes if axis in self.items}
        elif isinstance(key, int | np.integer) and (own := self.items.get(int(key) % len(self))):
            same = self.dtype != object and (found == own[0] or np.isnan([found, own[0]]).all())
            return own[1] if same or found is own[0] else found
        return found

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __repr__(self) -> str:
        if not self.items:
            return repr(np.asarray(self))
        return str([each.item() if isinstance(each, np.generic) else each for each in self])

    __str__ = __repr__

    def __reduce__(self) -> Any:
        return _with_items, (np.asarray(self), self.items)


@functools.cache
def _mixed_type(base: type) -> type:
    return Mixed if base is np.ndarray else type("Mixed", (Mixed, base), {})


def _with_items(x: np.ndarray, items: Any) -> Any:
    point: Any = x.view(_mixed_type(x.__class__))  # type: ignore[arg-type]
    point.items = items
    return point


def mixed(x: np.ndarray, levels: Levels) -> np.ndarray:
    """A batch is one of floats, or of objects if some category is no number."""
    named, x = {axis: own for axis, own in levels.items() if isinstance(own, OneOf)}, x.copy()
    if x.ndim > 1:
        numeric = all(isinstance(each, Real) for own in named.values() for each in own.choices)
        x = x if numeric else x.astype(object)
        for axis in named:
            x[:, axis] = part(levels, range(axis, axis + 1), x[:, axis])
        return x
    items = {axis: _item(own, x[axis]) for axis, own in levels.items()}
    for axis in named:
        x[axis] = float(items[axis]) if isinstance(items[axis], Real) else np.nan
    return _with_items(x, {axis: (x[axis], item) for axis, item in items.items()})
