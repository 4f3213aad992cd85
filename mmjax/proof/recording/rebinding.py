"""A copy of a function, in which all that it can reach is a stand-in.

Its globals, cells and arguments lead only to copies of data, to proxies of objects, to copies of
Python functions, which are vetted before they run, and to `libraries`. So nothing runs on symbols
unseen. Nothing is patched, and nothing of the user's is changed: what would be is only noted.
"""

import abc
import builtins
import contextlib
import copy
import functools
import operator
import sys
import types
import warnings
from collections.abc import Callable, ItemsView, Iterator, KeysView, ValuesView
from typing import Any

import numpy as np

from mmjax.proof.graph import TooLarge, Unfollowable
from mmjax.proof.recording import kinds, libraries, proxies, substitutes, vetting
from mmjax.proof.recording.arrays import Symbols, symbol_in
from mmjax.proof.recording.libraries import DATA, MAPPINGS, SEQUENCES, answer
from mmjax.proof.recording.proxies import Namespace, Proxy, original
from mmjax.proof.recording.symbols import Path, Symbol
from mmjax.proof.recording.vetting import is_users, refuse

_MOST_COPIED = 100_000  # entries of an array; a larger one cannot be written to
_ROUTINES = types.FunctionType, types.BuiltinFunctionType, types.MethodType, types.MethodWrapperType
_STATELESS = types.ModuleType, np.ufunc, type(np.r_), type(np.c_)
_OF_VIEWS = {"builtins", "collections", "collections.abc"}
_AS_MADE = Symbol, Symbols, np.ndarray, list, tuple, np.random.Generator
"""What a function gives of these is new, or was its argument."""


def _is_data(x: Any) -> bool:
    return type(x) in DATA or type(x) is bool or isinstance(x, np.generic | np.dtype)


def _is_record(kind: type) -> bool:
    """Whether it is a named tuple with no methods of the user's."""
    own = {name for name in vars(kind) if not name.startswith("_") or name in proxies.OPERATORS}
    fields = getattr(kind, "_fields", None)
    return kind.__bases__ == (tuple,) and fields is not None and own <= {*fields, "__repr__"}


def _differ(now: Any, before: list[Any]) -> bool:
    return len(now := list(now)) != len(before) or any(map(operator.is_not, now, before))


def _by_name(function: Callable[..., Any]) -> Callable[..., Any]:
    """For `getattr` and `setattr`, whose attributes no vetting has seen."""

    def guarded(holder: Any, name: str, *rest: Any) -> Any:
        if vetting.is_hidden(name) or isinstance(holder, Symbol | np.ndarray):
            refuse(f"{function.__name__}() of {name}")
        return function(holder, name, *rest)

    return guarded


def _errstate(**modes: Any) -> np.errstate:
    if "call" in modes:
        refuse("a handler of floating-point errors")
    return np.errstate(**modes)


class _Library:
    def __init__(self, function: Any, rebind: "Rebinder") -> None:
        self.__state__ = function, rebind

    def __getattr__(self, name: str) -> Any:
        function, rebind = self.__state__
        return rebind(getattr(function, name))

    def __call__(self, *args: Any, **options: Any) -> Any:
        function, rebind = self.__state__
        return rebind.call(function, args, options)


