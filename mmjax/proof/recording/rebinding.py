"""A copy of a function, whose `np` makes arrays that symbols can be stored in.

`np.zeros(n)` and `np.asarray(x, float)` cannot hold symbols, and NumPy has no hook for them. So the
function, and the helpers that it names, are copied with other globals. Nothing is patched: the
user's own objects and other threads go on seeing NumPy itself.
"""

import builtins
import functools
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mmjax.proof.recording.routines import as_symbols
from mmjax.proof.recording.symbols import Symbol, is_complex, objects, symbol_in, wrapped, writable

_LIBRARIES = {"numpy", "scipy", "jax", "jaxlib", "mmjax", *sys.stdlib_module_names}


def _maker(make: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args, **options: writable(make(*args, **options))


def _converter(convert: Callable[..., Any], copies: bool) -> Callable[..., Any]:
    def array(a: Any, dtype: Any = None, **options: Any) -> Any:
        if symbol_in(a) is None and getattr(a, "dtype", None) != np.dtype(object):
            made = convert(a, dtype, **options)
            # A view must stay one, so that what is written to it is seen in the original.
            return made if made is a or made.base is not None else writable(made)
        made = wrapped(convert(objects(a), **options))
        return made if dtype is None else made.astype(dtype, copy=copies)

    return array


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    if symbol_in(fill_value) is None:
        return writable(np.full(shape, fill_value, dtype))
    return as_symbols(np.broadcast_to(objects(fill_value), shape).copy()).astype(dtype)


def _from_iterable(items: Any, dtype: Any, count: int = -1) -> Any:
    return _REPLACED["array"](np.fromiter(items, object, count).tolist(), dtype)


def _example(x: Any) -> Any:
    """For a symbol, a number of the type that it stands for, so that tests of type agree."""
    if not isinstance(x, Symbol):
        return x
    return np.True_ if x.truth else np.complex128() if is_complex(x) else np.float64()


_MAKERS = "zeros ones eye identity zeros_like ones_like full_like copy"
_REPLACED: dict[str, Callable[..., Any]] = {
    **{name: _maker(getattr(np, name)) for name in _MAKERS.split()},
    "empty": _maker(np.zeros),
    "empty_like": _maker(np.zeros_like),
    "array": _converter(np.array, copies=True),
    **{name: _converter(getattr(np, name), False) for name in ("asarray", "asanyarray")},
    "ascontiguousarray": _converter(np.ascontiguousarray, copies=False),
    "full": _full,
    "isscalar": lambda x: np.isscalar(_example(x)),
    "fromiter": _from_iterable,
}


class _Listening:
    """A NumPy function that also notices symbols in lists, where NumPy's hooks do not look."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __getattr__(self, name: str) -> Any:
        return getattr(self._function, name)

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._function(*map(self._noticed, args), **options)

    def _noticed(self, arg: Any) -> Any:
        if type(arg) not in (list, tuple, np.ndarray) or symbol_in(arg) is None:
            return arg
        if getattr(self._function, "__name__", "").endswith(_OF_SEQUENCES):
            return [x if symbol_in(x) is None else as_symbols(x) for x in arg]
        return as_symbols(arg)


_OF_SEQUENCES = "stack", "concatenate", "concat", "block", "select", "multi_dot"
_DISPATCHED = np.ufunc, type(np.sum)


class _Module:
    def __init__(self, module: types.ModuleType, rebind: Callable[[Any], Any]) -> None:
        vars(self).update(_module=module, _rebind=rebind)

    def __getattr__(self, name: str) -> Any:
        return self._rebind(getattr(self._module, name))


def names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from names_in(constant)


def _is_users(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _LIBRARIES


class Rebinder:
    """Call it with anything that a function may name. What needs no change is given back."""

    def __init__(self) -> None:
        self._copies: dict[int, Any] = {id(getattr(np, k)): v for k, v in _REPLACED.items()}
        self._cells: dict[int, types.CellType] = {}
        self._scopes: dict[int, dict[str, Any]] = {}
        self._originals: list[Any] = []  # so that no id is used again
        self._builtins = vars(builtins) | {
            "__import__": lambda *args, **options: self(__import__(*args, **options)),
            "isinstance": lambda x, kinds: isinstance(_example(x), kinds),
        }

    def __call__(self, thing: Any) -> Any:
        if id(thing) not in self._copies:
            self._originals.append(thing)
            self._copies[id(thing)] = thing
            self._copies[id(thing)] = self._copy(thing)
        return self._copies[id(thing)]

    def _copy(self, thing: Any) -> Any:
        if isinstance(thing, _DISPATCHED):
            return _Listening(thing)
        if isinstance(thing, types.ModuleType):
            wanted = thing.__name__ in ("numpy", "numpy.linalg") or _is_users(thing.__name__)
            return _Module(thing, self) if wanted else thing
        if isinstance(thing, types.FunctionType) and _is_users(thing.__globals__.get("__name__")):
            return self._function(thing)
        if isinstance(thing, types.MethodType):
            return types.MethodType(self(thing.__func__), thing.__self__)
        if type(thing) is functools.partial:
            return functools.partial(self(thing.func), *thing.args, **thing.keywords)
        return thing

    def called(self, thing: Any) -> Any:
        """For what is only called, an object with a `__call__` can be replaced too."""
        method = getattr(type(thing), "__call__", None)  # noqa: B004
        return self(thing.__call__ if isinstance(method, types.FunctionType) else thing)

    def _function(self, function: types.FunctionType) -> types.FunctionType:
        given = function.__globals__
        if id(given) not in self._scopes:
            self._scopes[id(given)] = given | {"__builtins__": self._builtins}
        scope, originals = self._scopes[id(given)], function.__closure__ or ()
        fresh = [cell for cell in originals if id(cell) not in self._cells]
        self._cells.update({id(cell): types.CellType() for cell in fresh})
        cells = tuple(self._cells[id(cell)] for cell in originals)
        copy = types.FunctionType(function.__code__, scope, None, function.__defaults__, cells)
        copy.__kwdefaults__, copy.__dict__ = function.__kwdefaults__, dict(vars(function))
        self._copies[id(function)] = copy  # before its helpers, which may name it
        for name in given.keys() & set(names_in(function.__code__)):
            if scope[name] is given[name]:
                scope[name] = self(given[name])
        for cell in fresh:
            if cell != types.CellType():  # an empty one stays so
                self._cells[id(cell)].cell_contents = self(cell.cell_contents)
        return copy
