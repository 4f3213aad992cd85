"""What a function gets for the library functions that have no hook for symbols, as `math.sin`."""

import cmath
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from mmjax.proof.recording import routines
from mmjax.proof.recording.arrays import (
    Symbols,
    as_symbols,
    dtype_of,
    each,
    objects,
    symbol_in,
    wrapped,
    writable,
)
from mmjax.proof.recording.symbols import Symbol, cast, formula_of, kinds_of
from mmjax.proof.recording.vetting import refuse

_MATH = """acos acosh asin asinh atan atan2 atanh cbrt cos cosh degrees exp exp2 expm1 fabs fmod
    log10 log1p log2 pow radians sin sinh sqrt tan tanh"""
_CMATH = "cos cosh exp log10 sin sinh sqrt tan tanh"


def converted(kind: type, x: Any, *more: Any) -> Any:
    """`kind(x)`, for a type of number."""
    if more:
        return cast(x + 1j * operator.add(0, *more), kind)
    if issubclass(kind, np.generic) and objects(x).ndim:
        return as_symbols(x).astype(kind)
    return cast(objects(x).item(), kind)


def _in_python(function: Callable[..., Any], given: type, result: type | None = None) -> Any:
    return lambda *args: cast(function(*(converted(given, x) for x in args)), result or given)


def special(name: str) -> Callable[..., Any]:
    def function(x: Any) -> Any:
        from scipy import special  # slow to import

        return getattr(special, name)(x)

    return function


def _log(x: Any, base: Any = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _round(x: Any, digits: int | None = None) -> Any:
    if digits is None:
        return cast(np.rint(cast(x, float)), int)
    return Symbol(np.round(x, digits).formula, x.path, x.kinds)


def _extreme(builtin: Callable[..., Any], beats: Any, ufunc: np.ufunc) -> Callable[..., Any]:
    def better(a: Any, b: Any) -> Any:
        """Python keeps the first unless the second beats it, which NaN never does."""
        if (symbol := symbol_in((a, b))) is None:
            return builtin(a, b)
        a, b, path = *(objects(x)[()] for x in (a, b)), symbol.path
        if not (formula_of(a, path).total and formula_of(b, path).total):
            return routines.choose(beats(b, a), b, a)
        return Symbol(ufunc(a, b).formula, path, kinds_of(a) | kinds_of(b))

    def extreme(*args: Any, **options: Any) -> Any:
        items = list(args[0] if len(args) == 1 else args)
        if options or symbol_in(items) is None:
            return builtin(items, **options)
        return functools.reduce(better, items)

    return extreme


def _maker(make: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args, **options: writable(make(*args, **options))


def _converter(convert: Callable[..., Any], copies: bool) -> Callable[..., Any]:
    def array(a: Any, dtype: Any = None, **options: Any) -> Any:
        if symbol_in(a) is None and getattr(a, "dtype", None) != np.dtype(object):
            made = convert(a, dtype, **options)
            # A view must stay one, so that what is written to it is seen in the original.
            return made if made is a or made.base is not None else writable(made)
        made = objects(convert(objects(a), **options))
        if dtype is None or np.dtype(dtype) == object:
            return wrapped(made)
        return made.view(Symbols).astype(dtype, copy=copies)

    return array


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    if symbol_in(fill_value) is None:
        return writable(np.full(shape, fill_value, dtype))
    return ALWAYS[np.array](np.broadcast_to(objects(fill_value), shape), dtype)


def _vectorize(function: Callable[..., Any]) -> Callable[..., Any]:
    def vectorized(*args: Any) -> Any:
        # NumPy calls it with Python's numbers, and gives all results the type of the first.
        columns = [objects(as_symbols(a).tolist()) for a in args]
        results = objects(np.frompyfunc(function, len(args), 1)(*columns))
        if not all(issubclass(kind, float) for x in results.flat for kind in kinds_of(x)):
            refuse("np.vectorize of a function that gives other than floats")
        return wrapped(results)

    return vectorized


def _logsumexp(a: Any, axis: Any = None, keepdims: Any = False) -> Any:
    return np.log(np.sum(np.exp(as_symbols(a) * 1.0), axis, keepdims=keepdims))


ON_SYMBOLS: dict[Any, Callable[..., Any]] = {
    **{getattr(math, name): _in_python(getattr(np, name), float) for name in _MATH.split()},
    **{getattr(cmath, name): _in_python(getattr(np, name), complex) for name in _CMATH.split()},
    **{
        getattr(math, f): _in_python(getattr(np, f), float, int) for f in ("floor", "ceil", "trunc")
    },
    **{getattr(math, name): _in_python(special(name), float) for name in ("erf", "erfc")},
    math.log: _in_python(_log, float),
    cmath.log: _in_python(_log, complex),
    cmath.phase: _in_python(np.angle, complex, float),
    math.isnan: _in_python(np.isnan, float, bool),
    math.hypot: _in_python(lambda *sides: np.linalg.norm(as_symbols(sides)), float),
    math.dist: lambda p, q: cast(np.linalg.norm(each(operator.sub, p, q)), float),
    math.fsum: lambda terms: sum((converted(float, term) for term in terms), 0.0),
    round: _round,
}
"""For calls with a symbol among their arguments."""
ALWAYS: dict[Any, Callable[..., Any]] = {
    **{getattr(np, f): _maker(getattr(np, f)) for f in ("zeros", "ones", "eye", "identity")},
    np.empty: _maker(np.zeros),
    np.array: _converter(np.array, copies=True),
    **{f: _converter(f, False) for f in (np.asarray, np.asanyarray, np.ascontiguousarray)},
    np.full: _full,
}
"""Their arrays of floats are ones that symbols can be stored in."""
ON_ANYTHING: dict[Any, Callable[..., Any]] = {
    max: _extreme(max, operator.gt, np.maximum),
    min: _extreme(min, operator.lt, np.minimum),
    math.fsum: ON_SYMBOLS.pop(math.fsum),
    np.fromiter: lambda items, dtype, count=-1: ALWAYS[np.array](
        np.fromiter(items, object, count).tolist(), dtype
    ),
    np.vectorize: _vectorize,
}
"""These take iterators or functions too."""
OF_SCIPY: dict[str, Callable[..., Any]] = {
    "logsumexp": _logsumexp,
    "_asarray": lambda a, dtype=None, **_: ALWAYS[np.asarray](a, dtype),
    "xp_promote": lambda a, *, force_floating, xp: ALWAYS[np.asarray](
        a, np.result_type(dtype_of(a), 1.0 if force_floating else False)
    ),
}
"""By name, since SciPy is slow to import. The rest of its array code is followed as a user's is."""
