"""The stage that gives one idle slot a search."""

import functools
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from mmjax.algorithms.prospector import moves
from mmjax.algorithms.prospector.moves import CROSS, EXPLORE, FIT, HOP, SHIFT, SURVEY, Dice, Scene
from mmjax.algorithms.prospector.search import Search, offspring
from mmjax.algorithms.prospector.state import (
    IDLE,
    RUNNING,
    SHIFTING,
    UNCHECKED,
    Levels,
    Slot,
    State,
)
from mmjax.core import arrays
from mmjax.core.algorithm import Population, Task
from mmjax.core.arrays import choose, indices, put, take, when


def waiting(state: State) -> Bool[Array, " slots"]:
    status = state.slots.status
    return (status <= SHIFTING) & (indices(len(status)) < state.open_slots)


def _choose_move(state: State, shares: Float[Array, " moves"], task: Task) -> Array:
    """The move that is furthest behind its share. The survey goes first, for early answers."""
    turn = jnp.where(shares > 0, state.ledger.clock / jnp.where(shares > 0, shares, 1), jnp.inf)
    early = task.nfev < jnp.minimum(1000 * task.box.dim, task.max_evals // 2)
    surveys = (task.nfev == 0) | (early & (shares[SURVEY] > 0))
    return jnp.where(surveys, SURVEY, arrays.index_of_least(turn))


def propose(state: State, task: Task, level: Levels, shares: Float[Array, " moves"]) -> Any:
    box, pool = task.box, state.pool
    index = arrays.first_true(waiting(state))
    slot: Slot = take(state.slots, index)
    going_on = slot.status == SHIFTING
    move = jnp.where(going_on, SHIFT, _choose_move(state, shares, task))
    scene = Scene(
        pool,
        state.survey,
        box,
        Dice.roll(task.key, box.dim),
        level.ceiling,
        level.reported,
        state.explored,
    )
    shift = functools.partial(
        moves.shift, going_on=going_on, parent=slot.parent, base=slot.search.mean
    )
    plan = lax.switch(
        move,
        (moves.survey, moves.explore, moves.repel, moves.hop, shift, moves.fit, moves.cross),
        scene,
    )

    sampling = plan.tried.any()
    from_survey = (move == SURVEY) & ~sampling
    from_leader = (move == HOP) | (move == SHIFT) | (move == FIT)
    value = jnp.where(going_on, slot.search.value, jnp.inf)
    start = box.to_unit(box.confine(box.from_unit(plan.start)))
    status = jnp.where(plan.possible, jnp.where(from_survey, UNCHECKED, RUNNING), IDLE)
    to_beat = jnp.where(from_leader, take(pool.values, plan.parent), jnp.inf)
    # The review that checks a survey's start needs its value.
    to_beat = jnp.where(from_survey, take(state.survey.values, plan.parent), to_beat)
    search = Search.start(start, plan.sigma, slot.search.point, value)
    slot = Slot(status, search, move, plan.parent, to_beat, plan.sigma, plan.length)

    def wear(counts: Array, worn_by: int) -> Array:
        return put(
            counts,
            plan.parent,
            take(counts, plan.parent) + ((move == worn_by) & ~going_on).astype(float),
        )

    trail = pool.trail
    trail = trail._replace(
        hops=wear(trail.hops, HOP), shifts=wear(trail.shifts, SHIFT), fits=wear(trail.fits, FIT)
    )
    used = jnp.where(from_survey, 0, take(state.survey.lead, plan.parent))
    # A move with few trials or none is charged too, or it would keep the turn for nothing.
    cost = jnp.maximum(
        plan.tried.sum(), jnp.where(plan.possible, box.dim, 4 * offspring(box.dim))
    ).astype(float)
    state = state._replace(
        slots=put(state.slots, index, slot),
        pool=pool._replace(trail=trail),
        survey=state.survey._replace(lead=put(state.survey.lead, plan.parent, used)),
        ledger=state.ledger.charge(
            jnp.where(indices(len(shares)) == move, cost, 0), task.max_evals
        ),
        explored=state.explored + (move == EXPLORE).astype(jnp.int32),
        launching=index,
        sampling=sampling,
    )
    return state, box.from_unit(plan.trials), plan.tried


def accept(state: State, trials: Population, task: Task, level: Levels) -> State:
    slot: Slot = take(state.slots, state.launching)
    point, value = take(trials, arrays.index_of_least(trials.values))
    surveyed = state.sampling & (slot.move == SURVEY)
    shifted = (slot.move == SHIFT) & (value < jnp.minimum(slot.search.value, slot.to_beat))
    crossed = (slot.move == CROSS) & (value < jnp.inf) & (value <= level.reported + 99 * level.tol)
    # A shift goes on while it gains, and then searches from its best trial, if it has one.
    searches = crossed | ~state.sampling | ((slot.move == SHIFT) & (slot.search.value < jnp.inf))
    status = jnp.where(shifted, SHIFTING, jnp.where(searches, slot.status, IDLE))
    moved = Search.start(task.box.to_unit(point), slot.search.sigma, point, value)
    slot = slot._replace(
        status=status, search=choose(shifted | crossed | surveyed, moved, slot.search)
    )
    survey, scale = when(
        surveyed,
        lambda old: (old[0].add(trials, task.box), old[1].learn(trials.values)),
        (state.survey, state.scale),
    )
    return state._replace(slots=put(state.slots, state.launching, slot), survey=survey, scale=scale)
