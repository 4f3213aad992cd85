"""The user's axes, which may be named, complex, logarithmic or fixed, and the box to search."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mmjax.core.box import Box, axis_indices, make_box
from mmjax.core.shapes import Float, Inexact, Int
from mmjax.statement import discrete
from mmjax.statement.bounds import Names, by_name, labels, places, read_bounds, split
from mmjax.statement.discrete import Levels, OneOf


def chosen_axes(option: str, axes: Any, names: Names | None, dim: int) -> tuple[int, ...]:
    """The indices of the axes that an option lists, by index or by name."""
    axes = [axes] if isinstance(axes, str) else axes
    if np.iterable(axes):
        given, axes = axes, []
        for axis in given:
            if isinstance(axis, str):
                _check_name(option, axis, names)
                axes += range(dim)[places(names or {})[axis]]
            else:
                axes.append(axis)
    return tuple(sorted(axis_indices(option, axes, dim)))


def _check_name(option: str, name: str, names: Names | None) -> None:
    if name not in (names or {}):
        known = f"choose from {', '.join(names)}" if names else "the bounds have no names"
        raise ValueError(f"{option} has the unknown name {name!r}; {known}")


def _marked(
    integrality: Any, pairs: np.ndarray, called: list[str], paired: bool, levels: Levels
) -> Levels:
    """The axes that SciPy's option makes whole."""
    flags = np.asarray(False if integrality is None else integrality)
    if (
        flags.dtype.kind not in "biuf"
        or flags.shape not in ((), (1,), (len(pairs),))
        or not np.isin(flags, (0, 1)).all()
    ):
        raise ValueError(
            f"integrality must be True or False for each of {len(pairs)} axes, not {integrality!r}"
        )
    if paired and flags.any():
        raise ValueError("integrality has no meaning for complex axes")
    marked = Levels()
    for axis in set(np.flatnonzero(np.broadcast_to(flags, len(pairs))).tolist()) - levels.keys():
        if not (whole := range(math.ceil(pairs[axis, 0]), math.floor(pairs[axis, 1]) + 1)):
            raise ValueError(f"the bounds of {called[axis]} hold no whole number")
        marked[axis] = discrete.levels_of(whole, called[axis]) or whole
    return marked


