"""The stage that stops searches which have joined a known optimum, and admits finished ones."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from mmjax.algorithms.prospector.moves import FIT, HOP, REPEL, SHIFT
from mmjax.algorithms.prospector.pool import Trail
from mmjax.algorithms.prospector.state import (
    ANCHORS,
    FINISHED,
    IDLE,
    RUNNING,
    UNCHECKED,
    Levels,
    Slot,
    State,
)
from mmjax.core import arrays
from mmjax.core.algorithm import Population, Task
from mmjax.core.arrays import choose, column, indices, put, take, when
from mmjax.core.platform import over_rows
from mmjax.niching.hill_valley import same_valley, valley_probes
from mmjax.niching.tolerance import APART

PROBES, QUICK_PROBES = 8, 5
_REACH = 2.3
"""A running search is tested against a better optimum that lies within this many of its radii."""


def due(state: State) -> Bool[Array, " slots"]:
    return state.unreviewed & (state.slots.status >= UNCHECKED)


def _own(slot: Slot, task: Task) -> tuple[Float[Array, " d"], Float[Array, ""]]:
    """Where a slot stands, and the value there."""
    search = slot.search
    return choose(
        slot.status == UNCHECKED,
        (search.mean, slot.to_beat),
        (task.box.to_unit(search.point), search.value),
    )


def _used(slots: Slot) -> Bool[Array, "slots probes"]:
    return indices(PROBES) < jnp.where(slots.status == FINISHED, PROBES, QUICK_PROBES)[:, None]


def propose(state: State, task: Task, level: Levels) -> Any:
    box, pool = task.box, state.pool

    def compare(slot: Slot, due: Array) -> tuple[Array, Array, Array, Array]:
        unit, value = _own(slot, task)
        finished, running = slot.status == FINISHED, slot.status == RUNNING
        reportable = value <= level.reported
        ceiling = jnp.where(finished, jnp.where(reportable, level.reported, jnp.inf), value)
        ceiling = jnp.where(running, jnp.minimum(ceiling, level.reported), ceiling)
        nothing = jnp.int32(0), jnp.asarray(jnp.inf, float)
        rival, gap = when(due, lambda _: pool.nearest(unit, pool.below(ceiling), box), nothing)
        repelled = (slot.move == REPEL) & (slot.length > 0)
        close = ~repelled & (gap < _REACH * slot.search.radius)
        wanted = jnp.where(finished, reportable & (gap > 1e-8), close | ~running)
        probes = valley_probes(unit, box.shortest(column(pool.columns, rival) - unit), PROBES)
        return rival, gap, wanted & (gap < jnp.inf) & (value < jnp.inf), probes

    # Two finished searches may hold the same new optimum, so only one is judged at a time.
    slots, ready = state.slots, due(state)
    contenders = ready & (slots.status == FINISHED) & (slots.search.value <= level.reported)
    ready &= ~contenders | (indices(len(ready)) == arrays.first_true(contenders))
    rival, gap, probed, probes = over_rows(compare, slots, ready)
    state = state._replace(rival=rival, gap=jnp.where(ready, gap, -1), probed=probed)
    return (
        state,
        box.from_unit(probes).reshape(-1, box.dim),
        (probed[:, None] & _used(slots)).ravel(),
    )


def _inheritance(state: State, slot: Slot, task: Task) -> tuple[Trail, Array, Array]:
    """A finished search's trail, whether it improved on its parent, and the parent's next hop."""
    pool, search = state.pool, slot.search
    parent: Trail = take(pool.trail, slot.parent)
    lead = take(pool.lead, slot.parent)
    moved = jnp.sqrt(
        jnp.square(
            task.box.shortest(task.box.to_unit(search.point) - column(pool.columns, slot.parent))
        ).sum()
    )
    hopped, refined = slot.move == HOP, (slot.move == SHIFT) | (slot.move == FIT)
    improved = (search.value < slot.to_beat) & (refined | (hopped & (moved < 0.5 * lead)))
    trail = Trail.fresh(jnp.where(refined, parent.sigma, slot.first_sigma))._replace(
        hop=jnp.where(
            hopped,
            jnp.minimum(1.3 * jnp.maximum(moved, 0.3 * slot.length), 0.5) * improved,
            parent.hop * refined,
        ),
        hops=jnp.where(improved, 0.4 * parent.hops, 0),
    )
    # A hop that fell back to its parent was too short; one that went astray was too long.
    stretch = jnp.where(moved < jnp.maximum(0.1 * slot.length, APART), 1.5, 0.9)
    next_hop = jnp.where(parent.hop > 0, parent.hop, 0.25 * lead) * stretch
    return trail, improved, jnp.where(hopped & ~improved, jnp.minimum(next_hop, 1), parent.hop)


def _close(
    state: State, index: Array, joined: Array, barrier: Array, task: Task, level: Levels
) -> State:
    """Free a slot. Its result enters the pool, or improves its twin there."""
    slot: Slot = take(state.slots, index)
    point, value = slot.search.point, slot.search.value
    twin, gap = take((state.rival, state.gap), index)
    reportable, finished = value <= level.reported, (slot.status == FINISHED) & (value < jnp.inf)
    known = jnp.where(reportable, joined | (gap <= 1e-8), gap < APART)
    trail, improved, next_hop = _inheritance(state, slot, task)
    pool = state.pool
    twin_value = take(pool.values, twin)
    vacancy, room = pool.vacancy(value, level.reported)
    new, row = finished & ~known & room, jnp.where(known, twin, vacancy)
    # A twin is replaced only for a real gain, as that also moves the time at which it was found.
    writes = new | (finished & known & (value < twin_value - 10 * level.goal.precision))
    level_with_twin = (
        finished
        & (gap > APART)
        & (jnp.abs(value - twin_value) <= level.tol)
        & take(state.probed, index)
    )
    barrier = jnp.where(level_with_twin, barrier, jnp.inf)
    barriers = put(pool.barrier, twin, jnp.minimum(take(pool.barrier, twin), barrier))
    trails = pool.trail._replace(hop=put(pool.trail.hop, slot.parent, next_hop))
    pool = pool._replace(
        barrier=put(barriers, row, jnp.where(new, barrier, take(barriers, row))),
        trail=put(trails, row, choose(new, trail, take(trails, row))),
    )
    pool = when(writes, lambda pool: pool.write(row, point, value, task.nfev, task.box), pool)

    def anchor(_: Array) -> Array:
        rows, count = arrays.pack(pool.below(pool.best + level.tol))
        return pool.columns[:, take(rows, (task.nfev % count + indices(ANCHORS)) % count)]

    good = (slot.to_beat == jnp.inf) & (2 * take(pool.rank, row) <= pool.size)
    return state._replace(
        slots=state.slots._replace(status=put(state.slots.status, index, IDLE)),
        pool=pool,
        ledger=state.ledger.pay(slot.move, new & (reportable | improved | good)),
        anchors=when(writes & (value <= level.ceiling), anchor, state.anchors),
        overflowed=state.overflowed
        | (
            finished
            & ~known
            & reportable
            & (take(state.pool.values, vacancy) <= level.reported)
            & (state.pool.size == len(pool.values))
        ),
    )


def accept(state: State, batch: Population, task: Task, level: Levels) -> State:
    slots, reviewed = state.slots, state.gap >= 0
    probed, used = batch.values.reshape(-1, PROBES), _used(slots)
    ends = jnp.maximum(
        jax.vmap(lambda slot: _own(slot, task)[1])(slots), take(state.pool.values, state.rival)
    )
    joined = state.probed & jax.vmap(same_valley)(probed, ends + level.tol, used)
    barrier = jnp.where(used, probed, -jnp.inf).max(1) - ends
    # Probes that the budget cut off prove nothing, so their slot is left as it is.
    reviewed &= ~state.probed | (task.nfev < task.max_evals)
    closing, count = arrays.pack(reviewed & (joined | (slots.status == FINISHED)))
    starts = reviewed & (slots.status == UNCHECKED)
    state = state._replace(
        slots=slots._replace(
            status=jnp.where(starts, RUNNING, slots.status),
            to_beat=jnp.where(starts, jnp.inf, slots.to_beat),
        ),
        unreviewed=state.unreviewed & ~reviewed,
    )

    def close(i: Array, state: State) -> State:
        index = take(closing, i)
        return _close(state, index, *take((joined, barrier), index), task, level)

    return lax.fori_loop(jnp.int32(0), count, close, state)
