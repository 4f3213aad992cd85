"""The greedy rule behind crowding and speciation, in a form for each kind of device.

Of the rows left, the one of least priority seeds a niche and takes its `size - 1` nearest.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mmjax.core import arrays
from mmjax.core.arrays import NO_KEY, indices, put, take
from mmjax.core.platform import native, on_cpu
from mmjax.core.shapes import Array, Bool, Float, Int, UInt32

_CLAIMANTS = 16  # in a round; with all 200 rows there are only a fifth fewer rounds
_MOST_PASSES = 32
_MOST_RANKED = 512


def _keys_from(
    columns: Float[Array, "d n"], seed: Int[Array, ""], tags: UInt32[Array, " n"]
) -> UInt32[Array, " n"]:
    """The `sort_keys` of the distances from a seed. A row's tag is its index, or `NO_KEY`."""
    gaps = arrays.squared_distances(columns, arrays.column(columns, seed))
    return arrays.keys_carrying(gaps, tags, len(tags))


@native
def _one_by_one(
    columns: Float[Array, "d n"], priority: Float[Array, " n"], size: Int[Array, ""]
) -> Int[Array, " n"]:
    n = len(priority)

    def place(at: Array, row: Array, lists: Any) -> Any:
        order, left, tags = lists
        return put(order, at, row), put(left, row, jnp.inf), put(tags, row, NO_KEY)

    def niche(carry: Any) -> Any:
        at, lists = carry
        seed = arrays.index_of_least(lists[1])
        lists = place(at, seed, lists)
        keys = _keys_from(columns, seed, lists[2])

        def pick(at: Array, carry: Any) -> Any:
            key = arrays.next_key(keys, carry[0])
            return key + 1, place(at, arrays.key_index(key, n), carry[1])

        end = jnp.minimum(at + size, n)
        return end, lax.fori_loop(at + 1, end, pick, (jnp.uint32(0), lists))[1]

    lists = indices(n), priority, lax.iota(jnp.uint32, n)
    return lax.while_loop(lambda c: c[0] < n, niche, (jnp.int32(0), lists))[1][0]


def _least(keys: UInt32[Array, " n"], k: int) -> UInt32[Array, " k"]:
    """The k least keys, in order. For a few, passes are far less work than a sort."""
    if not 0 < k <= _MOST_PASSES:
        return jnp.sort(keys)[:k]
    found, floor = [], jnp.uint32(0)
    for _ in range(k):
        # Unlike `next_key`, this subtracts before it slices, which fuses better in a batch.
        found.append(arrays.in_lanes(jnp.minimum, keys - floor).min() + floor)
        floor = jnp.minimum(found[-1], NO_KEY - 1) + 1
    return jnp.stack(found)


def _grant(
    members: Int[Array, "k m"], real: Bool[Array, " k"], n: int
) -> tuple[Bool[Array, " k"], Bool[Array, " n"]]:
    """Which claims stand, and the rows that they take. A claim is a seed, its members, and n's.

    They are granted in turn, passing over seeds that are taken, up to the first clash. Sets of
    claimants are the bits of one number, so the walk is scalar arithmetic with no loop.
    """
    bit = np.uint32(1) << lax.iota(jnp.uint32, len(members))
    claimants = jnp.zeros(n, jnp.uint32).at[members].add(bit[:, None], mode="drop")
    rivals = claimants.at[members].get(mode="fill", fill_value=0)
    takers, clashes = rivals[:, 0], jnp.bitwise_or.reduce(rivals, axis=1)
    granted, going = jnp.uint32(0), jnp.bool_(True)
    for i in range(len(members)):
        seeking = real[i] & (takers[i] & granted == 0)
        going &= ~seeking | (clashes[i] & granted == 0)
        granted |= jnp.where(going & seeking, np.uint32(1 << i), 0)
    return granted & bit != 0, claimants & granted != 0


def _in_rounds(
    columns: Float[Array, "d n"], priority: Float[Array, " n"], size: Int[Array, ""], largest: int
) -> Int[Array, " n"]:
    """The first few free rows each claim their nearest among the free rows behind them.

    By a seed's turn all rows ahead of it are gone, so a claim that no earlier one overlaps is just
    what `_one_by_one` gives it.
    """
    n, place = len(priority), indices(largest)
    few = n <= _MOST_RANKED
    turn = arrays.ranks(priority) if few else indices(n).at[jnp.argsort(priority)].set(indices(n))
    in_turn = indices(n).at[turn].set(indices(n), mode="promise_in_bounds")

    def claim(seed: Array, free: Array) -> Array:
        behind = free & (turn > take(turn, seed))
        keys = _keys_from(columns, seed, jnp.where(behind, lax.iota(jnp.uint32, n), NO_KEY))
        nearest = jnp.where(place[1:] < size, _least(keys, largest - 1), NO_KEY)
        held = nearest < NO_KEY
        return jnp.append(seed, jnp.where(held, arrays.key_index(nearest, n), n))

    def round_(carry: Any) -> Any:
        at, free, order = carry
        _, first = lax.top_k(take(free, in_turn).astype(jnp.float32), min(_CLAIMANTS, n))
        seeds = take(in_turn, first)
        members = jax.vmap(claim, (0, None))(seeds, free)
        granted, taken = _grant(members, take(free, seeds), n)
        ends = at + size * jnp.cumsum(granted, dtype=jnp.int32)
        slots = jnp.where(granted[:, None] & (members < n), ends[:, None] - size + place, n)
        return ends[-1], free & ~taken, order.at[slots].set(members, mode="drop")

    start = jnp.int32(0), jnp.ones(n, bool), indices(n)
    return lax.while_loop(lambda c: c[0] < n, round_, start)[2]


def greedy_order(
    columns: Float[Array, "d n"],
    priority: Float[Array, " n"],
    size: Int[Array, ""],
    largest: int | None,
) -> Int[Array, " n"]:
    """The rows niche by niche, each seed first and then its members, nearest first."""
    n = len(priority)
    priority = jnp.minimum(priority, jnp.finfo(priority.dtype).max)
    if on_cpu():
        return _one_by_one(columns, priority, size)
    return _in_rounds(columns, priority, size, min(largest or n, n))
