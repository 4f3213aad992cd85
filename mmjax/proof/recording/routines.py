"""NumPy's functions on symbols, where its own code would ask for values or convert to floats."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from mmjax.proof.recording import formulas, kinds
from mmjax.proof.recording.arrays import (
    HANDLERS,
    as_symbols,
    dtype_of,
    dtype_to_store,
    each,
    objects,
    symbol_in,
    with_ones,
    wrapped,
    writable,
)
from mmjax.proof.recording.formulas import Complex
from mmjax.proof.recording.symbols import Symbol, cast, formula_of, is_complex, kinds_of

_MOST_COLUMNS = 8  # of a determinant, whose formula doubles with each


def _handles(*functions: Callable[..., Any]) -> Callable[[Any], Any]:
    def register(handler: Any) -> Any:
        HANDLERS.update(dict.fromkeys(functions, handler))
        return handler

    return register


def choose(condition: Any, a: Any, b: Any) -> Any:
    """Between two single numbers, which are both complex or both not."""
    if not isinstance(condition, Symbol):
        return a if condition else b
    path, types = condition.path, kinds_of(a) | kinds_of(b)
    truth, first, second = (formula_of(x, path) for x in (cast(condition, bool), a, b))
    if is_complex(a):
        parts = (truth.choose(*pair) for pair in zip(first, second, strict=True))
        return Symbol(Complex(*parts), path, types)
    return Symbol(formulas.where(truth, first, second), path, types)


@_handles(np.where)
def where(condition: Any, a: Any, b: Any) -> Any:
    dtype = np.where(True, with_ones(a), with_ones(b)).dtype
    chosen = each(choose, condition, *(as_symbols(x).astype(dtype) for x in (a, b)))
    return wrapped(objects(chosen))  # an array, even if it has no axes


@_handles(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    if dtype_of(a).kind != "f":
        raise ValueError("only floats are rounded")
    unit = 10.0 ** abs(decimals)
    return np.rint(a * unit) / unit if decimals >= 0 else np.rint(a / unit) * unit


@_handles(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


def _unrounded(array: Any, beside: Any) -> Any:
    """With symbols for its numbers too, so that no arithmetic on them is rounded."""
    symbol = symbol_in((array, beside))
    assert symbol is not None
    path, floats = symbol.path, as_symbols(array) * np.float64(1)
    return each(lambda x: Symbol(formula_of(x, path), path, _double(x)), floats)


def _double(x: Any) -> kinds.Kinds:
    return frozenset({np.complex128}) if is_complex(x) else kinds.FLOAT64


@_handles(np.interp)
def _interp(x: Any, xp: Any, fp: Any) -> Any:
    xp, fp = np.asarray(xp, float), np.asarray(fp, float)
    if not (np.diff(xp) > 0).all():
        raise ValueError("np.interp needs rising points")
    # Summed outwards from the smallest entry, so that large ones do not drown it in rounding.
    start, x = np.abs(fp).argmin(), as_symbols(x)
    feet = np.where(np.arange(len(xp) - 1) < start, xp[1:], xp[:-1])
    rises, runs = (np.diff(_unrounded(column, x)) for column in (fp, xp))
    return fp[start] + ((np.clip(x[..., None], xp[:-1], xp[1:]) - feet) * (rises / runs)).sum(-1)


@_handles(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x, options = as_symbols(x) * 1.0, {"axis": axis, "keepdims": keepdims}
    if ord not in (None, "fro") and (x.ndim if axis is None else np.size(axis)) != 1:
        raise ValueError("only the Frobenius norm of a matrix is a formula of its entries")
    if ord in (None, "fro", 2):
        return np.sqrt(np.sum(x.real**2 + x.imag**2, **options))
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(abs(x), **options)
    return np.sum(abs(x) ** ord, **options) ** (1 / ord)


def _exactly(matrix: Any, beside: Any = ()) -> np.ndarray:
    matrix = objects(matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or len(matrix) > _MOST_COLUMNS:
        raise ValueError(f"only one square matrix of up to {_MOST_COLUMNS} columns is expanded")
    return objects(_unrounded(matrix, beside))


@_handles(np.linalg.det)
def _determinant(a: Any) -> Any:
    matrix = _exactly(a)

    @functools.cache
    def minor(columns: tuple[int, ...]) -> Any:
        row, total = matrix[-len(columns)], 0
        for place, column in enumerate(columns):
            rest = columns[:place] + columns[place + 1 :]
            total += (-1) ** place * row[column] * (minor(rest) if rest else 1)
        return total

    return minor(tuple(range(len(matrix))))


@_handles(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    """By Cramer's rule."""
    matrix, sides = _exactly(a, b), objects(b).reshape(len(b), -1)
    solution = np.empty(sides.shape, object)
    for row, column in itertools.product(*map(range, sides.shape)):
        replaced = matrix.copy()
        replaced[:, row] = sides[:, column]
        solution[row, column] = _determinant(_exactly(replaced, matrix)) / _determinant(matrix)
    return solution.reshape(objects(b).shape)


def _like(value: float) -> Callable[..., Any]:
    return lambda a, dtype=None, **options: _full_like(a, value, dtype, **options)


@_handles(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None, shape: Any = None) -> Any:
    a = objects(a)
    if dtype is None or np.dtype(dtype) == object:
        dtype = dtype_to_store(a)
    array = writable(np.zeros(a.shape if shape is None else shape, dtype))
    array[...] = fill_value
    return array


def _angle(z: Any, deg: bool = False) -> Any:
    angle = np.arctan2(np.imag(z), np.real(z))
    return np.degrees(angle) if deg else angle


def _variance(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    a = as_symbols(a) * 1.0
    mean = a.mean(axis, keepdims=True)
    squares: Any = abs(a - mean) ** 2
    return squares.sum(axis, keepdims=keepdims) / (a.size // mean.size - ddof)


HANDLERS.update(
    {
        np.zeros_like: _like(0),
        np.empty_like: _like(0),
        np.ones_like: _like(1),
        np.linalg.inv: lambda a: _solve(a, np.eye(len(a))),
        np.linalg.vector_norm: lambda x, *, ord=2, **options: _norm(x, ord, **options),
        np.angle: _angle,
        np.var: _variance,
        np.std: lambda *args, **options: np.sqrt(_variance(*args, **options)),
        np.iscomplexobj: lambda x: any(map(is_complex, objects(x).flat)),
        np.isrealobj: lambda x: not any(map(is_complex, objects(x).flat)),
        np.sinc: lambda x: where(x == 0, 1.0, np.sin(np.pi * x) / (np.pi * x)),
    }
)
