"""The evolution strategy, an elitist CMSA-ES, for rugged funnels, kinks and noise.

Beyer and Sendhoff, "Covariance matrix adaptation revisited: the CMSA evolution strategy". The
elites and the early stop follow Ahrari et al., "Static and dynamic multimodal optimization by
improved covariance matrix self-adaptation evolution strategy with repelling subpopulations".
"""

import functools
import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from mmjax.algorithms.prospector.brief import Brief
from mmjax.algorithms.prospector.frame import Frame
from mmjax.core.algorithm import Population
from mmjax.core.backends import Array, backend_of, each, norm, take
from mmjax.niching.hill_valley import SHARES
from mmjax.operators.gaussian import upper_factor

# A search gives up when what is left to gain is below these shares of its way to the best optimum,
# or to the one that it set out to beat.
_OF_THE_WAY_TO_BEST, _OF_THE_WAY_TO_PARENT = 0.05, 0.18
PROMISING = 0.01
"""A search is worth finishing if this share of its way to the best is left."""
_FIRST_CALL, _NEXT_CALL, _LAST_CALL = 1e-2, 0.25, 5e-4
"""It pauses for a glide at the first radius, and at each such share of it, down to the last."""
_RETRIES, _WIDENING, _TINY = 3, 100.0, 1e-5
"""So often, one that just misses the best value at a tiny radius widens by this factor."""
_SWEPT = 0.01  # of its first step size: a slow search has then chosen its dip, and hurries
_CHOSEN = 0.025  # the step size at which a repelled search has chosen its funnel
_ANCHORS = 32
_LOOKS, _REACH = 4, 3.3
"""Every so many generations, it tests for a hill before a better optimum within so many radii."""
_PROBES = SHARES[:5]


def offspring(dim: int) -> int:
    """λ, the samples of a generation."""
    return int(7 * math.sqrt(dim))


class Samples(NamedTuple):
    unit: Float[Array, "n k d"]
    sigma: Float[Array, "n k"]
    score: Float[Array, "n k"]
    """What selection minimises: the value, or its repelled form."""


class Cloud(NamedTuple):
    """Where the searches sample."""

    mean: Float[Array, "n d"]
    sigma: Float[Array, " n"]
    covariance: Float[Array, "n d d"]
    elites: Samples
    inertia: Float[Array, " n"]
    """Above 1, a search learns that much more slowly and keeps no elites. It then acts as a
    population that many times as large, which sees a rugged funnel and not its first dip."""

    @property
    def radius(self) -> Float[Array, " n"]:
        """The typical distance of a sample from the mean."""
        return self.sigma * self.covariance.trace(axis1=1, axis2=2) ** 0.5


