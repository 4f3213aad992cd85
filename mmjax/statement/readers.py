"""Checking what a user's function returns, in NumPy or in JAX, and making rows of numbers of it."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from mmjax.core.shapes import Bool, Int
from mmjax.drivers.objective import number_array, real_values
from mmjax.statement.axes import Axes
from mmjax.statement.bounds import split
from mmjax.statement.losses import Loss

SKETCH = 256
MOST_RESIDUALS = 20_000_000  # the errors of a fit take several copies of its Jacobian

# A reader is called with what was returned, the rows of the batch or None for one point, and
# `np` or `jnp`. It gives a row for each point. Its `size` is a row's length.


@dataclasses.dataclass
class Value:
    sign: float = 1.0
    source: str = "the objective"
    size: int = 1

    def __call__(self, returned: Any, rows: int | None, xp: Any) -> Any:
        return self.sign * real_values(returned, rows, xp).reshape(-1, 1)


def _mask(returned: Any) -> Bool[np.ndarray, "..."]:
    if isinstance(returned, list | tuple):
        return np.array([_mask(each) for each in returned])
    masked = isinstance(returned, np.ma.MaskedArray)
    return np.ma.getmaskarray(returned) if masked else np.zeros(np.shape(returned), bool)


@dataclasses.dataclass
class Vector:
    """Residuals, or constraints if they are `real`. One NaN may stand for a vector that failed.

    Its layout is learnt from the function's first results.
    """

    source: str
    real: bool = False
    sigma: np.ndarray | None = None
    shape: tuple[int, ...] | None = None
    paired: bool = False
    """Whether the entries are complex, and count as two each."""
    masked: tuple[int, ...] = ()
    """The entries that are left out."""

    @property
    def length(self) -> int:
        return math.prod(self.shape or ())

    @property
    def size(self) -> int:
        return (self.length - len(self.masked)) * (1 + self.paired)

    @property
    def as_returned(self) -> bool:
        """Whether a row is the function's own numbers."""
        return not (self.shape is None or self.paired or self.masked) and self.sigma is None

    def layout(self) -> list[Any]:
        """For `adopt`, through JSON."""
        return [self.shape, self.paired, self.masked]

    def adopt(self, shape: Any, paired: bool = False, masked: Any = ()) -> None:
        self.shape = None if shape is None else tuple(shape)
        self.paired, self.masked = paired, tuple(masked)

    def learn(self, returned: Any, rows: int | None) -> bool:
        """Whether the layout is now certain. Data are masked at every point, unlike failures."""
        values = self._numbers(returned, rows, np)
        masked = np.flatnonzero(_mask(returned)).tolist() if np.isnan(values).any() else []
        if _failed(values, rows) or len(masked) == values.size:
            return False
        if self.shape is None:
            self.adopt(values.shape[rows is not None :], values.dtype.kind == "c", masked)
        self.masked = tuple(sorted({*masked} & {*self.masked}))
        return not self.masked

    def entries(self, columns: Int[np.ndarray, " k"]) -> list[int]:
        """Where the function returned these numbers of a row."""
        return np.unique(self._kept[columns // (1 + self.paired)]).tolist()

    @functools.cached_property
    def _kept(self) -> Int[np.ndarray, " m"]:
        return np.delete(np.arange(self.length), list(self.masked))

    @functools.cached_property
    def _weights(self) -> np.ndarray:
        """A factor for each entry that is kept; or a matrix, if `sigma` is their covariance."""
        assert self.sigma is not None and self.shape is not None
        if self.length > 1 and self.sigma.shape == (self.length, self.length):
            try:
                root = np.linalg.cholesky(self.sigma[np.ix_(self._kept, self._kept)])
            except np.linalg.LinAlgError:
                raise ValueError("sigma is a matrix, so it must be positive definite") from None
            return np.linalg.inv(root).T
        try:
            flat = (
                self.sigma.size == self.length
                and min(np.squeeze(self.sigma).ndim, len(self.shape)) <= 1
            )
            shape = self.sigma.shape if flat else self.shape
            sigma = np.broadcast_to(self.sigma, shape).ravel()
        except ValueError:
            raise ValueError(
                f"sigma has shape {self.sigma.shape}, but there are {self.length} residuals, of "
                f"shape {self.shape}"
            ) from None
        for index in self._kept[~(sigma[self._kept] > 0)]:
            raise ValueError(f"sigma must be positive, but is {sigma[index]} at residual {index}")
        return 1 / sigma[self._kept]

    def weighed(self, entries: Any, xp: Any) -> Any:
        """From the function's entries, or their derivatives, to a row: along the last axis."""
        if self.masked:
            entries = entries[..., self._kept]
        if self.sigma is not None:
            with np.errstate(all="ignore"):
                weights = self._weights
                entries = entries @ weights if weights.ndim == 2 else entries * weights
        return split(entries, xp) if self.paired else entries

    def _numbers(self, returned: Any, rows: int | None, xp: Any) -> Any:
        wanted = "real numbers" if self.real else "numbers"
        values = number_array(returned, wanted, xp, self.source, real=self.real)
        if rows is not None and values.shape[:1] != (rows,):
            raise ValueError(
                f"{self.source} must give a row for each of {rows} points, but gave shape "
                f"{values.shape}"
            )
        if values.size > MOST_RESIDUALS * (rows or 1):
            raise ValueError(
                f"{self.source} are {values.size // (rows or 1):,} numbers, and the limit is "
                f"{MOST_RESIDUALS:,}: bin the data, or minimize their sum of squares"
            )
        if not values.size:
            raise ValueError(f"{self.source} gave no numbers")
        return values

    def __call__(self, returned: Any, rows: int | None, xp: Any) -> Any:
        values = self._numbers(returned, rows, xp)
        if xp is not jnp and _failed(values, rows):
            return np.full((rows or 1, self.size), np.nan)
        if self.shape is None:
            self.adopt(values.shape[rows is not None :], values.dtype.kind == "c")
        values = values.reshape(rows or 1, -1)
        if values.shape[1] != self.length:
            hint = ", and a NaN for each where it fails" if self.length == 1 else ""
            raise ValueError(
                f"{self.source} changed in length, from {self.length} numbers to "
                f"{values.shape[1]}: it must give as many at every point{hint}"
            )
        if xp is not jnp and self.masked and np.isfinite(values[:, self.masked]).any():
            raise ValueError(
                f"{self.source} was masked at {list(self.masked)} at every trial point, so those "
                "were left out as missing data, but now has a value there: mask the same "
                "residuals at every point, and give NaN for a failure"
            )
        if values.dtype.kind == "c" and not self.paired:
            # Complex at some points only. This has the same roots and the same sum of squares.
            values = xp.copysign(xp.abs(values), values.real)
        return self.weighed(values, xp)


def _failed(values: np.ndarray, rows: int | None) -> bool:
    return values.size == (rows or 1) and not np.isfinite(values).any()


@functools.lru_cache(maxsize=1)
def _signs(count: int) -> np.ndarray:
    return np.random.default_rng(0).choice([-1.0, 1.0], count)


def _sketch(rows: Any, xp: Any) -> Any:
    """Each row as `SKETCH` sums of its entries with random signs, scaled to the row's own length.

    So the sum of squares and its gradient are exact, and the Gauss-Newton model is right to a few
    percent: Clarkson and Woodruff, "Low rank approximation and regression in input sparsity time".
    """
    count, rest = rows.shape[1], rows.shape[1] % SKETCH
    signs, whole = _signs(count), rows[:, rest:].reshape(len(rows), -1, SKETCH)
    sums = xp.einsum("nij,ij->nj", whole, signs[rest:].reshape(-1, SKETCH))
    sums += xp.pad(rows[:, :rest] * signs[:rest], [(0, 0), (0, SKETCH - rest)])
    own, all_of_it = (xp.einsum("ni,ni->n", a, a) for a in (sums, rows))
    return sums * xp.sqrt(xp.where(own > 0, all_of_it, 1) / xp.where(own > 0, own, 1))[:, None]


@dataclasses.dataclass
class Fit:
    """Residuals under a loss; or their sum of squares, if they are `summed`."""

    residuals: Vector
    loss: Loss
    summed: bool
    sketched: bool = False
    """Whether the search gets a few hundred numbers that stand for the residuals."""
    latest: Any = None
    """The residuals of the last real call, for naming those that spoil a sum."""

    @property
    def source(self) -> str:
        return self.residuals.source

    @property
    def size(self) -> int:
        return 1 if self.summed else SKETCH if self.sketched else self.residuals.size

    def __call__(self, returned: Any, rows: int | None, xp: Any) -> Any:
        values = self.residuals(returned, rows, xp)
        self.latest = self.latest if xp is jnp else values[-1]
        with np.errstate(all="ignore"):
            values = self.loss.softened(values, xp) if self.loss.robust else values
            if self.summed:
                return xp.square(values).sum(1, keepdims=True)
            return _sketch(values, xp) if self.sketched else values


class Jacobian:
    """An (outputs, coordinates) matrix; a gradient for one output; or a dict, as `jax.grad` gives.

    For complex coordinates, it holds the complex derivatives of an analytic function.
    """

    def __init__(self, source: str, of: Value | Vector, axes: Axes) -> None:
        self.source, self._of, self._axes = source, of, axes
        self._shape = of.length if isinstance(of, Vector) else 1, len(axes.bounds)
        self._real = not (isinstance(of, Vector) and of.paired)
        self.size = of.size * len(axes.pairs)
        if axes.complex and self._real:
            raise ValueError(
                f"with complex bounds, {source} needs complex residuals: a real function of a "
                "complex number has no derivative. Leave it out for differences"
            )

    def __call__(self, returned: Any, rows: int | None, xp: Any) -> Any:
        batch = () if rows is None else (rows,)
        if isinstance(returned, Mapping):
            returned = self._axes.joined(self.source, returned, xp, self._real)
            if returned.size == math.prod(batch + self._shape):
                returned = returned.reshape(batch + self._shape)
        returned = returned.toarray() if hasattr(returned, "toarray") else returned
        values = number_array(returned, "real numbers", xp, self.source, real=self._real)
        short = tuple(length for length in self._shape if length > 1)
        if values.shape not in (batch + self._shape, batch + short, batch + (short or (1,))):
            raise ValueError(
                f"{self.source} must give a Jacobian of shape {batch + self._shape}, a row for "
                f"each output and a column for each axis, but gave shape {values.shape}"
            )
        values = values.reshape(rows or 1, *self._shape)
        if isinstance(self._of, Value):
            return self._of.sign * values[:, 0]
        if self._axes.complex:
            values = xp.stack([values, 1j * values], -1).reshape(*values.shape[:2], -1)
        return self._of.weighed(values.mT, xp).mT.reshape(rows or 1, -1)


Reader = Value | Vector | Fit | Jacobian


def vector_of(read: Reader) -> Vector | None:
    """The part of a reader that has a layout to learn."""
    return read.residuals if isinstance(read, Fit) else read if isinstance(read, Vector) else None
