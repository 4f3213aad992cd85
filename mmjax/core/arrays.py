"""Array idioms that stay fast inside loops, where `argmin`, `sort` and checked indexing are not."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mmjax.core.platform import materialize, native, on_cpu
from mmjax.core.shapes import Array, ArrayLike, Bool, Float, Int, Shaped, UInt32

T = TypeVar("T")

NO_KEY = np.uint32(2**32 - 1)
"""Greater than every key that `sort_keys` makes."""
_LANES, _SLICES = 8, 16


def indices(n: int) -> Int[Array, " n"]:
    """0 to n - 1 in 32 bits, at either precision."""
    return lax.iota(jnp.int32, n)


def take(tree: T, index: Any) -> T:
    """Row or rows `index` of every array in `tree`. The index must be in range."""
    if jnp.ndim(index) == 0:
        return jax.tree.map(
            lambda a: lax.dynamic_index_in_dim(a, index, 0, False, allow_negative_indices=False),
            tree,
        )
    return jax.tree.map(
        lambda a: (
            jnp.asarray(a).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
        ),
        tree,
    )


def put(tree: T, index: Any, row: Any, axis: int = 0) -> T:
    """`tree` with the single row `index` of every array replaced."""
    return jax.tree.map(
        lambda a, r: lax.dynamic_update_index_in_dim(
            a, jnp.asarray(r, a.dtype), index, axis, allow_negative_indices=False
        ),
        tree,
        row,
    )


def column(columns: Shaped[Array, "d n"], index: Any) -> Shaped[Array, " d"]:
    """One point of a transposed set of points."""
    return lax.dynamic_index_in_dim(columns, index, 1, False, allow_negative_indices=False)


def choose(mask: Bool[ArrayLike, "..."], yes: T, no: T) -> T:
    """`where` over two pytrees, with `mask` along their leading axes."""

    def one(a: Any, b: Any) -> Array:
        trailing = max(jnp.ndim(a), jnp.ndim(b)) - jnp.ndim(mask)
        return jnp.where(jnp.reshape(mask, jnp.shape(mask) + (1,) * trailing), a, b)

    return jax.tree.map(one, yes, no)


def join(first: T, second: T) -> T:
    """The rows of two pytrees, end to end."""
    return jax.tree.map(lambda a, b: jnp.concatenate([a, b]), first, second)


def like(template: T, tree: Any) -> T:
    """`tree` in the dtypes of `template`, as a loop's carry must be."""
    return jax.tree.map(
        lambda old, new: lax.convert_element_type(new, jnp.result_type(old)), template, tree
    )


def when(condition: Bool[Array, ""], change: Callable[[T], T], state: T) -> T:
    """`change(state)` if `condition` holds. Unlike `cond`, `vmap` skips it if no run needs it."""
    return lax.while_loop(
        lambda carry: carry[0],
        lambda carry: (jnp.bool_(False), like(state, change(carry[1]))),
        (condition, state),
    )[1]


def _rows(array: Shaped[Array, "k ..."]) -> list[Shaped[Array, "..."]]:
    return [lax.index_in_dim(array, i, 0, keepdims=False) for i in range(len(array))]


def as_columns(points: Shaped[Array, "n d"]) -> Shaped[Array, "d n"]:
    """`points.T`. XLA's CPU code transposes in tiles of eight, ten times as slowly if d is less."""
    dim, flat = points.shape[1], points.ravel()
    if not on_cpu() or not 1 < dim < _LANES or not len(flat):
        return points.T
    axes = [lax.slice_in_dim(flat, axis, None, dim) for axis in range(dim)]
    return materialize(jnp.concatenate(axes)).reshape(dim, -1)


def total(terms: Shaped[Array, "k ..."]) -> Shaped[Array, "..."]:
    """The sum over a short leading axis, written out so that it fuses and vectorises."""
    if len(terms) > 32:
        return terms.sum(0)
    return functools.reduce(jnp.add, _rows(terms))