@dataclasses.dataclass(frozen=True, eq=False)
class Axes:
    """Axes are real. A complex coordinate is two of them: its real part and its imaginary part."""

    pairs: Float[np.ndarray, "full 2"]
    names: Names | None
    log: tuple[int, ...]
    periodic: tuple[int, ...]
    bare: bool = False
    """Whether the one coordinate comes as a number, and not in an array."""
    complex: bool = False
    levels: Levels = dataclasses.field(default_factory=dict)
    """Of the discrete axes."""
    floats: bool = False
    """Whether a point is an array of floats even if every axis is of whole numbers."""

    @classmethod
    def checked(
        cls,
        bounds: Any,
        log: Any = None,
        periodic: Any = None,
        x0: Any = None,
        integrality: Any = None,
    ) -> "Axes":
        pairs, names, bare, paired, levels = read_bounds(bounds, x0)
        marked = _marked(integrality, pairs, labels(names, len(pairs)), paired, levels)
        levels = dict(sorted((levels | marked).items()))
        for axis, own in marked.items():
            pairs[axis] = discrete.pair_of(own)
        step, chosen = 1 + paired, []
        called = labels(names, len(pairs) // step)
        for option, given in ("log", log), ("periodic", periodic):
            chosen.append(tuple(step * at for at in chosen_axes(option, given, names, len(called))))
            for axis in chosen[-1]:
                if axis in levels:
                    raise ValueError(f"{option} has no meaning for the discrete {called[axis]}")
                if paired and pairs[axis + 1].any():
                    raise ValueError(f"{option} has no meaning for the complex {called[axis // 2]}")
        for axis in chosen[0]:
            (low, high), label = pairs[axis], called[axis // step]
            if low <= 0 <= high:
                raise ValueError(
                    f"{label} cannot be on a log scale: its bounds ({low:g}, {high:g}) reach zero"
                )
            if axis in chosen[1]:
                raise ValueError(f"{label} cannot be both periodic and on a log scale")
        return cls(pairs, names, chosen[0], chosen[1], bare, paired, levels, bool(marked))

    @functools.cached_property
    def bounds(self) -> Inexact[np.ndarray, "coordinates 2"]:
        return self.coordinates(self.pairs.T).T

    @functools.cached_property
    def labels(self) -> list[str]:
        """Of the axes."""
        called = ["x"] if self.bare else labels(self.names, len(self.bounds))
        if not self.complex:
            return called
        return [
            part + label if ends.imag.any() else label
            for label, ends in zip(called, self.bounds, strict=True)
            for part in ("Re ", "Im ")
        ]

    @functools.cached_property
    def free(self) -> Int[np.ndarray, " d"]:
        return np.flatnonzero(self.pairs[:, 0] < self.pairs[:, 1])

    @functools.cached_property
    def continuous(self) -> "Axes":
        """With the discrete axes fixed, for whoever only moves a point."""
        fixed = np.isin(range(len(self.pairs)), list(self.levels))[:, None]
        return dataclasses.replace(self, pairs=np.where(fixed, self.pairs[:, :1], self.pairs))

    @functools.cached_property
    def steps(self) -> Int[np.ndarray, " full"]:
        """Between the values of each axis, or 0."""
        own = map(self.levels.get, range(len(self.pairs)))
        return np.array([0 if each is None else getattr(each, "step", 1) for each in own])

    @functools.cached_property
    def whole(self) -> bool:
        """Whether a point is an array of ints."""
        ranges = [each for each in self.levels.values() if isinstance(each, range)]
        return len(ranges) == len(self.pairs) and not self.floats

    @functools.cached_property
    def plain(self) -> bool:
        """Whether the search is in the user's own coordinates."""
        return not self.log and len(self.free) == len(self.pairs)

    @functools.cached_property
    def _signs(self) -> Float[np.ndarray, " k"]:
        return np.sign(self.pairs[self.log, 0])

    def box(self) -> Box:
        """To be called under `versions.x64`."""
        searched = self.to_search(self.pairs.T).T if len(self.free) else self.pairs
        box = make_box(searched, np.flatnonzero(np.isin(self.free, self.periodic)).tolist())
        if not (steps := self.steps[self.free]).any():
            return box
        unordered = np.flatnonzero([isinstance(self.levels.get(a), OneOf) for a in self.free])
        return dataclasses.replace(
            box, steps=tuple(steps.tolist()), unordered=tuple(unordered.tolist())
        )

    def to_search(self, x: Float[np.ndarray, "n full"]) -> Float[np.ndarray, "n d"]:
        x = np.array(x)
        x[:, self.log] = self._signs * np.log(self._signs * x[:, self.log])
        return x[:, self.free]

    def to_user(self, points: Float[np.ndarray, "n d"]) -> Float[np.ndarray, "n full"]:
        if self.plain:
            return points
        x = np.tile(self.pairs[:, 0], (len(points), 1))
        x[:, self.free] = points
        for axis, sign in zip(self.log, self._signs, strict=True):
            if axis in self.free:
                x[:, axis] = np.clip(sign * np.exp(sign * x[:, axis]), *self.pairs[axis])
        return x

    def chain(
        self, jacobian: Float[np.ndarray, "m full"], x: Float[np.ndarray, " full"]
    ) -> Float[np.ndarray, "m d"]:
        """Derivatives at `x`, with respect to the coordinates of the search."""
        if self.plain:
            return jacobian
        return (jacobian * np.where(np.isin(range(len(x)), self.log), np.abs(x), 1))[:, self.free]

    def coordinates(self, x: Any) -> Any:
        """From axes to coordinates, along the last axis of an array of numbers or symbols."""
        if self.complex and type(x) is np.ndarray:
            return np.array(x, order="C").view(complex)
        return x[..., ::2] + 1j * x[..., 1::2] if self.complex else x

    def shown(self, x: Any) -> Any:
        """A point or a batch, in the form of a result's `optima`."""
        return self.coordinates(x)[..., 0][()] if self.bare else self.coordinates(x)

    @functools.cached_property
    def _real_names(self) -> list[str]:
        """Among complex ones."""
        ends = by_name(self.bounds.T, self.names or {}) if self.complex else {}
        return [name for name in ends if not ends[name].imag.any()]

    def given(self, x: Any) -> Any:
        """What the user's functions get for a point, or for a batch."""
        if self.names is None:
            return self.point(x)
        parts = by_name(self.coordinates(x), self.names)
        for name, place in places(self.names).items() if self.levels else ():
            parts[name] = discrete.part(self.levels, range(len(self.pairs))[place], parts[name])
        return parts | {name: parts[name].real for name in self._real_names}

    def point(self, x: Any) -> Any:
        """Likewise, if they have no names."""
        if not self.levels:
            return self.shown(x)
        if self.bare:
            return discrete.part(self.levels, range(1), self.shown(x))
        return discrete.as_ints(x) if self.whole else discrete.mixed(x, self.levels)

    def each(self, points: Float[np.ndarray, "n full"]) -> Iterable[Any]:
        """`given` for each point in turn, at less cost."""
        if self.levels:
            return map(self.given, points)
        if self.names is None:
            return self.shown(points)
        rows = zip(*self.given(points).values(), strict=True)
        return (dict(zip(self.names, row, strict=True)) for row in rows)

    def joined(self, option: str, parts: Mapping[str, Any], xp: Any, real: bool) -> Any:
        """Coordinates from named parts: a row for each entry along the parts' leading axes."""
        for name in parts:
            _check_name(option, name, self.names)
        columns = []
        for name, shape in (self.names or {}).items():
            if name not in parts:
                raise ValueError(f"{option} lacks the name {name!r}")
            own = self.levels.get(places(self.names or {})[name].start)
            part = xp.asarray(discrete.numbered(own, parts[name]), float if real else complex)
            if part.shape[part.ndim - len(shape) :] != shape:
                raise ValueError(f"{option}[{name!r}] has shape {part.shape}, not {shape}")
            columns.append(part.reshape(-1, math.prod(shape)))
        if len({len(column) for column in columns}) != 1:
            raise ValueError(f"the entries of {option} differ in length")
        return xp.concatenate(columns, 1)

    def guesses(self, x0: Any) -> Float[np.ndarray, "g full"]:
        """One guess or several, checked."""
        dim, kind = len(self.bounds), "c16" if self.complex else "f8"
        rows: Any = [] if x0 is None else [x0] if isinstance(x0, Mapping) else x0
        if isinstance(rows, list | tuple) and rows and all(isinstance(r, Mapping) for r in rows):
            rows = np.concatenate([self.joined("x0", row, np, not self.complex) for row in rows])
        elif x0 is not None and self.levels and type(rows) is not np.ndarray:
            rows = [rows] if isinstance(rows, discrete.Mixed) or not np.iterable(rows) else rows
            rows = (
                rows
                if isinstance(rows, str)
                else [list(r) if isinstance(r, discrete.Mixed) else r for r in rows]
            )
            rows = np.array(rows, object).reshape(-1, dim).T
            rows = np.transpose(
                [discrete.numbered(self.levels.get(a), rows[a]) for a in range(dim)]
            )
        try:
            points = np.asarray(np.asarray(rows).tolist() if np.size(rows) else [], kind)
        except (TypeError, ValueError):
            raise ValueError(f"x0 must be a point of the box or several, not {x0!r}") from None
        if points.size and points.shape[-1:] != (dim,) and not (dim == 1 and points.ndim < 2):
            raise ValueError(f"x0 has shape {points.shape}, but a point has {dim} coordinates")
        points, (low, high) = points.reshape(-1, dim), self.pairs.T
        points = split(points) if self.complex else points
        for row, axis in np.argwhere(~((points >= low) & (points <= high))):
            raise ValueError(
                f"x0 is outside the box: guess {row} has {self.labels[axis]} = "
                f"{points[row, axis]}, beyond the bounds ({low[axis]}, {high[axis]})"
            )
        return self.rounded(points)

    def rounded(self, x: Float[np.ndarray, "n full"]) -> Float[np.ndarray, "n full"]:
        low, steps = self.pairs[:, 0], self.steps
        return (
            np.where(steps, low + steps * np.round((x - low) / steps.clip(1)), x)
            if self.levels
            else x
        )

    def trial_points(self, count: int) -> Float[np.ndarray, "count full"]:
        """Always the same points, away from the faces and from any symmetry.

        They come in mirrored pairs, so that each lies on both sides of any simple test.
        """
        low, high = self.to_search(self.pairs.T)
        shares = np.random.default_rng(0).uniform(0.1, 0.9, (count, len(low)))
        shares[1::2] = 1 - shares[: count - 1 : 2] + (shares[1::2] - 0.5) / 50
        return self.rounded(self.to_user(low + shares * (high - low)))
