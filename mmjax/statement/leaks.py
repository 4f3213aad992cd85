"""Taking back the tracers that a function has stored while it was traced.

One left in a log, a cache or a warm start would make the function raise ever after.
"""

import collections
import contextlib
import functools
import itertools
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax

_DEPTH, _BREADTH = 8, 100
_LIBRARIES = "jax", "jaxlib", "numpy", "scipy"


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _reached(thing: Any) -> list[Any]:
    """What code that holds `thing` can get at."""
    if isinstance(thing, dict | list | tuple):
        return [*itertools.islice(thing.values() if isinstance(thing, dict) else thing, _BREADTH)]
    if isinstance(thing, CellType):
        return list(_contents(thing))
    if isinstance(thing, MethodType):
        return [thing.__self__, thing.__func__]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    home = getattr(thing, "__module__", None) if callable(thing) else type(thing).__module__
    if isinstance(thing, type | ModuleType) or str(home).partition(".")[0] in _LIBRARIES:
        return []
    if isinstance(thing, FunctionType):
        used = map(thing.__globals__.get, _names_in(thing.__code__))
        return [*used, *(thing.__closure__ or ()), thing.__defaults__, vars(thing)]
    return [getattr(thing, "__dict__", None), vars(type(thing)).get("__call__")]


def _contents(cell: CellType) -> tuple[Any, ...]:
    try:
        return (cell.cell_contents,)
    except ValueError:  # it is empty
        return ()


def _snapshots(root: Any) -> Iterator[tuple[Any, Any]]:
    """Each store near `root`, with what it holds now."""
    level, seen = [root], dict[int, Any]()
    for _ in range(_DEPTH):
        level = [seen.setdefault(id(thing), thing) for thing in level if id(thing) not in seen]
        for thing in level:
            if isinstance(thing, dict | list | collections.deque):
                yield thing, dict(thing) if isinstance(thing, dict) else list(thing)
            elif isinstance(thing, CellType):
                yield thing, _contents(thing)
            elif isinstance(thing, FunctionType):
                yield thing.__globals__, dict(thing.__globals__)
            elif isinstance(thing, functools._lru_cache_wrapper):
                yield thing, thing.cache_info().misses
        level = [each for thing in level for each in _reached(thing)]


def _traced(value: Any) -> bool:
    try:
        return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    except ValueError:  # a dict whose keys have no order
        return False


def _restore(store: Any, before: Any) -> None:
    if isinstance(store, dict):
        for key, value in list(store.items()):
            if value is not before.get(key) and _traced(value):
                del store[key]
                if key in before:
                    store[key] = before[key]
    elif isinstance(store, CellType):
        if before and _traced(now := _contents(store)) and now[0] is not before[0]:
            store.cell_contents = before[0]
    elif isinstance(store, list | collections.deque):
        pairs = itertools.zip_longest(store, before)
        if _traced([now for now, then in pairs if now is not then]):
            store.clear()
            store.extend(before)
    elif store.cache_info().misses > before:  # its entries cannot be looked at
        store.cache_clear()


@contextlib.contextmanager
def untouched(*roots: Any) -> Iterator[None]:
    """A context for tracing, after which the stores near `roots` hold no new tracer."""
    snapshots = list(_snapshots(roots))
    try:
        yield
    finally:
        for store, before in snapshots:
            _restore(store, before)
