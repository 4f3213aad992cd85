"""The few things that NumPy and JAX do differently. Code that uses them is written once, on `xp`.

NumPy costs by the call, compiles nothing, and has arrays of any length. JAX makes one program, in
which every array has its greatest length and every branch is traced.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mmjax.core import arrays, rng
from mmjax.core.platform import materialize
from mmjax.core.shapes import Bool, Float, Int

T = TypeVar("T")
Array: TypeAlias = Any
"""NumPy's or JAX's."""
_TILE = 64  # rows of a padded array that are looked at together


def each(function: Callable[..., Any], tree: T, *others: Any) -> T:
    """`jax.tree.map` for plain and named tuples, which NumPy's steps map at every turn."""
    if not isinstance(tree, tuple):
        return function(tree, *others)
    parts = [each(function, *leaves) for leaves in zip(tree, *others, strict=True)]
    return tree._make(parts) if hasattr(tree, "_make") else tuple(parts)  # type: ignore[return-value]


def take(tree: T, rows: Any) -> T:
    return each(lambda array: array[rows], tree)


def dot(a: Float[Array, "*n d"], b: Float[Array, "*n d"]) -> Float[Array, "*n"]:
    return np.vecdot(a, b) if type(a) is type(b) is np.ndarray else (a * b).sum(-1)


def norm(vectors: Float[Array, "*n d"]) -> Float[Array, "*n"]:
    squares = dot(vectors, vectors)
    return backend_of(squares).xp.sqrt(squares)


def length(vectors: Float[Array, "*n d"]) -> Float[Array, "*n"]:
    """`norm`, without overflow or underflow."""
    largest = abs(vectors).max(-1)
    unit = backend_of(largest).xp.where(largest > 0, largest, 1)
    return largest * norm(vectors / unit[..., None])


class Subset(NamedTuple):
    """Some rows of a table, to be worked on together and put back."""

    rows: Int[Array, " k"] | None
    """None if all are left in place, which saves JAX a kernel for each array."""
    used: Bool[Array, " k"]
    """The others are padding."""

    @classmethod
    def of(cls, mask: Bool[Array, " n"], most: int | None = None) -> "Subset":
        """The first rows at which `mask` holds."""
        be, most = backend_of(mask), most or len(mask)
        return cls(None, mask) if be is JAX and most >= len(mask) else cls(*be.pack(mask, most))

    def take(self, table: T) -> T:
        return table if self.rows is None else take(table, self.rows)

    def put(self, table: T, mask: Bool[Array, " k"], new: T) -> T:
        """`table` with those of these rows replaced that `mask` picks."""
        be = backend_of(mask)
        if self.rows is None:
            return be.choose(mask, new, table)
        return be.put(table, self.rows, mask, new)


class Tile(NamedTuple):
    """Consecutive rows, which it cuts out of any padded array that it is called on."""

    rows: Int[Array, " t"]
    unseen: Bool[Array, " t"] | bool
    """The last tile may overlap the one before."""

    def __call__(self, array: Array) -> Array:
        if isinstance(self.rows, np.ndarray):
            return array[: len(self.rows)]
        return lax.dynamic_slice_in_dim(array, self.rows[0], len(self.rows))

    def into(self, array: Array, new: Array) -> Array:
        """`array` with these rows replaced."""
        if isinstance(self.rows, np.ndarray):
            return np.concatenate([new, array[len(new) :]])
        return lax.dynamic_update_slice_in_dim(array, new, self.rows[0], 0)


