"""A pytree as one flat buffer of float64, and one for each dtype that this cannot hold.

Each array that crosses into or out of a compiled program costs microseconds.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

_HELD = frozenset(map(np.dtype, ("bool", "int32", "uint32", "float32", "float64")))


def _kind(leaf: Any) -> Any:
    return "float64" if leaf.dtype in _HELD else leaf.dtype


def pack(tree: Any, xp: Any = jnp) -> list[Any]:
    parts: dict[Any, list[Any]] = {}
    for leaf in jax.tree.leaves(tree):
        flat = leaf.ravel()
        parts.setdefault(_kind(leaf), []).append(
            flat.astype(float) if leaf.dtype in _HELD else flat
        )
    return [xp.concatenate(each) for each in parts.values()]


class Layout(NamedTuple):
    """A pytree's structure, shapes and dtypes."""

    tree: Any
    leaves: tuple[jax.ShapeDtypeStruct, ...]

    @classmethod
    def of(cls, template: Any) -> "Layout":
        leaves, tree = jax.tree.flatten(template)
        return cls(tree, tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves))

    def unpack(self, buffers: Sequence[Any]) -> Any:
        by_kind = dict(zip(dict.fromkeys(map(_kind, self.leaves)), buffers, strict=True))
        used, arrays = dict.fromkeys(by_kind, 0), []
        for leaf in self.leaves:
            kind = _kind(leaf)
            start, used[kind] = used[kind], used[kind] + math.prod(leaf.shape)
            array = by_kind[kind][start : used[kind]].reshape(leaf.shape)
            arrays.append(array.astype(leaf.dtype) if leaf.dtype in _HELD else array)
        return jax.tree.unflatten(self.tree, arrays)
