"""Who survives."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from mmjax.core import arrays
from mmjax.core.algorithm import Population
from mmjax.core.arrays import choose, indices, put, take
from mmjax.core.platform import native, on_cpu
from mmjax.core.shapes import Array, Bool, Float, Int
from mmjax.niching.clustering import Niches
from mmjax.niching.scale import magnification

_PLACES_A_STEP = 4  # an accelerator waits for its host after each step of a loop


def replace_parents(population: Population, children: Population) -> Population:
    """Each child replaces the member in its own row, if it is better."""
    return choose(children.values < population.values, children, population)


def keep_best(population: Population, n: int) -> Population:
    """The n best rows, best first."""
    return take(population, arrays.best_first(population.values)[:n])


@native
def _contest(
    columns: Float[Array, "d n"],
    values: Float[Array, " n"],
    children: Population,
    niches: Niches | None,
    *,
    window: int,
) -> tuple[Int[Array, " n"], Bool[Array, " m"]]:
    """One child after another meets its nearest among the `window` rows that hold its niche."""
    n = len(values)

    def meet(i: Array, carry: Any) -> Any:
        columns, values, source, won = carry
        point, value = take(children, i)
        if niches is None:
            rival = arrays.index_of_nearest(arrays.squared_distances(columns, point))
        else:
            _, first, count = take(niches, i)
            start = jnp.minimum(first, n - window)
            near = lax.dynamic_slice_in_dim(columns, start, window, 1, allow_negative_indices=False)
            row = start + indices(window)
            keys = arrays.sort_keys(arrays.squared_distances(near, point))
            keys = jnp.where((row >= first) & (row < first + count), keys, arrays.NO_KEY)
            rival = start + arrays.key_index(arrays.least(keys), window)
        wins = value < take(values, rival)
        point, value, origin = lax.optimization_barrier(
            choose(
                wins,
                (point, value, i),
                (arrays.column(columns, rival), take(values, rival), take(source, rival)),
            )
        )
        return (
            put(columns, rival, point, axis=1),
            put(values, rival, value),
            put(source, rival, origin),
            put(won, i, wins),
        )

    m = len(children.values)
    start = columns, values, jnp.full(n, -1, jnp.int32), jnp.zeros(m, bool)
    return lax.fori_loop(jnp.int32(0), jnp.int32(m), meet, start)[2:]


def _contest_by_places(
    columns: Float[Array, "d n"],
    values: Float[Array, " n"],
    children: Population,
    niches: Niches,
    window: int,
) -> tuple[Int[Array, " n"], Bool[Array, " m"]]:
    """`_contest` in all niches at once: their first children, then their second, and so on."""
    n, m = len(values), len(children.values)
    place = niches.place

    def meet(at: Array, carry: Any) -> Any:
        columns, values, source, won = carry
        child = jnp.minimum(niches.first + at, m - 1)
        point, value = take(children, child)
        value = jnp.where((at < niches.count) & (niches.first + at < m), value, jnp.inf)
        gaps = jax.vmap(arrays.squared_distances, (1, 0))(columns[..., None], point)[:, 0]
        keys = arrays.keys_carrying(gaps, place, window)
        nearest = take(jnp.full(n, arrays.NO_KEY).at[niches.first].min(keys), niches.first)
        loses = (keys == nearest) & (value < values)
        wins = value < take(values, niches.first + arrays.key_index(nearest, window))
        return (
            jnp.where(loses, point.T, columns),
            jnp.where(loses, value, values),
            jnp.where(loses, child, source),
            jnp.where(place == at, wins, won),
        )

    def several(step: Array, carry: Any) -> Any:
        for at in range(_PLACES_A_STEP):
            carry = meet(step * _PLACES_A_STEP + at, carry)
        return carry

    start = columns, values, jnp.full(n, -1, jnp.int32), jnp.zeros(n, bool)
    steps = -(-niches.count.max() // _PLACES_A_STEP)
    _, _, source, won = lax.fori_loop(jnp.int32(0), steps, several, start)
    return source, won[:m]


def _contest_in_rounds(
    columns: Float[Array, "d n"], values: Float[Array, " n"], children: Population
) -> tuple[Int[Array, " n"], Bool[Array, " m"]]:
    """`_contest` without niches, for all children at once, by guessing which row each one takes.

    The guesses say who holds each row at each child's turn, and that gives better guesses. The
    first wrong one is always put right, so they settle on the true course, in about four rounds.
    """
    n, m = len(values), len(children.values)
    # Down the first axis of these arrays are the members and the children that a child may meet.
    child, members, siblings = indices(m), indices(n)[:, None], indices(m)[:, None]
    to_members, to_siblings = (
        jax.vmap(arrays.squared_distances, (None, 0), 1)(others, children.points)
        for others in (columns, children.points.T)
    )

    def guess(carry: Any) -> Any:
        takes, _ = carry  # n for a child that loses
        theirs = takes[:, None]
        member_lasts = jnp.full(n, m, jnp.int32).at[takes].min(child, mode="drop")
        child_lasts = jnp.where((siblings > child) & (theirs == takes), siblings, m).min(0)
        sibling_holds = (siblings < child) & (theirs < n) & (child_lasts[:, None] >= child)
        holders = (
            (member_lasts[:, None] >= child, to_members, members, values[:, None]),
            (sibling_holds, to_siblings, theirs, children.values[:, None]),
        )
        keys = [
            jnp.where(holds, arrays.keys_carrying(gap, row, n), arrays.NO_KEY)
            for holds, gap, row, _ in holders
        ]
        nearest = jnp.minimum(*(each.min(0) for each in keys))
        wins = jnp.logical_or(
            *(
                ((each == nearest) & (children.values < held[3])).any(0)
                for each, held in zip(keys, holders, strict=True)
            )
        )
        fresh = jnp.where(wins, arrays.key_index(nearest, n), n)
        return fresh, (fresh != takes).any()

    takes, _ = lax.while_loop(lambda c: c[1], guess, (jnp.full(m, n, jnp.int32), jnp.bool_(True)))
    return jnp.full(n, -1, jnp.int32).at[takes].max(child, mode="drop"), takes < n


def replace_nearest(
    population: Population,
    children: Population,
    niches: Niches | None = None,
    largest: int | None = None,
) -> tuple[Population, Bool[Array, " n"], Bool[Array, " m"]]:
    """Each child in turn replaces its nearest member if it is better, seeing earlier replacements.

    With `niches`, child i competes only in the niche of row i; `largest`, a static bound on the
    niche size, makes that faster. Returns the population, the rows that were replaced, and the
    children that won. Thomsen, "Multimodal optimization using crowding-based differential
    evolution".
    """
    n = len(population.values)
    zoom = magnification(population.points, children.points)
    rivals = Population(children.points * zoom, children.values)
    window = n if niches is None else min(n, -(-(largest or n) // 4) * 4)
    sides = arrays.as_columns(population.points * zoom), population.values, rivals
    if on_cpu():
        source, won = _contest(*sides, niches, window=window)
    elif niches is None:
        source, won = _contest_in_rounds(*sides)
    else:
        source, won = _contest_by_places(*sides, niches, window)
    replaced = source >= 0
    return choose(replaced, take(children, jnp.maximum(source, 0)), population), replaced, won