class Rebinder:
    """Call it with anything that a function may name, to get the stand-in."""

    path: Path

    def __init__(self) -> None:
        self.codes: list[types.CodeType] = []
        self._changes: list[Callable[[], bool]] = []
        self._arrays: list[tuple[np.ndarray, np.ndarray]] = []
        self._namespaces: dict[int, Namespace] = {}
        self._kept: list[Any] = []  # so that no id is used again
        self._called: set[str] = set()
        """The homes of the libraries' objects whose methods were called."""
        own = substitutes.ON_ANYTHING | {
            isinstance: lambda x, kind: answer(lambda x: isinstance(x, original(kind)), x),
            hasattr: lambda x, name: answer(lambda x: hasattr(x, name), x),
            np.isscalar: functools.partial(answer, np.isscalar),
            type: lambda x: self(answer(type, x)),
            getattr: _by_name(getattr),
            setattr: _by_name(setattr),
            super: proxies.Super,
            object.__setattr__: proxies.store,
            np.errstate: _errstate,
            warnings.catch_warnings: lambda: contextlib.nullcontext(),
            __import__: self._imported,
        }
        self._copies = libraries.TRANSPARENT | {id(key): value for key, value in own.items()}
        self._builtins = self.namespace(builtins)
        self._builtins["__import__"] = self._imported

    def changed(self) -> bool:
        """Whether the real function would have changed something. It raises if a copy has changed
        of which the function may also have read the original."""
        arrays = any(ours.tobytes() != theirs.tobytes() for ours, theirs in self._arrays)
        changed = arrays or any(change() for change in self._changes)
        twice = self._namespaces.keys() & self._copies.keys() or self._called & _OF_VIEWS
        if (arrays and self._called) or (changed and twice):
            raise Unfollowable("it changes something that it also reads in another way")
        return changed

    def __call__(self, thing: Any) -> Any:
        if _is_data(thing):
            return thing
        if id(thing) not in self._copies:
            self._keep(thing, self._copy(thing))
        return self._copies[id(thing)]

    def _keep(self, thing: Any, stand_in: Any) -> Any:
        """Before its parts are copied, which may lead back to it."""
        self._kept += thing, stand_in
        self._copies[id(thing)] = self._copies[id(stand_in)] = stand_in
        return stand_in

    def namespace(self, holder: Any) -> Namespace:
        """Of a module, a class or an object; or for a function's globals."""
        given = holder if type(holder) is dict else getattr(holder, "__dict__", {})
        key = -id(holder) if isinstance(holder, type) else id(given)  # a class's dict is a view
        if key not in self._namespaces:
            self._namespaces[key] = names = Namespace(given, self)
            self._changes.append(names.changed)
        return self._namespaces[key]

    def _imported(
        self, name: str, scope: Any = None, _: Any = None, *rest: Any, **more: Any
    ) -> Any:
        return self(__import__(name, getattr(scope, "given", None), None, *rest, **more))

    def _copy(self, thing: Any) -> Any:
        kind = type(thing)
        if kind in (np.ndarray, np.memmap):
            return self._array(thing)
        if kind in (tuple, frozenset) or (issubclass(kind, tuple) and _is_record(kind)):
            return (frozenset if kind is frozenset else tuple).__new__(kind, map(self, thing))
        if kind in SEQUENCES or kind in MAPPINGS:
            return self._container(thing)
        if kind is types.CellType:
            return self._cell(thing)
        if kind is functools.partial:
            named = {name: self(value) for name, value in thing.keywords.items()}
            return functools.partial(self(thing.func), *map(self, thing.args), **named)
        if kind is property:
            return property(self(thing.fget), self(thing.fset))
        if kind is functools.cached_property:
            return proxies.cached(self(thing.func), thing.attrname)
        if kind in (staticmethod, classmethod):
            return kind(self(thing.__func__))
        if kind is np.vectorize and thing.signature is thing.otypes is None and not thing.excluded:
            return self(np.vectorize)(self(thing.pyfunc))
        if isinstance(thing, type) and (issubclass(thing, BaseException) or _is_record(thing)):
            return Exception if is_users(thing) and issubclass(thing, BaseException) else thing
        if (
            isinstance(thing, (*_ROUTINES, np.ufunc, type(np.sum), functools._lru_cache_wrapper))
            or kind.__name__ == "cython_function_or_method"
        ):
            return self._routine(thing)
        return proxies.proxy(thing, self.namespace(thing))

    def _array(self, array: np.ndarray) -> np.ndarray:
        root = array
        while isinstance(root.base, np.ndarray):
            root = root.base
        if array.dtype.hasobject:
            refuse("an array of objects")
        if root.size > _MOST_COPIED or not root.flags.forc:
            view = np.asarray(array).view()
            view.flags.writeable = False
            return view
        if root is array:
            self._arrays.append((np.array(array), array))
            return self._arrays[-1][0]
        offset, memory = array.ctypes.data - root.ctypes.data, self(root).ravel("K")
        return np.ndarray(array.shape, array.dtype, memory, offset, array.strides)

    def _container(self, thing: Any) -> Any:
        new = self._keep(thing, copy.copy(thing))
        if isinstance(thing, dict):
            new.clear()
            for key, value in thing.items():
                new[self(key)] = self(value)
            if factory := getattr(thing, "default_factory", None):
                new.default_factory = self(factory)
        elif not set(map(type, thing)) <= {float, int, np.float64}:
            new.clear()
            (new.update if isinstance(new, set) else new.extend)(map(self, thing))
        for view in (new.keys, new.values) if isinstance(new, dict) else (lambda: new,):
            before = list(view())
            self._changes.append(lambda view=view, before=before: _differ(view(), before))  # type: ignore[misc]
        return new

    def _cell(self, cell: types.CellType) -> types.CellType:
        new = self._keep(cell, types.CellType())
        with contextlib.suppress(ValueError):  # it is empty
            before = new.cell_contents = self(cell.cell_contents)
            self._changes.append(lambda: new.cell_contents is not before)
        return new

    def _routine(self, thing: Any) -> Any:
        owner, inner = getattr(thing, "__self__", None), getattr(thing, "__wrapped__", None)
        if isinstance(thing, types.MethodType) and is_users(thing):
            return types.MethodType(self(thing.__func__), self(owner))
        if isinstance(thing, types.FunctionType) and is_users(thing):
            return self._function(thing)
        caches = isinstance(thing, functools._lru_cache_wrapper)
        if inner and is_users(inner) and (caches or vetting.home(thing).startswith("numpy")):
            return self(inner)  # `np.errstate` decorates it, if it is no cache
        if type(owner) in (*SEQUENCES, *MAPPINGS, np.ndarray, tuple, str):
            return getattr(self(owner), thing.__name__)
        return _Library(thing, self)

    def _function(self, function: types.FunctionType) -> Any:
        code, scope = function.__code__, self.namespace(function.__globals__)
        try:
            vetting.vet(code)
        except Unfollowable:
            return lambda *_, **__: vetting.vet(code)  # only if it is called
        scope["__builtins__"], scope.users = self._builtins, is_users(function)
        cells = tuple(map(self, function.__closure__ or ()))
        new = types.FunctionType(code, scope, None, self(function.__defaults__), cells)
        if scope.users:  # a cell may have led back to it
            if id(function) in self._copies:
                return self._copies[id(function)]
            self._keep(function, new).__dict__ = self(vars(function))
        new.__kwdefaults__ = self(function.__kwdefaults__)
        self.codes.append(code)
        return new

    def call(self, function: Any, args: Any, options: dict[str, Any]) -> Any:
        """Of a library's function, or method."""
        name, scipys = getattr(function, "__name__", ""), vetting.home(function).startswith("scipy")
        if libraries.has_only_effects(function):
            self._changes.append(lambda: True)
            return self.path.shown(caller := sys._getframe(2), caller.f_lasti)
        if scipys and name == "array_namespace":
            return self(np)
        if scipys and name in substitutes.OF_SCIPY and symbol_in(args) is not None:
            return substitutes.OF_SCIPY[name](*args, **options)
        try:
            result = libraries.call(function, args, options)
        except libraries.NotData:
            return self._followed(function, args, options)
        owner = getattr(function, "__self__", None)
        if owner is None or isinstance(owner, _STATELESS):
            return result if type(result) in _AS_MADE else self(result)
        self._called.add(vetting.home(owner))
        if result is owner and name == "__iter__":
            refuse("an iterator that outlives the call")
        if isinstance(result, Iterator | KeysView | ValuesView | ItemsView):
            return iter([*map(self, result)])
        return result if symbol_in(result) is not None else self(result)

    def _followed(self, function: Any, args: Any, options: dict[str, Any]) -> Any:
        """A library's Python code can be vetted and run as the user's is."""
        if isinstance(function, types.FunctionType):
            try:
                return self._function(function)(*args, **options)
            except TooLarge:
                raise
            except Exception:
                self.path.graph.refusal = None  # it is named from the caller's side
        refuse(libraries.name_of(function))

    def construct(self, kind: type, args: Any, options: dict[str, Any]) -> Any:
        if kind is not object and issubclass(kind, kinds.NUMBERS) and not is_users(kind):
            if symbol_in(args) is not None:
                return substitutes.converted(kind, *args)
            return kind(*libraries.numbers(args), **options)
        if not is_users(kind):
            return self.call(kind, args, options)
        if type(kind) not in (type, abc.ABCMeta) or kind.__new__ is not object.__new__:
            refuse(f"making a {kind.__name__}")
        made: Proxy = proxies.proxy(object.__new__(kind), Namespace({}, self))
        proxies.inherited(made, "__init__")(*args, **options)
        return made
