"""The search space."""

import dataclasses
import functools
import math
import operator
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mmjax.core.backends import Array, Backend, backend_of
from mmjax.core.rng import uniform
from mmjax.core.shapes import Bool, Float, PRNGKeyArray

MAX_DIM = 200
_DECADES = 100.0  # the ratio of its ends from which an axis spans decades


class _Kept(functools.cached_property[Any]):
    """A property that a box of NumPy's computes once. JAX's would keep a tracer past its trace."""

    def __get__(self, box: Any, owner: Any = None) -> Any:
        traced = box is not None and not isinstance(box.low, np.ndarray)
        return self.func(box) if traced else super().__get__(box, owner)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Box:
    """The free axes of the user's bounds. An axis with low = high is hidden from algorithms."""

    low: Float[Array, " d"]
    high: Float[Array, " d"]
    anchor: Float[Array, " full"]
    """The low corner on all of the user's axes, which supplies the fixed coordinates."""
    free: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    periodic: tuple[bool, ...] = dataclasses.field(metadata={"static": True})
    steps: tuple[int, ...] = dataclasses.field(default=(), metadata={"static": True})
    """Between the values of each axis, or 0 if it is continuous. Empty if all are."""
    unordered: tuple[int, ...] = dataclasses.field(default=(), metadata={"static": True})
    """The axes whose values number categories."""

    @_Kept
    def backend(self) -> Backend:
        return backend_of(self.low)

    @_Kept
    def xp(self) -> Any:
        return self.backend.xp

    @_Kept
    def dim(self) -> int:
        return len(self.free)

    @_Kept
    def diagonal(self) -> float:
        """Of the unit cube."""
        return math.sqrt(self.dim)

    @_Kept
    def wraps(self) -> Bool[np.ndarray, " d"]:
        return np.array(self.periodic)

    @_Kept
    def spacing(self) -> Float[np.ndarray, " d"]:
        return np.array(self.steps or [0] * self.dim, float)

    @_Kept
    def discrete(self) -> Bool[np.ndarray, " d"]:
        return self.spacing > 0

    @_Kept
    def width(self) -> Float[Array, " d"]:
        return self.high - self.low

    @_Kept
    def origin(self) -> Float[Array, " d"]:
        """The point of the box that is nearest to zero."""
        return self.xp.minimum(self.xp.maximum(self.low, 0), self.high)

    @_Kept
    def decades(self) -> Bool[Array, " d"]:
        """The axes that span decades, or touch zero."""
        return (_DECADES * abs(self.origin) <= self.width) & ~(self.wraps | self.discrete)

    def sample(self, key: PRNGKeyArray, n: int) -> Float[Array, "n d"]:
        """Uniform points."""
        return self.from_unit(uniform(key, (n, self.dim)))

    def from_unit(self, unit: Float[Array, "*n d"]) -> Float[Array, "*n d"]:
        return self.low + unit * self.width

    def to_unit(self, points: Float[Array, "*n d"]) -> Float[Array, "*n d"]:
        return (points - self.low) / jnp.where(self.width > 0, self.width, 1)

    def scaled(self, points: Float[Array, "*n d"]) -> Float[Array, "*n d"]:
        """Like `to_unit`, but counted from `origin`, so that points near zero keep their digits."""
        return (points - self.origin) / self.width

    def unscaled(self, scaled: Float[Array, "*n d"]) -> Float[Array, "*n d"]:
        return self.origin + scaled * self.width

    def confine(self, points: Float[Array, "*n d"]) -> Float[Array, "*n d"]:
        """Wrap periodic axes, clip the others, round the discrete. A NaN goes to the low face."""
        xp = np if isinstance(points, np.ndarray) and isinstance(self.low, np.ndarray) else jnp
        if any(self.periodic):
            outside = (points < self.low) | (points > self.high)
            wrapped = self.low + (points - self.low) % self.width
            points = xp.where(outside & self.wraps, wrapped, points)
        if self.steps:
            whole = self.low + self.spacing * xp.round((points - self.low) / self.spacing.clip(1))
            points = xp.where(self.discrete, whole, points)
        inside = xp.where(points > self.low, points, self.low)
        return xp.where(points > self.high, self.high, inside)

    def shortest(self, step: Float[Array, "*n d"], period: Any = 1.0) -> Float[Array, "*n d"]:
        """A difference of unit-cube points, taken the short way round periodic axes."""
        if not any(self.periodic):
            return step
        return step - self.wraps * period * backend_of(step).xp.floor(step / period + 0.5)

    def between(self, start: Float[Array, "*n d"], end: Float[Array, "*n d"]) -> Array:
        """The shortest step from one point of the box to another."""
        return self.shortest(end - start, self.width) if any(self.periodic) else end - start

    def held(self, points: Float[Array, "n d"], slopes: Float[Array, "n d"]) -> Bool[Array, "n d"]:
        """The active bounds: the axes on which points lie at a face, and descend through it."""
        pressed = ((points <= self.low) & (slopes > 0)) | ((points >= self.high) & (slopes < 0))
        return pressed & ~self.wraps if any(self.periodic) else pressed

    def alike(self, a: Float[Array, "n d"], b: Float[Array, "n d"]) -> Any:
        """Whether points agree on every discrete axis."""
        return (a == b).all(1, where=self.discrete) if self.steps else np.True_

    def spanned_by(self, scale: Float[Array, "n d"]) -> Bool[Array, " n"]:
        """The searches that measure every axis by the box's side, and none more finely."""
        return (scale >= self.width).all(1)

    def distance(self, a: Float[Array, "*n d"], b: Float[Array, "*n d"]) -> Float[Array, "*n"]:
        """Between points of the unit cube."""
        return jnp.sqrt(jnp.square(self.shortest(a - b)).sum(-1))

    def embed(self, points: Float[Array, "*n d"]) -> Float[Array, "*n full"]:
        """Put the fixed coordinates back."""
        if self.dim == len(self.anchor):
            return points
        full = jnp.broadcast_to(self.anchor, (*points.shape[:-1], len(self.anchor)))
        return full.at[..., np.array(self.free)].set(points)


