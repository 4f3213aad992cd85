"""Moves that set out from a leader: a good local optimum, far from any better, and little tried."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from mmjax.algorithms.prospector.archive import LEADER_MOVES, Trail
from mmjax.algorithms.prospector.brief import Brief
from mmjax.algorithms.prospector.moves.move import Plan, Scene, Starts, between
from mmjax.core.algorithm import Population
from mmjax.core.backends import Array, norm, take
from mmjax.niching.tolerance import APART

HOP, SHIFT, FIT = range(LEADER_MOVES)
_NEIGHBOURS = 64


def shift_trials(dim: int) -> int:
    """For each leader, in each round."""
    return 32 if dim < 8 else 64


def candidates(brief: Brief) -> Bool[Array, " n"]:
    """The pool's rows that hold an optimum which is not global."""
    return (brief.pool.values > brief.level.ceiling) & (brief.pool.values < brief.frame.xp.inf)


def _leaders(scene: Scene) -> tuple[Int[Array, " k"], Bool[Array, " k"]]:
    """The rows to set out from, as if they were chosen in turn: a good one may come up again."""
    frame, pool, count = scene.brief.frame, scene.brief.pool, scene.rows.strategies
    be, xp = frame.be, frame.xp
    tiring = xp.asarray([0.35 / frame.dim, 0.3, 0.5])[scene.variant]
    promise, wear = (
        candidates(scene.brief) * pool.promise(),
        pool.entries.trail.wear[:, scene.variant],
    )
    rows = be.least((1 + tiring * wear) / promise, count)
    costs = (1 + tiring * (wear[rows][:, None] + xp.arange(count))) / promise[rows][:, None]
    rows = rows[be.least(costs.ravel(), count) // count]
    return rows, promise[rows] > 0


def _hop_length(hop: Float[Array, " k"], lead: Float[Array, " k"], brief: Brief) -> Array:
    return brief.frame.xp.where(hop > 0, hop, 0.25 * lead)


def _hop(scene: Scene, starts: Starts, draws: Array, _: object) -> Plan:
    """Start near a leader, to walk down its funnel (Wales and Doye's basin hopping)."""
    frame, pool, rows = scene.brief.frame, scene.brief.pool, starts.parent
    xp, noise, lead = frame.xp, scene.noise(len(rows), frame.dim + 2), pool.lead[rows]
    length = _hop_length(pool.entries.trail.hop[rows], lead, scene.brief) * xp.exp(
        0.6 * noise[:, -1]
    )
    point = starts.point + (length / frame.diagonal)[:, None] * noise[:, :-2] * frame.width
    # The step size is that which found the leader, or one drawn afresh.
    inherited = xp.minimum(pool.entries.trail.sigma[rows] * xp.exp(0.5 * noise[:, -2]), 0.3)
    drawn = lead / frame.diagonal * between(draws[:, 1], 0.05, 0.4)
    sigma = xp.where(draws[:, 2] < 0.5, drawn, inherited)
    return scene.changed(point=point, sigma=sigma, hop=length)


def _shift(scene: Scene, starts: Starts, draws: Array, near: tuple[Array, Array]) -> Plan:
    """Try a leader plus differences of its neighbours, which a periodic landscape repeats.

    A shift goes on while it gains, and then searches from its best trial.
    """
    frame, pool, (offsets, values) = scene.brief.frame, scene.brief.pool, near
    xp, rows, each = frame.xp, frame.xp.arange(len(values))[:, None], shift_trials(frame.dim)
    count = xp.minimum(2 + between(draws[:, 0], 2, 7 * frame.dim), (values < xp.inf).sum(1))
    count = count.astype(xp.int32)[:, None]
    a, b = ((draws[:, at : at + each] * count).astype(xp.int32) for at in (3, 3 + each))
    centre, pair = pool.units[starts.parent][:, None], a * count + b
    moved = frame.way(
        frame.unit(starts.point)[:, None] - centre + offsets[rows, a] - offsets[rows, b]
    )
    trials = frame.point(centre + moved)
    # From the leader itself, a neighbour less the leader is only that neighbour.
    tried = (a != b) & ((b > 0) | scene.plan.again) & (norm(moved) > APART) & starts.live[:, None]
    tried &= ~(np.tri(each, k=-1, dtype=bool) & (pair[..., None] == pair[:, None])).any(2)
    tried &= (frame.wraps | ((trials >= frame.low) & (trials <= frame.high))).all(2)
    tried &= norm(moved) < 0.92 * pool.lead[starts.parent][:, None]
    sigma = pool.entries.trail.sigma[starts.parent] * between(draws[:, 1], 0.013, 0.4)
    return scene.changed(sigma=sigma, trials=trials.reshape(-1, frame.dim), tried=tried.ravel())


def _fit(scene: Scene, starts: Starts, draws: Array, near: tuple[Array, Array]) -> Plan:
    """Start at the bottom of a bowl fitted to a leader and its worse neighbours.

    The bowl is best + |x - c|² / a², so each optimum says how far off c lies. That is
    trilateration, which majorisation solves from the weighted mean.
    """
    frame, best, (offsets, values) = scene.brief.frame, scene.brief.level.best, near
    xp, lead = frame.xp, scene.brief.pool.lead[starts.parent][:, None]
    used = (values < xp.inf) & (norm(offsets) < 0.999 * lead)
    used &= xp.arange(values.shape[1]) + 1 <= between(draws[:, :1], 3, 3 * frame.dim + 4)
    height = xp.where(used, (values - best) / (starts.to_beat[:, None] - best), 1)
    weights = used / height / (used / height).sum(1)[:, None]

    def majorise(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        away = carry[1][:, None] - offsets
        distance = norm(away) + 1e-12
        a = (weights * distance * height**0.5).sum(1) / (weights * height).sum(1)
        pulled = offsets + (a[:, None] * height**0.5 / distance)[..., None] * away
        return carry[0] + 1, (weights[..., None] * pulled).sum(1)

    mean = (weights[..., None] * offsets).sum(1)
    bottom = frame.be.loop(lambda carry: carry[0] < 20, majorise, (xp.asarray(0), mean))[1]
    jump = norm(bottom)
    return scene.changed(
        point=starts.point + bottom * frame.width,
        sigma=jump / frame.diagonal * between(draws[:, 1], 0.33, 1.5),
        live=starts.live & (used.sum(1) >= 3) & (jump > 1e-4),
    )


def plan(scene: Scene) -> Plan:
    frame, pool, n = scene.brief.frame, scene.brief.pool, scene.rows.strategies
    be, again = frame.be, scene.plan.again

    def chosen(_: Plan) -> Plan:
        rows, live = _leaders(scene)
        point, value = pool.entries.point[rows], pool.values[rows]
        return scene.changed(point=point, live=live, parent=rows, to_beat=value, values=value)

    plan = be.when(~again, chosen, scene.plan)
    starts = take(plan.starts, np.s_[:n])
    starts = starts._replace(live=frame.xp.where(again, starts.thorough, starts.live))
    draws, near = scene.draws(n, 3 + 2 * shift_trials(frame.dim))[0], None
    if be.maybe(scene.variant != HOP):
        most = min(7 * frame.dim + 2, _NEIGHBOURS)
        near = pool.neighbours(frame, starts.parent, pool.values < np.inf, most)
    for variant, move in enumerate((_hop, _shift, _fit)):
        by = functools.partial(_by, move, scene, starts, draws, near)
        plan = be.when(scene.variant == variant, by, plan)
    return plan


def _by(
    move: Callable[..., Plan], scene: Scene, starts: Starts, draws: Array, near: Any, plan: Plan
) -> Plan:
    return move(scene._replace(plan=plan), starts, draws, near)


def settle(scene: Scene, trials: Population) -> Plan:
    """A shift moves to its best trial. `thorough` marks those that go on."""
    frame, n, each = scene.brief.frame, scene.rows.strategies, shift_trials(scene.brief.frame.dim)
    if not frame.be.maybe(scene.variant == SHIFT):
        return scene.plan
    xp, (own, values) = frame.xp, take(scene.plan[:2], np.s_[:n])
    top = take(trials, xp.arange(n) * each + trials.values.reshape(n, each).argmin(1))
    gains = top.values < values
    point, values = frame.be.choose(gains, tuple(top), (own.point, values))
    live = xp.where(scene.variant == SHIFT, values < own.to_beat, own.live)
    return scene.changed(point=point, values=values, live=live, thorough=gains, again=gains.any())


def inheritance(
    starts: Starts, units: Float[Array, "k d"], values: Float[Array, " k"], brief: Brief
) -> tuple[Trail, Bool[Array, " k"], Float[Array, " k"]]:
    """Finished searches' trails, whether they improved on their parents, and those's next hops."""
    frame, pool, xp = brief.frame, brief.pool, brief.frame.xp
    parent, lead = take((pool.entries.trail, pool.lead), starts.parent)
    moved = norm(frame.way(units - pool.units[starts.parent]))
    hopped, refined = starts.hop > 0, (starts.hop == 0) & (starts.to_beat < xp.inf)
    improved = (values < starts.to_beat) & (refined | (hopped & (moved < 0.5 * lead)))
    onward = xp.minimum(1.3 * xp.maximum(moved, 0.3 * starts.hop), 0.5)
    trail = Trail(
        sigma=xp.where(refined, parent.sigma, starts.sigma),
        hop=xp.where(hopped, onward * improved, parent.hop * refined),
        wear=0.4 * parent.wear * (improved[:, None] & (np.arange(LEADER_MOVES) == HOP)),
    )
    # A hop that fell back to its parent was too short; one that went astray was too long.
    stretch = xp.where(moved < xp.maximum(0.1 * starts.hop, APART), 1.5, 0.9)
    next_hop = xp.minimum(_hop_length(parent.hop, lead, brief) * stretch, 1)
    return trail, improved, xp.where(hopped & ~improved, next_hop, parent.hop)
