"""From a good optimum, try each axis from end to end.

That solves a separable function, and finds a frequency among its aliases. Only NumPy runs it.
"""

import numpy as np

from mmjax.algorithms.prospector import constants as c
from mmjax.algorithms.prospector.moves.plan import Plan, Scene
from mmjax.core.algorithm import Population


def lines(scene: Scene, plan: Plan) -> Plan:
    box, known, each = scene.box, scene.archive.known, max(scene.rows.trials // scene.box.dim, 1)
    draws = scene.uniform(box.dim, each + 1)
    behind = np.maximum(
        scene.archive.place - (known.rank <= scene.context.levels.ceiling).sum() + 1, 0
    )
    row = scene.pick(np.where(known.rank < np.inf, c.SCAN_DECAY**behind, 0), draws[:1, 0])
    places = box.from_unit(((np.arange(each) + draws[:, 1:]) / each).T).T
    trials = np.where(np.eye(box.dim, dtype=bool)[:, None], places[..., None], known.point[row])
    plan = plan.changed(box, point=known.point[row], parent=row, to_beat=known.rank[row])
    return plan.changed(
        box, trials=trials.reshape(-1, box.dim), tried=np.ones(each * box.dim, bool)
    )


def _stepped(scene: Scene, base: np.ndarray, count: int) -> np.ndarray:
    """With a discrete axis or two changed a little. The others then need a descent of their own."""
    box, draws = scene.box, scene.uniform(2 * count, scene.box.dim).reshape(2, count, -1)
    odds = np.where(box.discrete, draws[0], np.inf)
    moved = odds <= np.maximum(odds.min(1, keepdims=True), c.STEPPED / box.discrete.sum())
    steps = np.round((normal := scene.normal(count)) * c.STEP_SIZES + np.sign(normal) / 2)
    anywhere = np.isin(range(box.dim), box.unordered)
    return np.where(
        moved, np.where(anywhere, box.from_unit(draws[1]), base + steps * box.spacing), base
    )


def from_the_best_dips(scene: Scene, plan: Plan, trials: Population) -> Plan:
    """The first start has the best place of every axis. Each other has one new dip."""
    box, count, starts = scene.box, scene.rows.descents, plan.starts
    base, level = starts.point[0], scene.archive.known.value[starts.parent[0]]
    axes, values = np.arange(box.dim), trials.values.reshape(box.dim, -1)
    places = trials.points.reshape(*values.shape, -1)[axes, :, axes]
    around = np.pad(values, ((0, 0), (1, 1)), constant_values=np.inf)
    dips = (values < around[:, :-2]) & (values <= around[:, 2:])
    dips &= abs(places - base[:, None]) > 1.5 * box.width[:, None] / values.shape[1]
    order = np.argsort(np.where(dips, values, np.inf), None, kind="stable")[: dips.sum()]
    gains = values.min(1) < level
    joint = np.where(gains, places[axes, values.argmin(1)], base)[None][: int(gains.sum() > 1)]
    stepped = _stepped(scene, base, -(-count // 2)) if box.discrete.any() else joint[:0]
    points = np.concatenate([joint, stepped, trials.points[order]])[:count]
    if not len(points):
        return plan
    sigma = min(c.REACH, 0.5 / values.shape[1])
    own = {"parent": starts.parent[0], "to_beat": starts.to_beat[0], "sigma": sigma}
    return plan.changed(box, point=points, live=True, **own)