class Backend:
    """NumPy."""

    xp: Any = np

    def loop(self, going: Callable[[T], Any], step: Callable[[T], T], state: T) -> T:
        while going(state):
            state = step(state)
        return state

    def when(self, condition: Bool[Array, ""], change: Callable[[T], T], state: T) -> T:
        return change(state) if condition else state

    def maybe(self, mask: Bool[Array, "..."]) -> bool:
        """False if it is known now that `mask` holds nowhere, so that masked work can be left."""
        return bool(np.count_nonzero(mask))

    def rows(self, used: Any, most: int) -> int:
        """The length of an array of which so many rows are `used`."""
        return max(min(int(used), most), 1)

    def pack(
        self, mask: Bool[Array, " n"], most: int
    ) -> tuple[Int[Array, " k"], Bool[Array, " k"]]:
        """The first rows at which `mask` holds, and which of those are no padding."""
        rows = np.flatnonzero(mask)[:most]
        rows = rows if len(rows) else np.zeros(1, int)
        return rows, mask[rows]

    def choose(self, mask: Bool[Array, " n"], yes: T, no: T) -> T:
        """`where` over two trees, with `mask` along their first axis."""

        def one(a: Array, b: Array) -> Array:
            return self.xp.where(mask.reshape(mask.shape + (1,) * (b.ndim - mask.ndim)), a, b)

        return each(lambda a, b: b if a is b else one(a, b), yes, no)

    def put(self, tree: T, rows: Int[Array, " k"], mask: Bool[Array, " k"], new: T) -> T:
        """`tree` with the rows that `mask` picks replaced. They must differ."""
        rows = rows[mask]

        def one(old: Array, new: Array) -> Array:
            old = old.copy()
            old[rows] = new[mask]
            return old

        return each(one, tree, new) if len(rows) else tree

    def fold(self, how: str, array: Array, rows: Int[Array, " k"], amounts: Array) -> Array:
        """`array` with `amounts` taken in at `rows`, which may repeat: "add", "min" or "max"."""
        array = array.copy()
        {"add": np.add, "min": np.minimum, "max": np.maximum}[how].at(array, rows, amounts)
        return array

    def key(self, seed: Any, step: Any) -> Any:
        return seed, step

    def uniform(self, key: Any, *shape: int) -> Float[Array, "..."]:
        """Draw once from each key."""
        return np.random.default_rng(key).random(shape)

    def normal(self, key: Any, *shape: int) -> Float[Array, "..."]:
        return np.random.default_rng((*key, 1)).standard_normal(shape)

    def order(self, values: Float[Array, "k n"]) -> Int[Array, "k n"]:
        """A stable `argsort` of short rows."""
        return values.argsort(1, kind="stable")

    def least(self, sizes: Float[Array, "*k n"], count: int) -> Int[Array, "*k count"]:
        """Where the least of long rows are, in order. float32 need be able to tell them apart."""
        return sizes.argsort(-1, kind="stable")[..., :count]

    def pairs(self, a: Float[Array, "k d"], b: Float[Array, "n d"]) -> Float[Array, "k n"]:
        """All products of a row of each. `@` would wake BLAS's threads for next to no work."""
        return np.einsum("kd,dn->kn", a, np.ascontiguousarray(b.T))

    def over_used(self, step: Callable[[T, Tile], T], start: T, used: Any, most: int) -> T:
        """Run `step` over tiles that cover the `used` rows of some padded arrays."""
        return step(start, Tile(np.arange(self.rows(used, most)), True))

    def nearest(
        self, sizes: Callable[[Tile], Array], used: Any, most: int, k: int
    ) -> Int[Array, " k"]:
        """For each of k points, the nearest used row. `sizes(tile)` gives (k, t) distances."""
        return self.over_used(lambda _, tile: sizes(tile).argmin(1), None, used, most)

    def times(self, a: Float[Array, "n i j"], b: Float[Array, "n j k"]) -> Float[Array, "n i k"]:
        return a @ b

    def damped(
        self,
        matrix: Float[Array, "n m d"],
        right: Float[Array, "n m"],
        damping: Float[Array, "n d"],
    ) -> Float[Array, "n d"]:
        """The x that minimises |matrix x - right|² + |damping x|², by orthogonal steps."""
        n, m, d = matrix.shape
        stacked, axis = np.zeros((n, m + d, d + 1)), np.arange(d)
        stacked[:, :m, :d], stacked[:, :m, d], stacked[:, m + axis, axis] = matrix, right, damping
        factor = np.linalg.qr(stacked, mode="r")
        pivots = factor[:, axis, axis]
        factor[:, axis, axis] = np.where(pivots == 0, np.inf, pivots)
        return np.linalg.solve(factor[:, :d, :d], factor[:, :d, d:])[..., 0]


