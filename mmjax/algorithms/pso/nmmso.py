"""Fieldsend, "Running up those hills: multi-modal search with the niching migratory multi-swarm
optimiser"."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mmjax.algorithms.pso.multiswarm import Particles, Swarms
from mmjax.core.algorithm import Algorithm, Population, Stage, Task
from mmjax.core.arrays import choose, indices, pack, put, take, total, when
from mmjax.core.box import Box
from mmjax.core.platform import materialize
from mmjax.core.rng import below, normal, uniform
from mmjax.core.settings import rate, size
from mmjax.core.shapes import Array, Bool, Float, Int, PRNGKeyArray
from mmjax.niching.replacement import replace_parents
from mmjax.niching.scale import magnification
from mmjax.operators.differential import binomial_crossover, distinct_draws

_FOUNDERS = 16
_REDRAWS = 20
_MOST_SWARMS, _MOST_COORDINATES = 1024, 2**22  # the latter take 100 MB in float64


class Pairs(NamedTuple):
    """The changed swarms, each with its nearest."""

    first: Int[Array, " p"]
    second: Int[Array, " p"]
    used: Bool[Array, " p"]


class Flight(NamedTuple):
    """The swarms that step in this round, each with the particle that it adds or moves."""

    slots: Int[Array, " a"]
    rows: Int[Array, " a"]
    velocity: Float[Array, "a d"]
    best: Population


class State(NamedTuple):
    swarms: Swarms
    pairs: Pairs
    flight: Flight
    stray: Int[Array, ""]
    """The row of the particle that may split off."""


def _ball(key: PRNGKeyArray, n: int, box: Box) -> Float[Array, "n d"]:
    """Uniform steps of at most one side of the unit cube, in the problem's units."""
    # The first D coordinates of a point on a sphere in D + 2 dimensions are uniform in the ball.
    draws = normal(key, (box.dim + 2, n))
    return (draws[: box.dim] * lax.rsqrt(total(draws * draws))).T * box.width


