"""A note for an exception from a user's function: where it was called, and a likely cure."""

from typing import Any

import numpy as np

from mmjax.core.shapes import Float
from mmjax.statement.axes import Axes
from mmjax.statement.discrete import Mixed

_SCALAR_ONLY = "0-dimensional", "converted to Python scalar", "length-1 arrays", "size-1 arrays"
_INDEXED = "scalar variable", "not subscriptable", "not iterable", "has no len", "cannot unpack"


def _spelled(x: Any) -> str:
    """In full, so that the call can be repeated."""
    if isinstance(x, dict):
        return "{" + ", ".join(f"{name!r}: {_spelled(part)}" for name, part in x.items()) + "}"
    return str(x if isinstance(x, Mixed) else np.asarray(x).tolist())


def _cure(error: Exception, axes: Axes, vectorized: bool) -> str:
    def says(*phrases: str) -> bool:
        return any(phrase in str(error) for phrase in phrases)

    count, miscounted = len(axes.bounds), isinstance(error, IndexError) or says("to unpack")
    if isinstance(error, TypeError) and says("positional argument"):
        return (
            "It gets the whole point as its first argument, and then `args`. For a function of "
            "several numbers, pass `lambda x: fun(*x)`."
        )
    if says("masked arrays are not supported"):
        return "JAX takes no masked arrays: compute with NumPy, or leave the masked data out first."
    if vectorized and isinstance(error, TypeError | ValueError | IndexError):
        return "With vectorized=True it gets many points at once, a row for each."
    if axes.names and (miscounted or isinstance(error, KeyError | AttributeError)):
        return f"x is a dict, with the names of the bounds: {', '.join(axes.names)}."
    if axes.bare and says(*_INDEXED):
        return "x is one number, as bounds is a bare pair. For an array, give [(low, high), ...]."
    if isinstance(error, TypeError) and axes.complex and says("complex"):
        return "x is complex, as the bounds are: use cmath or NumPy in place of math."
    if not (axes.bare or axes.names):
        if says(*_SCALAR_ONLY) and count == 1:
            return "x is an array of one number: use x[0], or give bounds as a bare pair (a, b)."
        if says(*_SCALAR_ONLY, "truth value of an array"):
            return "x is an array: use x[0], x[1] and so on, or NumPy's functions."
        if miscounted:
            return f"x has {count} coordinates, one for each pair of bounds."
    if isinstance(error, TypeError | NameError | AttributeError | ImportError):
        return ""
    return "If it has no value at such a point, return NaN there, and the search will avoid it."


def annotate(
    error: Exception, source: str, points: Float[np.ndarray, "n full"], axes: Axes, vectorized: bool
) -> None:
    """`points` are those of the call that failed, or all those that it may have been."""
    where = f"at x = {_spelled(axes.given(points[0]))}"
    if len(points) > 1:
        where = f"in a batch of {len(points)} points, the first {where}"
    cure = _cure(error, axes, vectorized)
    error.add_note(f"Raised when mmjax called {source} {where}. {cure}".strip())
