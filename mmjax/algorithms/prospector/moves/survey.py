"""The move that takes a uniform sample, and starts from points that are far from anything better.

Preuss, "Niching the CMA-ES via nearest-better clustering".
"""

import numpy as np

from mmjax.algorithms.prospector.moves.magnitudes import scattered
from mmjax.algorithms.prospector.moves.move import WIDE, Plan, Scene, anywhere
from mmjax.core.algorithm import Population
from mmjax.core.backends import NUMPY, norm

_ISOLATION = 1.2  # spacings


def plan(scene: Scene) -> Plan:
    frame = scene.brief.frame
    trials = anywhere(frame, scene.draws(scene.rows.trials, 0)[1])
    if frame.be is NUMPY and scene.brief.lowest == np.inf and scene.sampled:
        # In a generous box, the function may have values only near zero.
        trials[::2] = scattered(frame, scene.draws(len(trials), 3 * frame.dim + 2)[0])[::2]
    return scene.changed(trials=trials, tried=frame.xp.ones(len(trials), bool))


def settle(scene: Scene, trials: Population) -> Plan:
    frame, pool, values = scene.brief.frame, scene.brief.pool, trials.values
    xp, units = frame.xp, frame.unit(trials.points)
    spacing = xp.maximum(scene.plan.tried.sum(), 1) ** (-1 / frame.dim)
    ahead = values < values[:, None]
    lead = xp.where(ahead, frame.gaps(units, units), xp.inf).min(1) ** 0.5
    rival, found = pool.nearest(frame, units, pool.values < xp.inf, values)
    lead = xp.minimum(lead, xp.where(found, norm(frame.way(pool.units[rival] - units)), xp.inf))
    alone = (lead > _ISOLATION * spacing) & (values < xp.inf)
    rank = ahead.sum(1, dtype=xp.int32)
    rows = frame.be.least(xp.where(alone, rank, xp.inf), scene.rows.strategies)
    sigma = xp.minimum(WIDE, 0.3 * spacing)
    return scene.changed(point=trials.points[rows], sigma=sigma, live=alone[rows])
