"""Moves that put an optimum together from known ones, at one evaluation a trial.

A trial that is about as good as its sources is polished by a glide, and only then counts.
"""

import numpy as np
from jaxtyping import Bool, Float

from mmjax.algorithms.prospector.frame import Frame
from mmjax.algorithms.prospector.moves.move import Plan, Scene, anywhere
from mmjax.core.algorithm import Population
from mmjax.core.backends import Array, norm
from mmjax.local.descent import POLISH

CROSS, MIRROR = range(2)
"""Mix the coordinates of two optima, which a separable landscape allows. Or, where one optimum is
another with its axes swapped or reflected, do the same to a third."""
_MATCH = 1e-3  # shares of the box that are closer are equal
_NEW = 2e-4  # an image that is closer to a known optimum is not tried
_TRIALS = 128


def _mirrored(
    frame: Frame, origin: Float[Array, "t d"], image: Array, third: Array
) -> tuple[Float[Array, "t d"], Bool[Array, " t"]]:
    xp, dim = frame.xp, frame.dim
    origin, third = (xp.concatenate([x, 1 - x], 1) for x in (origin, third))
    # Of several matches, an axis keeps its place if it can, or else takes the first.
    option = np.arange(2 * dim)
    preference = np.where(option % dim == np.arange(dim)[:, None], option, option + 2 * dim)
    choice = xp.where(abs(image[:, :, None] - origin[:, None]) < _MATCH, preference, 4 * dim).min(2)
    return xp.take_along_axis(third, choice % (2 * dim), 1), (choice < 4 * dim).all(1)


def plan(scene: Scene) -> Plan:
    frame, pool, n = scene.brief.frame, scene.brief.pool, min(scene.rows.trials, _TRIALS)
    xp, reported, (draws, mixes) = (
        frame.xp,
        pool.optima(scene.brief.level.reported),
        scene.draws(n, 3),
    )
    rows, count = frame.be.pack(reported, len(reported))[0], reported.sum()
    sources = pool.entries.point[rows[(draws.T * count).astype(xp.int32)]]
    sources = (sources - frame.low) / frame.width
    shares, made = _mirrored(frame, *sources)
    crosses = scene.variant == CROSS
    trials = anywhere(
        frame, xp.where(crosses, xp.where(mixes < 0.5, sources[0], sources[1]), shares)
    )
    units, made = frame.unit(trials), made | crosses
    rival, _ = pool.nearest(frame, units, reported, xp.full(n, xp.inf))
    made &= norm(frame.way(pool.units[rival] - units)) > _NEW
    made &= ~(np.tri(n, k=-1, dtype=bool) & made & (frame.gaps(units, units) < _NEW**2)).any(1)
    return scene.changed(trials=trials, tried=made)


def settle(scene: Scene, trials: Population) -> Plan:
    frame, level = scene.brief.frame, scene.brief.level
    good = (trials.values < frame.xp.inf) & (trials.values <= level.reported + 99 * level.tol)
    rows, live = frame.be.pack(good, scene.rows.glides)
    return scene.changed(point=trials.points[rows], sigma=POLISH, live=live, thorough=True)