def matmul(a: Float[Array, "m k"], b: Float[Array, "k n"]) -> Float[Array, "m n"]:
    """`a @ b`. Small products are written out, so that they fuse with their neighbours."""
    if len(b) > 32 or not on_cpu():
        return jnp.matmul(a, b, precision="highest")
    terms = (left[:, None] * right for left, right in zip(_rows(a.T), _rows(b), strict=True))
    return functools.reduce(jnp.add, terms)


def squared_distances(
    columns: Float[Array, "d n"],
    point: Float[Array, " d"],
    periodic: tuple[bool, ...] = (),
    period: Float[ArrayLike, ""] = 1.0,
) -> Float[Array, " n"]:
    """From `point` to each of a transposed set of points. `periodic` axes wrap around."""
    if any(periodic):
        gaps = columns - point[:, None]
        wrapped = gaps - period * jnp.floor(gaps / period + 0.5)
        gaps = jnp.where(np.array(periodic)[:, None], wrapped, gaps)
        return total(gaps * gaps)
    if len(columns) <= 32:
        squares = (jnp.square(row - x) for row, x in zip(_rows(columns), _rows(point), strict=True))
        return functools.reduce(jnp.add, squares)
    if not on_cpu():
        return jnp.square(columns - point[:, None]).sum(0)
    return lax.fori_loop(
        0,
        len(columns),
        lambda j, sum_: sum_ + jnp.square(take(columns, j) - take(point, j)),
        jnp.zeros_like(columns[0]),
    )


def larger(x: Array, y: Any) -> Array:
    """`maximum` of numbers without NaN: one instruction, where that takes four."""
    return jnp.where(x > y, x, y)


def smaller(x: Array, y: Any) -> Array:
    """`minimum` of numbers without NaN."""
    return jnp.where(x < y, x, y)