def _inside(
    key: PRNGKeyArray,
    origins: Float[Array, "n d"],
    draw: Callable[[PRNGKeyArray], Float[Array, "n d"]],
    wanted: Bool[Array, " n"],
    box: Box,
) -> Float[Array, "n d"]:
    """Steps from `origins`, redrawn while they leave the box, and at last cut short at random."""
    least, most = box.low - origins, box.high - origins

    def redraw(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        tries, steps, outside = carry
        steps = choose(outside, draw(jax.random.fold_in(key, tries)), steps)
        return tries + 1, steps, outside & ((steps < least) | (steps > most)).any(1)

    start = jnp.int32(0), jnp.zeros_like(origins), wanted
    steps = lax.while_loop(lambda c: (c[0] <= _REDRAWS) & c[2].any(), redraw, start)[1]
    allowed = jnp.clip(steps, least, most)
    return jnp.where(allowed == steps, steps, uniform(key, steps.shape) * allowed)


class NMMSO(Algorithm):
    """NMMSO: a swarm for each peak. Swarms merge, step, split and are seeded, round after round.

    It follows the author's MATLAB code, and reports every swarm's best point. Our choices:

    - Distances are taken in the unit cube, and not in the problem's units.
    - It starts with 16 swarms of one particle, and not with one, so that `minimize` sees the
      objective's scale. When `capacity` is reached, a new swarm takes the place of the worst.
    - Any full swarm may split, where the code looks at the 100 oldest. A new velocity is not
      redrawn until it lies in the box as if it were a point. The parents of a seed are two of the
      swarms that have just stepped.
    - A swarm whose partner has been absorbed in the same pass is paired again.

    Settings:
        swarm_size: the most particles in a swarm; None for 10 D.
        active: the most swarms that step in a round. A coin picks the best or random ones.
        inertia: the share of its velocity that a particle keeps.
        acceleration: the largest weight of each pull, to the swarm's best and to its own.
        merge_distance: swarms nearer than this merge untested. The code's 1e-6 is about this much
            of the benchmark's boxes.
        capacity: the most swarms; None for 1,024, or above 20 dimensions as many as fit 100 MB.
            `minimize` and `AskTell` copy them all at each batch, so there a smaller one is faster.
    """

    swarm_size: int | None = size(None, least=2)
    active: int = size(100, least=2)
    inertia: float = rate(0.1)
    acceleration: float = rate(2.0)
    merge_distance: float = rate(1e-7)
    capacity: int | None = size(None, least=_FOUNDERS)

    def init(self, task: Task) -> State:
        dim = task.box.dim
        limit = self.swarm_size or 10 * dim
        fitting = max(_FOUNDERS, _MOST_COORDINATES // (limit * dim))
        capacity = self.capacity or min(_MOST_SWARMS, fitting)
        active = min(self.active, capacity)
        slots, nobody = indices(min(active + 3, capacity)), Population.empty(active, dim)
        flight = Flight(indices(active), indices(active), nobody.points, nobody)
        pairs = Pairs(slots, slots, slots < 0)
        return State(Swarms.empty(capacity, limit, dim), pairs, flight, jnp.int32(0))

    def opening(self) -> tuple[Stage, ...]:
        def scatter(state: State, task: Task) -> Any:
            return state, task.box.sample(task.key, _FOUNDERS), True

        def settle(state: State, batch: Population, task: Task) -> State:
            return state._replace(swarms=self._found(state.swarms, batch, task.evaluated, task))

        return (Stage(scatter, settle),)

    def generation(self) -> tuple[Stage, ...]:
        return (
            Stage(self._pair, self._merge, repeat=lambda state: state.swarms.changed.any()),
            Stage(self._fly, self._land),
            Stage(self._branch, self._split_and_seed),
        )

    def solutions(self, state: State, task: Task) -> Population:
        return state.swarms.leaders

    def _found(self, swarms: Swarms, points: Population, wanted: Any, task: Task) -> Swarms:
        headings, (rows, count) = _ball(task.key, len(wanted), task.box), pack(wanted)

        def add(i: Array, swarms: Swarms) -> Swarms:
            return swarms.found(*take((points, headings), take(rows, i)), task.box)

        return lax.fori_loop(jnp.int32(0), count, add, swarms)

    def _pair(self, state: State, task: Task) -> Any:
        swarms, n = state.swarms, len(state.pairs.used)
        first, count = pack(swarms.changed)
        first, used = first[:n], indices(n) < count
        second, gaps = swarms.nearest(first, jnp.minimum(count, n), task.box)
        paired = jnp.where(used, first, len(swarms.sizes))
        swarms = swarms._replace(
            gaps=swarms.gaps.at[paired].set(gaps, mode="drop"),
            changed=swarms.changed.at[paired].set(False, mode="drop"),
        )
        partner = jnp.full_like(swarms.sizes, -1).at[paired].set(second, mode="drop")
        used &= (first < second) | (take(partner, second) != first)  # each pair once
        one, other = (take(swarms.leaders.points, slots) for slots in (first, second))
        state = state._replace(swarms=swarms, pairs=Pairs(first, second, used))
        return state, one + (other - one) / 2, used & (gaps >= self.merge_distance)

    def _merge(self, state: State, midpoints: Population, task: Task) -> State:
        first, second, used = state.pairs
        leaders, gaps = state.swarms.leaders, take(state.swarms.gaps, first)
        worse = jnp.maximum(take(leaders.values, first), take(leaders.values, second))
        level = task.evaluated & (midpoints.values <= worse)
        rows, count = pack(used & (level | (gaps < self.merge_distance)))

        def merge(i: Array, swarms: Swarms) -> Swarms:
            one, other, midpoint = take((first, second, midpoints), take(rows, i))
            ahead = take(swarms.leaders.values, one) < take(swarms.leaders.values, other)
            winner, loser = jnp.where(ahead, one, other), jnp.where(ahead, other, one)
            both = (take(swarms.sizes, one) > 0) & (take(swarms.sizes, other) > 0)
            swarms = swarms._replace(changed=put(swarms.changed, one, take(swarms.sizes, one) > 0))
            return when(both, lambda s: s.absorb(winner, loser).offer(winner, midpoint), swarms)

        return state._replace(swarms=lax.fori_loop(jnp.int32(0), count, merge, state.swarms))

    def _stepping(self, key: PRNGKeyArray, swarms: Swarms, n: int) -> tuple[Array, Array]:
        """The slots of up to n swarms, then padding, and the number of all swarms."""
        slots, count = pack(swarms.sizes > 0)

        def select(_: Array) -> Array:
            draws, values = uniform(key, (len(slots) + 1,)), swarms.leaders.values
            behind = jnp.where(values < jnp.inf, values - values.min(), jnp.inf)
            behind = jnp.minimum(behind * magnification(behind, exponent=100), 2.0**110)
            cost = jnp.where(swarms.sizes > 0, choose(draws[-1] < 0.5, behind, draws[:-1]), jnp.inf)
            return lax.top_k(-cost.astype(jnp.float32), n)[1]  # only float32's is fast

        return when(count > n, select, slots[:n]), count

    def _fly(self, state: State, task: Task) -> Any:
        swarms, box, n = state.swarms, task.box, len(state.flight.slots)
        slot_key, row_key, step_key, velocity_key = jax.random.split(task.key, 4)
        slots, count = self._stepping(slot_key, swarms, n)
        leaders, sizes, gaps = take((swarms.leaders.points, swarms.sizes, swarms.gaps), slots)
        full, radii, wanted = sizes == swarms.limit, gaps[:, None] / 2, indices(n) < count
        rows = slots * swarms.limit + jnp.where(full, below(uniform(row_key, (n,)), sizes), sizes)
        old = take(swarms.particles, rows)
        here = old.here.points

        def draw(key: PRNGKeyArray) -> Array:
            # No row uses both kinds of draw, so they may share the key.
            social, own = self.acceleration * uniform(key, (2, *here.shape))
            pull = social * (leaders - here) + own * (old.best.points - here)
            return choose(full, self.inertia * old.velocity + pull, radii * _ball(key, n, box))

        origins = choose(full, here, leaders)
        steps = _inside(step_key, origins, draw, wanted, box)
        velocity = choose(full, steps, radii * _ball(velocity_key, n, box))
        best = Population(choose(full, old.best.points, origins + steps), old.best.values)
        flight = Flight(slots, rows, velocity, best.only(full))
        return state._replace(flight=flight), origins + steps, wanted

    def _land(self, state: State, batch: Population, task: Task) -> State:
        swarms, flight = state.swarms, state.flight
        moved = Particles(batch, flight.velocity, replace_parents(flight.best, batch))

        def land(i: Array, swarms: Swarms) -> Swarms:
            slot, row, particle = take((flight.slots, flight.rows, moved), i)
            sizes = put(swarms.sizes, slot, jnp.minimum(take(swarms.sizes, slot) + 1, swarms.limit))
            swarms = swarms._replace(sizes=sizes, particles=put(swarms.particles, row, particle))
            return swarms.offer(slot, particle.here)

        count = jnp.sum(task.evaluated, dtype=jnp.int32)
        return state._replace(swarms=lax.fori_loop(jnp.int32(0), count, land, swarms))

    def _branch(self, state: State, task: Task) -> Any:
        """Two points: midway between a stray particle and its leader, and a new swarm's seed."""
        swarms, box = state.swarms, task.box
        draw_key, parent_key, cross_key, fresh_key = jax.random.split(task.key, 4)
        swarm_draw, row_draw, parent_draw, coin = uniform(draw_key, (4,))
        full, count = pack(swarms.sizes == swarms.limit)
        slot = take(full, below(swarm_draw, count))
        stray = slot * swarms.limit + below(row_draw, swarms.limit)
        here, leader = take(swarms.particles.here.points, stray), take(swarms.leaders.points, slot)
        apart = total(jnp.square((here - leader) / box.width)) > self.merge_distance**2

        stepped = jnp.minimum((swarms.sizes > 0).sum(dtype=jnp.int32), len(state.flight.slots))
        mother = below(parent_draw, stepped)[None]
        father = jnp.maximum(distinct_draws(parent_key, 1, stepped, mother)[0], 0)
        parents = take(swarms.leaders.points, take(state.flight.slots, jnp.stack([mother, father])))
        child = binomial_crossover(cross_key, parents[0], parents[1], 0.5)
        crossed = (coin < 0.5) & (stepped > 1) & (box.dim > 1)
        seed = jnp.where(crossed, child, box.sample(fresh_key, 1))[0]
        points = jnp.stack([here + (leader - here) / 2, seed])
        return (
            state._replace(stray=stray),
            points,
            jnp.stack([(count > 0) & apart, jnp.bool_(True)]),
        )

    def _split_and_seed(self, state: State, batch: Population, task: Task) -> State:
        swarms, slot, box = state.swarms, state.stray // state.swarms.limit, task.box
        # Read before the write below, or XLA copies all particles to read it afterwards.
        stray = jax.tree.map(materialize, take(swarms.particles.here, state.stray))
        midpoint = take(batch, 0)
        tested, seeded = jnp.asarray(task.evaluated)
        splits = tested & (midpoint.values > stray.values)
        gap = (stray.points - take(swarms.leaders.points, slot)) / box.width
        heading = _ball(jax.random.fold_in(task.key, 0), 1, box)[0]
        stand_in = Particles(midpoint, heading * jnp.sqrt(total(gap * gap)) / 2, midpoint)
        founders = put(batch, 0, stray)
        particles = when(splits, lambda rows: put(rows, state.stray, stand_in), swarms.particles)
        swarms = swarms._replace(particles=particles).offer(slot, midpoint)
        return state._replace(
            swarms=self._found(swarms, founders, jnp.stack([splits, seeded]), task)
        )
