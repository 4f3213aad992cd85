"""Where searches start. Each move reads the pool and returns a `Plan`; none changes anything."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from mmjax.algorithms.prospector.pool import Pool, Trail
from mmjax.algorithms.prospector.survey import ISOLATION, Survey
from mmjax.core import arrays
from mmjax.core.arrays import column, indices, take
from mmjax.core.box import Box
from mmjax.core.platform import over_rows
from mmjax.core.rng import below, log_uniform, normal, uniform

SURVEY, EXPLORE, REPEL, HOP, SHIFT, FIT, CROSS = range(7)
WIDE = 0.25
"""The largest first step size."""


def trial_count(dim: int) -> int:
    return 32 if dim < 8 else 64


class Dice(NamedTuple):
    """The random numbers of one launch, which all moves share."""

    draw: Float[Array, " 4"]
    noise: Float[Array, " d+2"]
    scatter: Float[Array, "t d"]
    pairs: Float[Array, "2 t"]

    @classmethod
    def roll(cls, key: PRNGKeyArray, dim: int) -> "Dice":
        uniform_key, normal_key = jax.random.split(key)
        t = trial_count(dim)
        draws = uniform(uniform_key, (4 + (2 + dim) * t,))
        scatter, pairs = draws[4 + 2 * t :].reshape(t, dim), draws[4 : 4 + 2 * t].reshape(2, t)
        return cls(draws[:4], normal(normal_key, (dim + 2,)), scatter, pairs)


class Scene(NamedTuple):
    """What the moves may look at."""

    pool: Pool
    survey: Survey
    box: Box
    dice: Dice
    ceiling: Float[Array, ""]
    """Optima up to this value are global."""
    reported: Float[Array, ""]
    """Optima up to this value are reported."""
    explored: Int[Array, ""]
    """The searches that `explore` has started."""


class Plan(NamedTuple):
    """A search from `start`; or, if any `tried` holds, trials of which the best may start one."""

    possible: Bool[Array, ""]
    start: Float[Array, " d"]
    sigma: Float[Array, ""]
    parent: Int[Array, ""]
    """The pool's row that the move set out from, or the survey's."""
    length: Float[Array, ""]
    """A hop's length, or the power of a repulsion."""
    trials: Float[Array, "t d"]
    tried: Bool[Array, " t"]


def _plan(
    scene: Scene, possible: Array | bool, start: Array, sigma: Array | float, **more: Array
) -> Plan:
    trials, none = scene.dice.scatter, jnp.zeros(len(scene.dice.scatter), bool)
    plan = Plan(
        jnp.asarray(possible),
        start,
        jnp.asarray(sigma, float),
        jnp.int32(0),
        jnp.zeros(()),
        trials,
        none,
    )
    return plan._replace(**more)


def survey(scene: Scene) -> Plan:
    """Start from an isolated sample, or take more samples."""
    sample, pool = scene.survey, scene.pool
    row, found = sample.next_start()
    start = column(sample.columns, row)
    _, gap = pool.nearest(start, pool.below(take(sample.values, row)), scene.box)
    sigma = jnp.minimum(WIDE, 0.3 * sample.spacing)
    tried = jnp.full(len(scene.dice.scatter), ~found)
    return _plan(
        scene, ~found | (gap > ISOLATION * sample.spacing), start, sigma, parent=row, tried=tried
    )


def explore(scene: Scene) -> Plan:
    """Start far from the pool, whatever the value there, with ever smaller steps allowed."""
    pool, candidates = scene.pool, scene.dice.scatter[:8]
    room = over_rows(
        lambda unit: pool.nearest(unit, pool.values < jnp.inf, scene.box)[1], candidates
    )
    floor = WIDE * jnp.exp(-scene.explored.astype(float) / (0.75 * scene.box.dim**2))
    sigma = log_uniform(scene.dice.draw[0], jnp.maximum(floor, 0.004), WIDE)
    return _plan(scene, True, take(candidates, arrays.index_of_least(-room)), sigma)


def repel(scene: Scene) -> Plan:
    """Start wide, on a landscape in which the funnels of the known global optima are filled in."""
    return _plan(scene, True, scene.dice.scatter[0], WIDE, length=1 + 0.7 * scene.dice.draw[0])


def hop(scene: Scene) -> Plan:
    """Start near a leader, to walk down its funnel (Wales and Doye's basin hopping)."""
    pool, dice, dim = scene.pool, scene.dice, scene.box.dim
    row, found = pool.leader(0.35 / dim * pool.trail.hops, scene.ceiling)
    trail: Trail = take(pool.trail, row)
    lead = take(pool.lead, row)
    length = jnp.where(trail.hop > 0, trail.hop, 0.25 * lead) * jnp.exp(0.6 * dice.noise[-1])
    start = column(pool.columns, row) + length / math.sqrt(dim) * dice.noise[:dim]
    # The step size that found the leader is the best guess; now and then one is drawn afresh.
    inherited = jnp.minimum(trail.sigma * jnp.exp(0.5 * dice.noise[-2]), 0.3)
    drawn = lead / math.sqrt(dim) * log_uniform(dice.draw[0], 0.05, 0.4)
    sigma = jnp.where(dice.draw[1] < 0.3, drawn, inherited)
    return _plan(scene, found, start, sigma, parent=row, length=length)