def _width(n: int) -> int:
    """Of the few slices, each of whole vectors, into which to cut n numbers."""
    return _LANES * max(-(-n // (_LANES * _SLICES)), 1)


def in_lanes(
    pick: Callable[[Array, Array], Array],
    x: Shaped[Array, " n"],
    each: Callable[[Array], Array] = lambda part: part,
) -> Shaped[Array, " k"]:
    """At most eight of `each(x)`, among them the one that `pick` prefers to all others.

    XLA's CPU code does not vectorise a plain minimum, but it does one between slices.
    """
    if (n := len(x)) <= _LANES:
        return each(x)
    width = _width(n)
    # The last slice overlaps its neighbour, since padding would make the whole loop scalar.
    parts = (lax.slice_in_dim(x, at, at + width) for at in [*range(0, n - width, width), n - width])
    return in_lanes(pick, functools.reduce(pick, map(each, parts)))


def least(x: Shaped[Array, " n"]) -> Shaped[Array, ""]:
    """`x.min()`."""
    return (in_lanes(jnp.minimum, x) if on_cpu() else x).min()


def index_of_least(x: Float[Array, " n"]) -> Int[Array, ""]:
    """`x.argmin()` for values without NaN."""
    low = (in_lanes(smaller, x) if on_cpu() else x).min()
    return least(jnp.where(x == low, indices(len(x)), len(x) - 1))


def first_true(mask: Bool[Array, " n"]) -> Int[Array, ""]:
    """The first index at which `mask` holds, or n."""
    return least(jnp.where(mask, indices(len(mask)), len(mask)))


def ranks(values: Float[Array, " n"]) -> Int[Array, " n"]:
    """Each value's place in a stable sort, by comparing all pairs: for short arrays."""
    n = len(values)
    i, own = indices(n)[:, None], values[:, None]

    def ahead(start: int, stop: int) -> Array:
        j, others = start + indices(stop - start), values[start:stop]
        return ((others < own) | ((others == own) & (j < i))).astype(jnp.int32)

    # Slice by slice, for the reason given at `in_lanes`.
    width = _width(n)
    whole = [ahead(at, at + width) for at in range(0, n - width + 1, width)]
    rest = ahead(len(whole) * width, n).sum(1, dtype=jnp.int32)
    return rest + functools.reduce(jnp.add, whole).sum(1, dtype=jnp.int32) if whole else rest


def best_first(values: Float[Array, " n"]) -> Int[Array, " n"]:
    """A stable `argsort`."""
    if len(values) > 128:
        return jnp.argsort(values).astype(jnp.int32)
    i = indices(len(values))
    return jnp.where(ranks(values)[:, None] == i, i[:, None], 0).sum(0, dtype=jnp.int32)


def _index_bits(n: int) -> np.uint32:
    return np.uint32((1 << max(n - 1, 1).bit_length()) - 1)


def sort_keys(distances: Float[Array, " n"]) -> UInt32[Array, " n"]:
    """Distinct integers that order non-negative `distances` and carry their own index.

    One integer minimum then does the work of `argmin`. The index displaces the last log2(n) of 23
    bits, so distances that agree to about four digits tie, and the lower index wins. So do those
    outside float32's range: measure them in the unit cube, or see `niching.scale`.
    """
    return keys_carrying(distances, indices(len(distances)), len(distances))


def keys_carrying(
    distances: Float[Array, "..."], index: Int[Array, "..."], n: int
) -> UInt32[Array, "..."]:
    """`sort_keys` that carry any `index` below n."""
    bits = lax.bitcast_convert_type(distances.astype(jnp.float32), jnp.uint32)
    return (bits & ~_index_bits(n)) | index.astype(jnp.uint32)


def key_index(key: UInt32[Array, ""], n: int) -> Int[Array, ""]:
    """The index carried by one of n `sort_keys`."""
    return jnp.minimum(key & _index_bits(n), np.uint32(n - 1)).astype(jnp.int32)


def next_key(keys: UInt32[Array, " n"], floor: UInt32[Array, ""]) -> UInt32[Array, ""]:
    """The least key that is at least `floor`; smaller ones wrap around and so lose."""
    return in_lanes(jnp.minimum, keys, lambda part: part - floor).min() + floor


def smallest_keys(keys: UInt32[Array, " n"], k: int, needed: Int[Array, ""]) -> Int[Array, " k"]:
    """The indices of the k least `sort_keys`, in order. Those from `needed` on are padding."""
    if not on_cpu():
        return jnp.argsort(keys)[:k].astype(jnp.int32)

    def pick(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        key = next_key(keys, carry[0])
        return key + 1, put(carry[1], j, key_index(key, len(keys)))

    return lax.fori_loop(jnp.int32(0), needed, pick, (jnp.uint32(0), indices(k)))[1]


def index_of_nearest(distances: Float[Array, " n"]) -> Int[Array, ""]:
    """`argmin` of non-negative distances, with the ties of `sort_keys`."""
    return key_index(least(sort_keys(distances)), len(distances))


@native
def pack(mask: Bool[Array, " n"]) -> tuple[Int[Array, " n"], Int[Array, ""]]:
    """The indices at which `mask` holds, padded with other valid indices, and their number."""
    if not on_cpu():
        return jnp.nonzero(mask, size=len(mask))[0].astype(jnp.int32), mask.sum(dtype=jnp.int32)

    def step(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        found, count = carry
        return put(found, count, i), count + take(mask, i).astype(jnp.int32)

    return lax.fori_loop(0, len(mask), step, (jnp.zeros(len(mask), jnp.int32), jnp.int32(0)))


@native
def places(mask: Bool[Array, " n"]) -> Int[Array, " n"]:
    """For each index, at how many earlier ones `mask` holds: its place in `pack`."""
    if not on_cpu():
        return jnp.cumsum(mask, dtype=jnp.int32) - mask
    return lax.scan(lambda count, holds: (count + holds, count), jnp.int32(0), mask)[1]