def as_pairs(bounds: Any, labels: Sequence[str | int] = ()) -> Float[np.ndarray, "full 2"]:
    """Checked (low, high) rows from pairs or a `scipy.optimize.Bounds`."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.stack(np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub), axis=-1)
    try:
        rows = list(np.asarray(bounds) if isinstance(bounds, jax.Array) else bounds)
    except TypeError:
        raise TypeError(f"bounds must be (low, high) pairs, not {type(bounds).__name__}") from None
    if not 1 <= len(rows) <= MAX_DIM:
        raise ValueError(f"bounds has {len(rows)} axes; the dimension must be 1 to {MAX_DIM}")
    pairs = []
    for index, row in enumerate(rows):
        axis = repr(labels[index]) if labels else index
        if type(row).__name__ == "OneOf" or (isinstance(row, range) and len(row) != 2):
            raise ValueError(f"bounds[{axis}] is {row!r}, but inside JAX all axes are continuous")
        try:
            low, high = (float(np.asarray(end).tolist()) for end in row)  # a complex one raises
        except (TypeError, ValueError):
            raise ValueError(
                f"bounds[{axis}] is {row!r}, not a (low, high) pair of finite numbers; "
                "give one pair per axis, as in [(0, 1)]"
            ) from None
        if not math.isfinite(high - low):
            wide = "is wider than the largest float: narrow it, or rescale the axis"
            why = wide if math.isfinite(low) and math.isfinite(high) else "is not finite"
            raise ValueError(f"bounds[{axis}] = ({low}, {high}) {why}")
        if low > high:
            raise ValueError(f"bounds[{axis}] = ({low}, {high}) is reversed: low exceeds high")
        pairs.append((low, high))
    return np.array(pairs)


def axis_indices(option: str, given: Any, dim: int) -> set[int]:
    try:
        axes = [] if given is None else list(given)
        if not any(isinstance(a, bool) for a in axes) and all(-dim <= a < dim for a in axes):
            return {operator.index(axis) % dim for axis in axes}
    except TypeError:
        pass
    raise ValueError(f"{option} must list axis indices from 0 to {dim - 1}, not {given!r}")


def make_box(bounds: Any, periodic: Sequence[int] | None = None) -> Box:
    """A box at the current precision. Traced bounds cannot be checked, and have no fixed axes."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(bounds)):
        pairs: Any = jnp.asarray(bounds, float)
        if pairs.ndim != 2 or pairs.shape[1] != 2:
            raise ValueError(f"bounds must have shape (axes, 2), not {pairs.shape}")
        free = np.arange(len(pairs))
    else:
        exact = as_pairs(bounds)
        pairs = exact.astype(jax.dtypes.canonicalize_dtype(float))
        # Rounding to float32 must not move a face outwards.
        spilled = (exact[:, :1] < exact[:, 1:]) & ((pairs - exact) * [-1, 1] > 0)
        pairs = np.where(spilled, np.nextafter(pairs, pairs[:, ::-1]), pairs)
        free = np.flatnonzero(pairs[:, 0] < pairs[:, 1])
        if not len(free):
            raise ValueError("every axis of bounds has low = high, so there is nothing to search")
    wraps = axis_indices("periodic", periodic, len(pairs))
    axes = tuple(free.tolist())
    return Box(pairs[free, 0], pairs[free, 1], pairs[:, 0], axes, tuple(a in wraps for a in axes))
