"""Digests of an objective's arguments, so that a checkpoint is not resumed on other data.

They are part of the checkpoint format: the same arguments must keep the same digests.
"""

import dataclasses
import datetime
import enum
import functools
import hashlib
import numbers
import os
import uuid
from collections.abc import Iterator, Mapping, Sequence, Set
from types import ModuleType, SimpleNamespace
from typing import Any

import jax
import numpy as np

from mmjax.core.platform import is_key

_DEPTH = 20  # which also ends a cycle


def _contents(value: Any, depth: int) -> Iterator[bytes]:
    """The data in `value`. Other objects, such as an open file or a simulator, add nothing."""
    children: Any = ()
    if isinstance(value, str | bytes | os.PathLike):
        yield os.fsencode(value) + b"\0"
    elif is_key(value):
        children = [jax.random.key_data(value)]
    elif isinstance(value, int | float | complex) or hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind in "biufc":
            yield array.astype("<c16").tobytes()
        elif array.ndim:
            children = array.ravel().tolist()
    elif isinstance(value, Mapping):
        children = sorted(value.items(), key=lambda item: str(item[0]))
    elif isinstance(value, SimpleNamespace):
        children = [vars(value)]
    elif dataclasses.is_dataclass(value):
        children = [getattr(value, field.name, None) for field in dataclasses.fields(value)]
    else:
        leaves = jax.tree.leaves(value, is_leaf=lambda node: node is not value)
        children = [leaf for leaf in leaves if leaf is not value]
    for child in children if depth else ():
        yield from _contents(child, depth - 1)


def digest(args: tuple[Any, ...]) -> str:
    """Of the numbers, arrays and text in `args`, through containers and dataclasses."""
    total = hashlib.sha256()
    for part in _contents(args, _DEPTH):
        total.update(part)
    return total.hexdigest()[:16]


_SPELLED = (
    type(None), enum.Enum, range, slice, numbers.Number, datetime.date, datetime.time,
    datetime.timedelta, uuid.UUID,
)  # fmt: skip


def _array_parts(value: Any) -> list[Any]:
    """Its shape and its contents, with any mask and labels."""
    array, mask = np.asarray(value), np.ma.getmask(value)
    parts: list[Any] = [str(array.shape)]
    if np.any(mask) and not array.dtype.names:
        parts, array = [*parts, np.asarray(mask).tobytes()], array[~mask]
    if array.dtype.kind in "biufc":
        parts.append((array + 0).astype("<c16" if array.dtype.kind == "c" else "<f8").tobytes())
    elif array.dtype.kind in "mM" or not (array.ndim or array.dtype.kind == "O"):
        parts.append(array.astype(str).tolist() if array.dtype.kind in "mM" else str(array))
    elif array.ndim:
        parts.append(array.ravel().tolist())
    labels = (getattr(value, name, None) for name in ("index", "columns"))
    return parts + [np.asarray(each) for each in labels if hasattr(each, "__array__")]


def _parts(value: Any, objects: bool) -> tuple[str, Any]:
    """A value's kind, and the values that it is made of."""
    if is_key(value):
        return "key", [jax.random.key_data(value)]
    if hasattr(value, "tocoo"):
        entries = value.tocoo(copy=True)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        return "sparse", [str(entries.shape), *entries.coords, entries.data]
    if isinstance(value, float | complex) or (isinstance(value, int) and abs(value) <= 2**53):
        return "array", _array_parts(value)
    if hasattr(value, "__array__") and not isinstance(value, type):
        return "array", _array_parts(value)
    if isinstance(value, _SPELLED):
        return "spelled", [hex(value) if isinstance(value, int) else str(value)]
    if isinstance(value, Mapping | SimpleNamespace):
        return "mapping", (value if isinstance(value, Mapping) else vars(value)).items()
    if isinstance(value, Set | Sequence):
        return "set" if isinstance(value, Set) else "sequence", value
    if isinstance(value, functools.partial):
        return "partial", [value.args, value.keywords]
    if dataclasses.is_dataclass(value):
        return "fields", [getattr(value, field.name, None) for field in dataclasses.fields(value)]
    leaves = jax.tree.leaves(value, is_leaf=lambda node: node is not value)
    if objects and not isinstance(value, type | ModuleType):
        # Whole numbers and lists are as likely to be counters and logs, and private names caches.
        leaves += [
            (name, part)
            for name, part in sorted(getattr(value, "__dict__", {}).items())
            if not name.startswith("_")
            and (isinstance(part, float | np.ndarray | jax.Array) or hasattr(part, "tocoo"))
        ]
    return "object", [leaf for leaf in leaves if leaf is not value]


def full_digest(value: Any, objects: bool = False, within: tuple[int, ...] = ()) -> str:
    """Unlike `digest`, it tells apart shapes, nesting, masks, sets, dates and sparse matrices.

    With `objects`, it also reads the floats and arrays in objects of the user's own classes.
    """
    if isinstance(value, str | bytes | bytearray | os.PathLike):
        data = bytes(value) if isinstance(value, bytearray) else os.fsencode(value)
    elif id(value) in within or len(within) > _DEPTH:
        data = b"cycle"
    else:
        kind, parts = _parts(value, objects)
        digests = [full_digest(part, objects, (*within, id(value))) for part in parts]
        data = " ".join(
            [kind, *(sorted(digests) if kind in ("set", "mapping") else digests)]
        ).encode()
    return hashlib.sha256(data).hexdigest()[:16]
