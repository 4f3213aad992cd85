"""The stage that takes every running search one generation further."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from mmjax.algorithms.prospector.moves import REPEL, WIDE
from mmjax.algorithms.prospector.search import Samples, Search
from mmjax.algorithms.prospector.state import FINISHED, RUNNING, Levels, Slot, State
from mmjax.core import arrays
from mmjax.core.algorithm import Population, Task
from mmjax.core.arrays import choose, indices, when
from mmjax.core.box import Box
from mmjax.core.rng import normal

_SLOT_EVALS = 250  # times D², before another slot opens


def repelled(
    unit: Float[Array, "n d"],
    excess: Float[Array, " n"],
    power: Float[Array, ""],
    anchors: Float[Array, "d a"],
    box: Box,
) -> Float[Array, " n"]:
    """The excess over the best value, divided by a power of the distance to the nearest anchor.

    That levels the funnels around known optima and leaves the others' bottoms where they are.
    Levy and Montalvo, "The tunneling algorithm for the global minimization of functions".
    """
    gaps = jax.vmap(lambda anchor: arrays.squared_distances(unit.T, anchor, box.periodic), 1)(
        anchors
    )
    nearest = gaps.min(0).astype(jnp.float32) + 1e-20
    return jnp.where(
        excess > 0, excess * jnp.exp(-power / 2 * jnp.log(nearest).astype(float)), excess
    )


def propose(state: State, task: Task) -> Any:
    slots, offspring = state.sigmas.shape
    noise = normal(task.key, (slots, offspring, task.box.dim + 1))
    unit, sigmas = jax.vmap(Search.sample)(state.slots.search, noise)
    mask = jnp.repeat(state.slots.status == RUNNING, offspring)
    return state._replace(sigmas=sigmas), task.box.from_unit(unit).reshape(len(mask), -1), mask


def accept(state: State, batch: Population, task: Task, level: Levels) -> State:
    box, slots, best = task.box, state.slots, state.pool.best
    batch = Population(
        batch.points.reshape(*state.sigmas.shape, -1), batch.values.reshape(state.sigmas.shape)
    )
    unit, running = box.to_unit(batch.points), slots.status == RUNNING
    repelling = running & (slots.move == REPEL) & (slots.length > 0) & (best < jnp.inf)

    def repel(values: Array) -> Array:
        scores = jax.vmap(functools.partial(repelled, anchors=state.anchors, box=box))(
            unit, values - best, slots.length
        )
        return choose(repelling, scores, values)

    def step(slot: Slot, batch: Population, samples: Samples, repelling: Array) -> Slot:
        search = slot.search.adapt(samples, box).observe(batch, level.goal)
        search = choose(repelling, search, search.leap(slot.search, samples, box))
        # Repulsion ends once the search has chosen a funnel, or has taken too long to.
        lifts = (search.radius < 0.1 * WIDE * math.sqrt(box.dim)) | (search.age > 10 + 3 * box.dim)
        # What a repelled search met on its way lies in other valleys: it keeps only its latest.
        latest = arrays.take(batch, arrays.index_of_least(samples.score))
        fresh = Search.start(search.mean, search.sigma, *latest)
        fresh = fresh._replace(covariance=search.covariance, age=search.age)
        kept = fresh._replace(elites=choose(lifts, fresh.elites, search.elites))
        return slot._replace(
            status=jnp.where(
                ~repelling & search.finished(level.goal, slot.to_beat), FINISHED, RUNNING
            ),
            search=choose(repelling, kept, search),
            length=jnp.where((slot.move == REPEL) & (lifts | ~repelling), 0, slot.length),
        )

    samples = Samples(unit, state.sigmas, when(repelling.any(), repel, batch.values))
    stepped = jax.vmap(step)(slots, batch, samples, repelling)
    spending = running[:, None] & (slots.move[:, None] == indices(len(state.ledger.clock)))
    # Searches in parallel cannot learn from each other, so slots open one by one.
    open_slots = 1 + task.nfev // (_SLOT_EVALS * box.dim**2)
    return state._replace(
        slots=choose(running, stepped, slots),
        ledger=state.ledger.charge(
            spending.sum(0).astype(float) * state.sigmas.shape[1], task.max_evals
        ),
        open_slots=open_slots,
        unreviewed=jnp.ones_like(running),
    )
