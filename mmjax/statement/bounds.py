"""The ways to write a box: pairs, a bare pair, rectangles, SciPy's `Bounds`, or a dict of them."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mmjax.core.box import as_pairs
from mmjax.core.shapes import Float, Inexact
from mmjax.statement.discrete import Levels, OneOf, levels_of, pair_of

Names = dict[str, tuple[int, ...]]
"""Each parameter's shape, in the order of the coordinates."""


class Bounds(NamedTuple):
    pairs: Float[np.ndarray, "full 2"]
    """With complex coordinates, a row for each one's real part and then for its imaginary part."""
    names: Names | None
    bare: bool
    complex: bool
    levels: Levels


def places(names: Names) -> dict[str, slice]:
    ends = np.cumsum([math.prod(shape) for shape in names.values()]).tolist()
    return dict(zip(names, map(slice, [0, *ends], ends), strict=False))


def by_name(x: Any, names: Names) -> dict[str, Any]:
    """Split the last axis of a NumPy or JAX array."""
    return {
        name: x[..., place].reshape(x.shape[:-1] + names[name])[()]
        for name, place in places(names).items()
    }


def labels(names: Names | None, dim: int) -> list[str]:
    return [
        name + (str(list(index)) if index else "")
        for name, shape in (names or {"x": (dim,)}).items()
        for index in np.ndindex(shape)
    ]


def split(z: Any, xp: Any = np) -> Any:
    """Each number along the last axis as two: its real part, then its imaginary part."""
    return xp.stack([z.real, z.imag], -1).reshape(*z.shape[:-1], 2 * z.shape[-1])


def _numbers(given: Any) -> Inexact[np.ndarray, "..."]:
    return np.asarray(given, complex if np.iscomplexobj(given) else float)


def _named_rows(bounds: Mapping[str, Any]) -> tuple[list[Any], Names]:
    rows, names = list[Any](), Names()
    for name, pair in bounds.items():
        if not isinstance(name, str):
            raise TypeError(f"the names in bounds must be strings, not {name!r}")
        if isinstance(pair, range | OneOf):
            names[name] = ()
            rows.append(pair)
            continue
        try:
            low, high = np.broadcast_arrays(*map(_numbers, pair))
        except (TypeError, ValueError):
            raise ValueError(
                f"bounds[{name!r}] is {pair!r}, not a (low, high) pair of numbers or of arrays"
            ) from None
        names[name] = low.shape
        rows += zip(low.ravel(), high.ravel(), strict=True)
    return rows, names


def _scipy_rows(bounds: Any, x0: Any) -> np.ndarray:
    """As in SciPy, limits that are single numbers hold for each coordinate of `x0`."""
    rows = np.stack(np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub), axis=-1)
    with contextlib.suppress(ValueError):  # a faulty x0 is named later
        if len(rows) == 1 and np.ndim(x0) and np.size(x0):
            return np.repeat(rows, np.shape(x0)[-1], axis=0)
    return rows


def may_be_lows_and_highs(bounds: Any) -> bool:
    """SciPy's fits take the lows and then the highs. With two axes, those may also be two pairs."""
    if not (
        isinstance(bounds, tuple)
        and len(bounds) == 2
        and all(isinstance(row, list | np.ndarray) for row in bounds)
    ):
        return False
    table = np.array(bounds)
    return table.shape == (2, 2) and np.isrealobj(table) and (table[0] < table[1]).all()


def read_bounds(bounds: Any, x0: Any = None) -> Bounds:
    rows, names = _named_rows(bounds) if isinstance(bounds, Mapping) else (bounds, None)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        rows = _scipy_rows(bounds, x0)
    if isinstance(rows, range | OneOf):
        return read_bounds([rows])._replace(bare=True)
    rows = list(rows) if np.iterable(rows) and not hasattr(rows, "shape") else rows
    called, levels = labels(names, len(rows)) if names else [], Levels()
    for axis, row in enumerate(rows if isinstance(rows, list) else ()):
        if own := levels_of(row, called[axis] if names else axis):
            levels[axis], rows[axis] = own, pair_of(own)
    try:
        table = _numbers(rows)
    except (TypeError, ValueError):  # as_pairs names the row
        table = np.zeros(())
    if bare := table.shape == (2,):
        rows, table = [rows], table[None]
    if table.dtype.kind != "c" or table.shape[1:] != (2,):
        return Bounds(as_pairs(rows, called), names, bare, False, levels)
    if levels:
        raise ValueError(
            "complex axes do not go with discrete ones: give the two parts as real axes"
        )
    # Any two opposite corners make a rectangle. A real pair among them must still be in order.
    parts = split(table.T).T
    parts = np.where(np.repeat(table.imag.any(1), 2)[:, None], np.sort(parts), parts)
    called = np.repeat(called or np.arange(len(table)), 2).tolist()
    return Bounds(as_pairs(parts, called), names, bare, True, {})
