"""Stand-ins for namespaces, objects and classes. What is stored on one stays with it."""

import functools
import inspect
import types
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mmjax.proof.recording import vetting

READERS = {
    "__getitem__", "__len__", "__iter__", "__contains__", "__eq__", "__ne__", "__hash__",
    "__float__", "__int__", "__index__", "__bool__", "__format__", "__str__", "__repr__", "get",
    "keys", "values", "items", "index",
}  # fmt: skip
"""The methods of Python's own types that change nothing."""
_ARITHMETIC = "add sub mul truediv floordiv mod pow matmul and or"
OPERATORS = {
    *(f"__{side}{name}__" for name in _ARITHMETIC.split() for side in ("", "r", "i")),
    *(f"__{name}__" for name in "call setitem neg pos abs lt le gt ge".split()),  # noqa: SIM905
    *(name for name in READERS if name.startswith("__")),
}
_BOUND = types.FunctionType, property, staticmethod, classmethod


class Namespace(vetting.Scope):
    """Filled as names are asked for, since a notebook's may lead to any amount of data."""

    def __init__(self, given: Mapping[str, Any], rebind: Any) -> None:
        self.given, self.rebind, self._first = given, rebind, dict[str, Any]()

    def __missing__(self, name: str) -> Any:
        self[name] = self._first[name] = self.rebind(self.given[name])
        return self[name]

    def has(self, name: str) -> bool:
        return name in self or name in self.given

    def changed(self) -> bool:
        names = (name for name in {*self, *self._first} if not name.startswith("__"))
        return any(self.get(name, self) is not self._first.get(name, self) for name in names)


class Proxy:
    """Its state is the original and a `Namespace`. Vetted code cannot name it."""

    __slots__ = ("__state__",)

    def __init__(self, thing: Any, own: Namespace) -> None:
        object.__setattr__(self, "__state__", (thing, own))

    def __getattr__(self, name: str) -> Any:
        if vetting.is_hidden(name):
            raise AttributeError(name)
        return attribute(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        thing, own = self.__state__
        if isinstance(custom := type(thing).__setattr__, types.FunctionType):
            own.rebind(custom)(self, name, value)
        else:
            store(self, name, value)

    def __reduce_ex__(self, protocol: Any) -> Any:
        vetting.refuse(f"a copy of a {type(self).__name__}")


class Class(Proxy):
    __slots__ = ()

    def __call__(self, *args: Any, **options: Any) -> Any:
        kind, own = self.__state__
        return own.rebind.construct(kind, args, options)

    def __or__(self, other: Any) -> Any:
        return original(self) | original(other)

    __ror__ = __or__

    @property
    def __numpy_dtype__(self) -> np.dtype:
        """So that `float` stays a type to an array's methods."""
        return np.dtype(original(self))


@functools.lru_cache(maxsize=256)
def _with_operators_of(kind: type) -> type:
    def forward(name: str) -> Callable[..., Any]:
        return lambda self, *args, **options: inherited(self, name)(*args, **options)

    names = {name for base in kind.__mro__[:-1] for name in OPERATORS if vars(base).get(name)}
    return type(kind.__name__, (Proxy,), {"__slots__": ()} | {n: forward(n) for n in names})


def proxy(thing: Any, own: Namespace) -> Proxy:
    kind: type = type(thing)
    return (Class if isinstance(thing, type) else _with_operators_of(kind))(thing, own)


def original(x: Any) -> Any:
    if type(x) is tuple:
        return tuple(map(original, x))
    return x.__state__[0] if isinstance(x, Proxy) else x


def store(target: Proxy, name: str, value: Any) -> None:
    thing, own = target.__state__
    declared = inspect.getattr_static(type(thing), name, None)
    if not (vetting.is_users(thing) or type(thing).__name__.endswith("Namespace")):
        vetting.refuse(f"a change to a library's {type(thing).__name__}")
    if isinstance(declared, property):
        own.rebind(declared).__set__(target, value)
    else:
        own[name] = value


def cached(compute: Callable[[Proxy], Any], name: str) -> property:
    def get(holder: Proxy) -> Any:
        holder.__state__[1][name] = value = compute(holder)
        return value

    return property(get)


def attribute(holder: Proxy, name: str) -> Any:
    thing, own = holder.__state__
    if own.has(name) and not isinstance(thing, type):
        return own[name]
    if name == "dtype" and isinstance(thing, type) and not vetting.is_users(thing):
        return np.dtype(thing)  # which NumPy before 2.4 asks of a type
    return inherited(holder, name)


def inherited(holder: Proxy, name: str, after: type | None = None) -> Any:
    """An attribute from the classes of an object or a class; as `super` finds it, `after` one."""
    thing, own = holder.__state__
    if not vetting.is_users(thing) or isinstance(thing, types.ModuleType):
        return own.rebind(getattr(thing, name))
    kind, instance = (thing, None) if isinstance(thing, type) else (type(thing), holder)
    if isinstance(kind.__getattribute__, types.FunctionType):
        vetting.refuse(f"{kind.__name__}.__getattribute__")
    for base in kind.__mro__[kind.__mro__.index(after) + 1 if after else 0 :]:
        if base is object:
            break
        if not (names := own.rebind.namespace(base)).has(name):
            continue
        if isinstance(found := names[name], _BOUND):
            return found.__get__(instance, own.rebind(kind))
        declared = type(names.given.get(name))
        if not hasattr(declared, "__get__"):
            return found
        if declared is types.FunctionType:  # a library's, which the class has inherited
            return functools.partial(found, instance) if instance is not None else found
        if vetting.is_users(declared):
            vetting.refuse(f"the descriptor {name}")
        return own.rebind(getattr(thing, name))
    if name in ("__init__", "__setattr__"):
        return functools.partial(store, holder) if name == "__setattr__" else lambda: None
    if name != "__getattr__" and hasattr(kind, "__getattr__"):
        return inherited(holder, "__getattr__")(name)
    return kind.__name__ if name == "__name__" else getattr(object(), name)


class Super:
    """What `super()` gives. Python's own would not take a proxy for an instance."""

    def __init__(self, *given: Any) -> None:
        frame = vetting.users_frame(libraries=True)
        assert frame is not None
        names = frame.f_locals
        self.__state__ = given or (names["__class__"], names[frame.f_code.co_varnames[0]])

    def __getattribute__(self, name: str) -> Any:
        kind, holder = object.__getattribute__(self, "__state__")
        return inherited(holder, name, original(kind))