class Progress(NamedTuple):
    point: Float[Array, "n d"]
    """The best point met, in the box and exactly as evaluated."""
    value: Float[Array, " n"]
    recent: Float[Array, "n window"]
    """The best values of the last few generations."""
    widest: Float[Array, " n"]
    """The most that has seemed to be left to gain."""
    age: Int[Array, " n"]
    mark: Float[Array, " n"]
    """The value at the last real progress, `idle` generations ago."""
    idle: Int[Array, " n"]

    @classmethod
    def at(cls, point: Float[Array, "n d"], value: Float[Array, " n"]) -> "Progress":
        (n, dim), xp = point.shape, backend_of(value).xp
        zeros, inf = xp.zeros(n, xp.int32), xp.full(n, xp.inf, float)
        recent = xp.full((n, 3 + 5 * dim // offspring(dim)), -xp.inf, float)
        return cls(point, value, recent, -inf, zeros, inf, zeros)


class Strategies(NamedTuple):
    cloud: Cloud
    progress: Progress
    live: Bool[Array, " n"]
    paused: Bool[Array, " n"]
    """Whether it waits for a glide to try to finish its work."""
    converged: Bool[Array, " n"]
    joined: Int[Array, " n"]
    """The pool's row whose basin it was seen to be in, or -1."""
    first_sigma: Float[Array, " n"]
    to_beat: Float[Array, " n"]
    repulsion: Float[Array, " n"]
    """The power with which known optima repel it, until it has chosen a funnel."""
    retries: Int[Array, " n"]
    called: Float[Array, " n"]
    """The radius at which it last paused, or +inf."""
    sigmas: Float[Array, "n offspring"]
    """The step sizes of the samples that are being evaluated,"""
    rival: Int[Array, " n"]
    """and the pool's row to which the way is being probed, or -1."""
    generation: Int[Array, ""]


def start(
    frame: Frame,
    live: Bool[Array, " n"],
    points: Float[Array, "n d"],
    scale: Float[Array, "n d"],
    sigma: Float[Array, " n"],
    inertia: Float[Array, " n"],
    repulsion: Float[Array, " n"],
    to_beat: Float[Array, " n"],
) -> Strategies:
    """Searches around `points`, with steps of `sigma` times `scale`."""
    xp, (n, dim), lam = frame.xp, points.shape, offspring(frame.dim)
    mean, inf, zeros = frame.unit(points), xp.full(n, xp.inf, float), xp.zeros(n, xp.int32)
    none = xp.zeros((n, -(-lam // 10)))
    elites = Samples(mean[:, None] + none[..., None], sigma[:, None] + none, none + xp.inf)
    sides = scale / frame.width
    covariance = xp.eye(dim) * xp.maximum(sides / sides.max(1)[:, None], 1e-15)[:, None] ** 2
    sigma = sigma * sides.max(1)
    cloud, no = Cloud(mean, sigma, covariance, elites, inertia), zeros > 0
    return Strategies(
        cloud, Progress.at(points, inf), live, no, no, zeros - 1, sigma, to_beat, repulsion, zeros,
        inf, xp.ones((n, lam)), zeros - 1, zeros[0],
    )  # fmt: skip


def _factor(covariance: Float[Array, "n d d"]) -> Float[Array, "n d d"]:
    """Cholesky's upper factor, of matrices that may be singular."""
    if not isinstance(covariance, np.ndarray):
        return jax.vmap(upper_factor)(covariance)
    eye = np.eye(covariance.shape[1])
    try:
        return np.linalg.cholesky(covariance * (1 + 1e-13 * eye)).mT
    except np.linalg.LinAlgError:
        return np.sqrt(abs(covariance)) * eye


def _look(bank: Strategies, brief: Brief) -> Int[Array, " n"]:
    """The better, reported optimum that each search is near, or -1."""
    frame, pool, value = brief.frame, brief.pool, bank.progress.value
    unit, ceilings = frame.unit(bank.progress.point), frame.xp.minimum(value, brief.level.reported)
    rival, found = pool.nearest(frame, unit, pool.entries.settled, ceilings)
    near = norm(frame.way(pool.units[rival] - unit)) < _REACH * bank.cloud.radius
    near &= found & bank.live & (bank.repulsion == 0) & (value < frame.xp.inf)
    return frame.xp.where(near, rival, -1)


def propose(bank: Strategies, brief: Brief) -> tuple[Strategies, Array, Array]:
    """Each search's samples, and then its probes."""
    frame, cloud, (n, lam) = brief.frame, bank.cloud, bank.sigmas.shape
    be, xp = frame.be, frame.xp
    noise = be.normal(brief.key, n, lam, frame.dim + 1)
    sigmas = cloud.sigma[:, None] * xp.exp(noise[..., -1] / (2 * frame.diagonal))
    steps = be.times(noise[..., :-1], _factor(cloud.covariance))
    units, mask = cloud.mean[:, None] + sigmas[..., None] * steps, xp.repeat(bank.live, lam)
    looks = bank.generation % _LOOKS == _LOOKS - 1
    rival = be.when(looks, lambda _: _look(bank, brief), xp.full(n, -1, xp.int32))
    units = units.reshape(-1, frame.dim)
    if be.maybe(rival >= 0):
        unit = frame.unit(bank.progress.point)[:, None]
        probes = unit + np.array(_PROBES)[:, None] * frame.way(
            brief.pool.units[rival][:, None] - unit
        )
        units = xp.concatenate([units, probes.reshape(-1, frame.dim)])
        mask = xp.concatenate([mask, xp.repeat(rival >= 0, len(_PROBES))])
    return bank._replace(sigmas=sigmas, rival=rival), frame.point(units), mask


def _weights(lam: int) -> Float[np.ndarray, " parents"]:
    parents = max(1, round(lam / 4))
    weights = np.log((parents + 1) / np.arange(1, parents + 1))
    return weights / weights.sum()


def _adapted(cloud: Cloud, samples: Samples, frame: Frame) -> Cloud:
    """Moved to the best quarter of the samples and elites."""
    be, xp, weights = frame.be, frame.xp, _weights(samples.score.shape[1])
    rows, kept = xp.arange(len(cloud.sigma))[:, None], cloud.elites.score.shape[1]
    samples = each(lambda a, b: xp.concatenate([a, b], 1), samples, cloud.elites)
    chosen = take(samples, (rows, be.order(samples.score)[:, : len(weights)]))
    moves = frame.way(chosen.unit - cloud.mean[:, None])
    steps = moves / chosen.sigma[..., None]
    rate = 1 / (cloud.inertia + frame.dim * (frame.dim + 1) * float(weights @ weights) / 2)
    learnt = be.times(steps.mT * weights, steps)
    growth = (xp.log(chosen.sigma / cloud.sigma[:, None]) * weights).sum(1)
    growth -= xp.log(samples.sigma / cloud.sigma[:, None]).sum(1) / samples.sigma.shape[1]
    elites, slow = take(chosen, np.s_[:, :kept]), cloud.inertia[:, None] > 1
    if be.maybe(slow):
        sigma = xp.where(slow, cloud.sigma[:, None], elites.sigma)
        elites = Samples(elites.unit, sigma, xp.where(slow, xp.inf, elites.score))
    return Cloud(
        cloud.mean + (weights[:, None] * moves).sum(1) / cloud.inertia[:, None],
        cloud.sigma * xp.exp(growth / cloud.inertia),
        cloud.covariance + rate[:, None, None] * (learnt - cloud.covariance),
        elites,
        cloud.inertia,
    )


def _observed(
    old: Progress, batch: Population, forgets: Bool[Array, " n"], brief: Brief
) -> tuple[Progress, Float[Array, " n"]]:
    """With a generation taken in; and what is left to gain, by how the values still differ."""
    xp, level, order = brief.frame.xp, brief.level, brief.frame.be.order(batch.values)
    rows = xp.arange(len(order))
    top, median = (
        take(batch, (rows, order[:, 0])),
        batch.values[rows, order[:, order.shape[1] // 2]],
    )
    replaces = top.values < xp.where(forgets, xp.inf, old.value)
    value = xp.where(replaces, top.values, old.value)
    recent = xp.concatenate([old.recent[:, 1:], top.values[:, None]], 1)
    # Beside a region that fails, the median may fail too; the recent bests then speak alone.
    left = xp.maximum(xp.where(median < xp.inf, median, value), recent.max(1)) - value
    left = xp.where(value < xp.inf, left, 0)
    gains = value < old.mark - 0.01 * xp.fmax(value - level.reported, 0) - 0.2 * level.precision
    progress = Progress(
        point=xp.where(replaces[:, None], top.points, old.point),
        value=value,
        recent=recent,
        widest=xp.where(left < xp.inf, xp.maximum(old.widest, left), old.widest),
        age=old.age + 1,
        mark=xp.where(gains, value, old.mark),
        idle=xp.where(gains, 0, old.idle + 1),
    )
    return progress, left


def _repelled(unit: Float[Array, "n k d"], values: Array, power: Array, brief: Brief) -> Array:
    """The excess over the best value, divided by a power of the distance to the nearest optimum.

    That levels the funnels around known optima and leaves the others' bottoms where they are.
    Levy and Montalvo, "The tunneling algorithm for the global minimization of functions".
    """
    frame, pool, xp = brief.frame, brief.pool, brief.frame.xp
    anchors = frame.be.least(pool.rank + (pool.values == xp.inf) * len(pool.rank), _ANCHORS)
    gaps = frame.gaps(unit.reshape(-1, frame.dim), pool.units[anchors])
    gaps = xp.where(pool.values[anchors] <= brief.level.ceiling, gaps, frame.dim).min(1)
    excess = values - brief.level.best
    scores = excess * xp.exp(-power[:, None] / 2 * xp.log(gaps.reshape(values.shape) + 1e-20))
    return xp.where(power[:, None] > 0, xp.where(excess > 0, scores, excess), values)


def _ending(
    bank: Strategies, left: Float[Array, " n"], radius: Float[Array, " n"], brief: Brief
) -> tuple[Bool[Array, " n"], Bool[Array, " n"]]:
    """Whether each search is over, and whether that is because it has converged."""
    xp, level, dim, progress = brief.frame.xp, brief.level, brief.frame.dim, bank.progress
    value, grown = progress.value, progress.age > 3
    behind = value - brief.hope
    way = xp.maximum(_OF_THE_WAY_TO_BEST * behind, _OF_THE_WAY_TO_PARENT * (value - bank.to_beat))
    # On the flat tail of a well the gains are tiny too, but they grow.
    hopeless = (left < way) & (left <= 0.5 * progress.widest) & (behind > 0)
    # The floor of a long valley can lie within a guessed tolerance, and take ages to follow.
    above = value - xp.minimum(level.best, brief.lowest)
    crawls = (progress.age > 15 * (2 + dim)) & (radius > _TINY) & (level.leeway < xp.inf)
    crawls &= level.guessed & (above > 100 * level.precision) & (left < _OF_THE_WAY_TO_BEST * above)
    hopeless |= crawls & (behind <= 0)
    stuck = progress.idle > 5 * (10 + 30 * dim // offspring(dim)) * bank.cloud.inertia**0.5
    least = xp.finfo(radius.dtype).eps / 2 * xp.minimum(100 * bank.first_sigma, 1)
    converged = grown & (level.converged(left, radius) | level.matched(value, left / 4, radius))
    converged |= ~(radius > least) | (stuck & (left <= level.noise))
    return converged | stuck | (grown & hopeless), converged


def _afresh(
    widens: Bool[Array, " n"], lifts: Bool[Array, " n"], frame: Frame, bank: Strategies
) -> Strategies:
    """Searches that widen, or whose repulsion lifts, forget all but their best points."""
    xp, cloud, rows = frame.xp, bank.cloud, widens | lifts
    sigma = xp.maximum(cloud.radius, 1e-11) * _WIDENING / frame.diagonal
    cloud = cloud._replace(
        sigma=xp.where(widens, sigma, cloud.sigma),
        covariance=xp.where(widens[:, None, None], xp.eye(frame.dim), cloud.covariance),
        elites=cloud.elites._replace(score=xp.where(rows[:, None], xp.inf, cloud.elites.score)),
    )
    return bank._replace(
        cloud=cloud,
        progress=frame.be.choose(rows, Progress.at(*bank.progress[:2]), bank.progress),
        repulsion=xp.where(lifts, 0, bank.repulsion),
        retries=bank.retries + widens,
    )


def accept(bank: Strategies, batch: Population, brief: Brief) -> Strategies:
    frame, level, live, (n, lam) = brief.frame, brief.level, bank.live, bank.sigmas.shape
    be, xp, joins = frame.be, frame.xp, bank.rival >= 0
    if be.maybe(joins):
        highest = batch.values[n * lam :].reshape(n, -1).max(1)
        joins &= highest <= bank.progress.value + level.tol
    points, values = batch.points[: n * lam].reshape(n, lam, -1), batch.values[: n * lam]
    unit, values, repelled = frame.unit(points), values.reshape(n, lam), live & (bank.repulsion > 0)
    scores = be.when(
        repelled.any() & (level.best < xp.inf),
        lambda values: _repelled(unit, values, bank.repulsion, brief),
        values,
    )
    # What a slow or a repelled search met on its way lies in other dips: it keeps its latest.
    forgets = (bank.cloud.inertia > 1) | repelled
    progress, left = _observed(bank.progress, Population(points, values), forgets, brief)
    cloud = _adapted(bank.cloud, Samples(unit, bank.sigmas, scores), frame)
    radius = cloud.radius
    hurries = radius < _SWEPT * frame.diagonal * bank.first_sigma
    cloud = cloud._replace(inertia=xp.where(hurries, 1, cloud.inertia))
    if be.maybe(~live):
        cloud, progress = be.choose(live, (cloud, progress), bank[:2])
    bank = bank._replace(cloud=cloud, progress=progress, generation=bank.generation + 1)
    ends, converged = _ending(bank, left, radius, brief)
    free = live & ~repelled & ~joins
    promising = free & (progress.value < brief.hope + PROMISING * level.spread)
    # In a rough funnel the last dip may be a near miss, and widening again is cheap.
    widens = ends & promising & (progress.value > level.reported) & (radius < _TINY)
    widens &= bank.retries < _RETRIES
    lifts = repelled & ((radius < _CHOSEN * frame.diagonal) | (progress.age > 10 + 3 * frame.dim))
    bank = be.when((widens | lifts).any(), functools.partial(_afresh, widens, lifts, frame), bank)
    due = (radius < xp.minimum(_FIRST_CALL, bank.called * _NEXT_CALL)) & (bank.called > _LAST_CALL)
    calls, ends = promising & due & ~ends & (progress.age > 3), ends & free & ~widens
    return bank._replace(
        live=live & ~(ends | calls | joins),
        paused=bank.paused | calls,
        converged=bank.converged | (ends & converged),
        joined=xp.where(joins, bank.rival, bank.joined),
        called=xp.where(calls, radius, bank.called),
    )