def _neighbours(
    scene: Scene, row: Array, among: Array, wanted: Array
) -> tuple[Array, Array, Array]:
    """The nearest optima to `row`, itself first: their offsets, their values, and how many."""
    pool, centre = scene.pool, column(scene.pool.columns, row)
    most = min(7 * scene.box.dim + 2, 64, len(pool.values))
    wanted = jnp.minimum(wanted.astype(jnp.int32), most)
    gaps = pool.gaps(centre, among, scene.box)
    near = arrays.smallest_keys(arrays.sort_keys(gaps), most, wanted)
    count = ((indices(most) < wanted) & (take(gaps, near) < jnp.inf)).sum(dtype=jnp.int32)
    return scene.box.shortest(pool.columns[:, near].T - centre), take(pool.values, near), count


def shift(scene: Scene, going_on: Bool[Array, ""], parent: Array, base: Float[Array, " d"]) -> Plan:
    """Try a leader plus differences of its neighbours, which a periodic landscape repeats.

    A shift that is `going_on` sets out from `base`, its best trial so far, and the same `parent`.
    """
    pool, dice, box = scene.pool, scene.dice, scene.box
    row, found = pool.leader(0.3 * pool.trail.shifts, scene.ceiling)
    row = jnp.where(going_on, parent, row)
    centre = column(pool.columns, row)
    base = jnp.where(going_on, base, centre)
    wanted = 2 + log_uniform(dice.draw[0], 2, 7 * box.dim)
    offsets, _, count = _neighbours(scene, row, pool.values < jnp.inf, wanted)
    a, b = below(dice.pairs, count)
    moved = box.shortest(base - centre + take(offsets, a) - take(offsets, b))
    trials, pair, earlier = (
        centre + moved,
        a * count + b,
        indices(len(a))[:, None] > indices(len(a)),
    )
    gaps = jax.vmap(lambda step: arrays.squared_distances(offsets.T, step, box.periodic))(moved)
    tried = (
        (a != b)
        & ~(earlier & (pair[:, None] == pair)).any(1)
        & ~((gaps < 1e-6) & (indices(len(offsets)) < count)).any(1)
        & (jnp.array(box.periodic) | ((trials >= 0) & (trials <= 1))).all(1)
        & (jnp.square(moved).sum(1) < jnp.square(0.92 * take(pool.lead, row)))
    )
    sigma = take(pool.trail.sigma, row) * log_uniform(dice.draw[1], 0.01, 0.3)
    possible = going_on | (found & tried.any())
    return _plan(scene, possible, base, sigma, parent=row, trials=trials, tried=tried & possible)


def fit(scene: Scene) -> Plan:
    """Start at the bottom of a bowl fitted to a leader and its worse neighbours.

    The bowl is best + |x - c|² / a², so each optimum says how far off c lies. That is
    trilateration, which majorisation solves from the weighted mean.
    """
    pool, dice, dim = scene.pool, scene.dice, scene.box.dim
    row, found = pool.leader(0.5 * pool.trail.fits, scene.ceiling)
    centre = column(pool.columns, row)
    worse = (pool.values >= take(pool.values, row)) & (pool.values < jnp.inf)
    among = pool.gaps(centre, worse, scene.box) < jnp.square(take(pool.lead, row))
    offsets, values, count = _neighbours(
        scene, row, among, log_uniform(dice.draw[0], 3, 3 * dim + 4)
    )
    used = indices(len(values)) < count
    height = jnp.where(used, (values - pool.best) / (values[0] - pool.best), 1)
    weights = jnp.where(used, 1 / height, 0)
    weights /= weights.sum()

    def majorise(_: Array, bottom: Array) -> Array:
        away = bottom - offsets
        distance = jnp.sqrt(jnp.square(away).sum(1)) + 1e-12
        a = (weights * distance * jnp.sqrt(height)).sum() / (weights * height).sum()
        return (
            weights[:, None] * (offsets + (a * jnp.sqrt(height) / distance)[:, None] * away)
        ).sum(0)

    bottom = lax.fori_loop(0, 20, majorise, (weights[:, None] * offsets).sum(0))
    jump = jnp.sqrt(jnp.square(bottom).sum())
    sigma = jump / math.sqrt(dim) * log_uniform(dice.draw[1], 0.25, 1.2)
    return _plan(scene, found & (count >= 3) & (jump > 1e-4), centre + bottom, sigma, parent=row)


def cross(scene: Scene) -> Plan:
    """Try coordinates mixed from two reported optima, which a separable landscape allows."""
    pool, dice = scene.pool, scene.dice
    reported = pool.below(scene.reported)
    rows, count = arrays.pack(reported)
    first, second = (pool.columns[:, take(rows, picks)].T for picks in below(dice.pairs, count))
    trials = jnp.where(dice.scatter < 0.5, first, second)
    room = over_rows(lambda unit: pool.nearest(unit, reported, scene.box)[1], trials[:16])
    tried = jnp.pad(room > 1e-3, (0, len(trials) - 16)) & (count > 1)
    return _plan(scene, tried.any(), trials[0], 1e-5, trials=trials, tried=tried)