class _Compiled(Backend):
    """JAX."""

    xp = jnp

    def loop(self, going: Callable[[T], Any], step: Callable[[T], T], state: T) -> T:
        return lax.while_loop(going, lambda carry: arrays.like(state, step(carry)), state)

    def when(self, condition: Bool[Array, ""], change: Callable[[T], T], state: T) -> T:
        return arrays.when(condition, change, state)

    def maybe(self, mask: Bool[Array, "..."]) -> bool:
        return True

    def rows(self, used: Any, most: int) -> int:
        return most

    def pack(
        self, mask: Bool[Array, " n"], most: int
    ) -> tuple[Int[Array, " k"], Bool[Array, " k"]]:
        rows, count = arrays.pack(mask)
        return rows[:most], arrays.indices(len(mask))[:most] < count

    def choose(self, mask: Bool[Array, " n"], yes: T, no: T) -> T:
        # XLA would compile all that leads to the mask once for each array.
        return super().choose(materialize(mask), yes, no)

    def put(self, tree: T, rows: Int[Array, " k"], mask: Bool[Array, " k"], new: T) -> T:
        rows = materialize(jnp.where(mask, rows, np.int32(2**31 - 1)))

        def one(old: Array, new: Array) -> Array:
            at = old.at[rows]
            return at.set(new.astype(old.dtype), mode="drop", wrap_negative_indices=False)

        return each(one, tree, new)

    def fold(self, how: str, array: Array, rows: Int[Array, " k"], amounts: Array) -> Array:
        return getattr(array.at[rows], how)(amounts.astype(array.dtype))

    def key(self, seed: Any, step: Any) -> Any:
        return jax.random.fold_in(jax.random.key(seed), step)

    def uniform(self, key: Any, *shape: int) -> Float[Array, "..."]:
        return rng.uniform(key, shape)

    def normal(self, key: Any, *shape: int) -> Float[Array, "..."]:
        return rng.normal(jax.random.fold_in(key, 1), shape)

    def order(self, values: Float[Array, "k n"]) -> Int[Array, "k n"]:
        return jax.vmap(arrays.best_first)(values)

    def least(self, sizes: Float[Array, "*k n"], count: int) -> Int[Array, "*k count"]:
        return lax.top_k(-sizes.astype(jnp.float32), min(count, sizes.shape[-1]))[1]

    def pairs(self, a: Float[Array, "k d"], b: Float[Array, "n d"]) -> Float[Array, "k n"]:
        return jnp.matmul(a, b.T, precision="highest")

    def over_used(self, step: Callable[[T, Tile], T], start: T, used: Any, most: int) -> T:
        height = min(_TILE, most)

        def onward(carry: tuple[Array, T]) -> tuple[Array, T]:
            rows = jnp.minimum(carry[0], most - height) + arrays.indices(height)
            return carry[0] + height, step(carry[1], Tile(rows, rows >= carry[0]))

        return self.loop(lambda carry: carry[0] < used, onward, (jnp.int32(0), start))[1]

    def nearest(
        self, sizes: Callable[[Tile], Array], used: Any, most: int, k: int
    ) -> Int[Array, " k"]:
        def lower(keys: Array, tile: Tile) -> Array:
            return jnp.minimum(keys, arrays.keys_carrying(abs(sizes(tile)), tile.rows, most).min(1))

        return arrays.key_index(self.over_used(lower, jnp.full(k, arrays.NO_KEY), used, most), most)

    def times(self, a: Float[Array, "n i j"], b: Float[Array, "n j k"]) -> Float[Array, "n i k"]:
        return jnp.matmul(a, b, precision="highest")

    def damped(
        self,
        matrix: Float[Array, "n m d"],
        right: Float[Array, "n m"],
        damping: Float[Array, "n d"],
    ) -> Float[Array, "n d"]:
        # Gram and Schmidt, modified. What is left of the last column holds the answer.
        m, d = matrix.shape[1:]
        upper = jnp.concatenate([matrix, right[..., None]], 2)
        columns = jnp.concatenate([upper, damping[..., None] * jnp.eye(d, d + 1)], 1).T

        def project(j: Array, columns: Array) -> Array:
            own = arrays.take(columns, j)
            shares = arrays.total((columns * own).swapaxes(0, 1))
            return columns - (shares / arrays.take(shares, j))[:, None] * own

        return -lax.fori_loop(0, d, project, columns)[d, m:].T / damping


NUMPY, JAX = Backend(), _Compiled()


def backend_of(array: Array) -> Backend:
    return NUMPY if isinstance(array, np.ndarray | np.generic) else JAX
