"""Moves that set out from a leader: a good local optimum, far from any better, and little tried."""

import numpy as np

from mmjax.algorithms.prospector import constants as c
from mmjax.algorithms.prospector.archive import Archive
from mmjax.algorithms.prospector.moves.plan import Plan, Scene, Starts, between, trials_per_leader
from mmjax.core.algorithm import Population
from mmjax.core.backends import Array, norm, take
from mmjax.core.shapes import Bool, Float, Int
from mmjax.niching.tolerance import APART
from mmjax.problems.context import Levels

Near = tuple[Float[Array, "k near d"], Float[Array, "k near"]]
"""The offsets and ranks of each leader's neighbours, itself first."""


def candidates(archive: Archive, levels: Levels) -> Bool[Array, " n"]:
    """The rows that hold an optimum which is not global."""
    return (archive.known.rank > levels.ceiling) & (archive.known.rank < np.inf)


def _leaders(scene: Scene) -> tuple[Int[Array, " k"], Bool[Array, " k"]]:
    """The rows to set out from, as if they were chosen in turn: a good one may come up again."""
    be, xp, archive, count = scene.box.backend, scene.box.xp, scene.archive, scene.rows.strategies
    promise = candidates(archive, scene.context.levels) * archive.promise()
    tiring = xp.where(scene.move == c.SHIFT, *c.TIRING)
    wear = archive.trail.wear[:, scene.move - c.SHIFT]
    rows = be.least((1 + tiring * wear) / promise, count)
    costs = (1 + tiring * (wear[rows][:, None] + xp.arange(count))) / promise[rows][:, None]
    rows = rows[be.least(costs.ravel(), count) // count]
    return rows, promise[rows] > 0


def _shift(scene: Scene, plan: Plan, starts: Starts, draws: Array, near: Near) -> Plan:
    """Try a leader plus differences of its neighbours, which a periodic landscape repeats.

    A shift goes on while it gains, and then searches from its best trial.
    """
    box, xp, archive, (offsets, ranks) = scene.box, scene.box.xp, scene.archive, near
    rows, each = xp.arange(len(ranks))[:, None], trials_per_leader(box.dim)
    count = 2 + between(draws[:, 0], 2, c.NEIGHBOURS_PER_AXIS * box.dim)
    count = xp.minimum(count, (ranks < xp.inf).sum(1)).astype(xp.int32)[:, None]
    a, b = ((draws[:, at : at + each] * count).astype(xp.int32) for at in (2, 2 + each))
    centre, pair = archive.known.scaled[starts.parent][:, None], a * count + b
    moved = box.scaled(starts.point)[:, None] - centre + offsets[rows, a] - offsets[rows, b]
    trials, length = box.unscaled(centre + box.shortest(moved)), norm(box.shortest(moved))
    # From the leader itself, a neighbour less the leader is only that neighbour.
    tried = (a != b) & ((b > 0) | plan.again) & starts.live[:, None]
    tried &= ~(np.tri(each, k=-1, dtype=bool) & (pair[..., None] == pair[:, None])).any(2)
    tried &= (box.wraps | ((trials >= box.low) & (trials <= box.high))).all(2)
    tried &= (length > APART) & (length < c.SHIFT_REACH * archive.lead[starts.parent][:, None])
    sigma = archive.trail.sigma[starts.parent] * between(draws[:, 1], *c.SHIFT_SIGMA)
    return plan.changed(box, sigma=sigma, trials=trials.reshape(-1, box.dim), tried=tried.ravel())


def _fit(scene: Scene, plan: Plan, starts: Starts, draws: Array, near: Near) -> Plan:
    """Start at the bottom of a bowl fitted to a leader and its worse neighbours.

    The bowl is best + |x - c|² / a², so each optimum says how far off c lies. That is
    trilateration, which majorisation solves from the weighted mean.
    """
    box, xp, best, (offsets, ranks) = scene.box, scene.box.xp, scene.context.scales.best, near
    # Just short of the lead, to leave out the better optimum that sets it.
    used = (ranks < xp.inf) & (norm(offsets) < 0.999 * scene.archive.lead[starts.parent][:, None])
    most = c.FIT_POINTS + c.FIT_POINTS_PER_AXIS * box.dim + 1
    used &= xp.arange(ranks.shape[1]) + 1 <= between(draws[:, :1], c.FIT_POINTS, most)
    height = xp.where(used, (ranks - best) / (starts.to_beat[:, None] - best), 1)
    weights = used / height / (used / height).sum(1)[:, None]

    def majorise(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        away = carry[1][:, None] - offsets
        distance = norm(away) + 1e-12
        a = (weights * distance * height**0.5).sum(1) / (weights * height).sum(1)
        pulled = offsets + (a[:, None] * height**0.5 / distance)[..., None] * away
        return carry[0] + 1, (weights[..., None] * pulled).sum(1)

    mean = xp.asarray(0), (weights[..., None] * offsets).sum(1)
    bottom = box.backend.loop(lambda carry: carry[0] < c.FIT_STEPS, majorise, mean)[1]
    return plan.changed(
        box,
        point=starts.point + bottom * box.width,
        sigma=norm(bottom) / box.diagonal * between(draws[:, 1], *c.FIT_SIGMA),
        live=starts.live & (used.sum(1) >= c.FIT_POINTS) & (norm(bottom) > c.FIT_JUMP),
    )


def from_leaders(scene: Scene, plan: Plan) -> Plan:
    box, be, known, n = scene.box, scene.box.backend, scene.archive.known, scene.rows.strategies

    def chosen(plan: Plan) -> Plan:
        rows, live = _leaders(scene)
        point, rank = known.point[rows], known.rank[rows]
        return plan.changed(box, point=point, live=live, parent=rows, to_beat=rank, values=rank)

    plan = be.when(~plan.again, chosen, plan)
    starts = take(plan.starts, np.s_[:n])
    starts = starts._replace(live=box.xp.where(plan.again, starts.thorough, starts.live))
    most = min(c.NEIGHBOURS_PER_AXIS * box.dim + 2, c.NEIGHBOURS)
    near = scene.archive.neighbours(box, starts.parent, known.rank < np.inf, most)
    seen = starts, scene.uniform(n, 2 + 2 * trials_per_leader(box.dim)), near
    plan = be.when(scene.move == c.SHIFT, lambda plan: _shift(scene, plan, *seen), plan)
    return be.when(scene.move == c.FIT, lambda plan: _fit(scene, plan, *seen), plan)


def to_best_shifts(scene: Scene, plan: Plan, trials: Population) -> Plan:
    """`thorough` marks the shifts that have gained, and so go on."""
    box, n, each = scene.box, scene.rows.strategies, trials_per_leader(scene.box.dim)
    own, values = take(plan[:2], np.s_[:n])
    top = take(trials, box.xp.arange(n) * each + trials.values.reshape(n, each).argmin(1))
    gains = top.values < values
    point, values = box.backend.choose(gains, tuple(top), (own.point, values))
    plan = plan.changed(box, point=point, values=values, live=values < own.to_beat)
    return plan.changed(box, thorough=gains, again=gains.any())
