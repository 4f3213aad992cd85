"""Where one optimum is another with its axes swapped or reflected, do the same to a third.

An image takes one evaluation. One that is about as good as its source is polished by a descent.
"""

import numpy as np

from mmjax.algorithms.prospector import constants as c
from mmjax.algorithms.prospector.archive import rough_gaps
from mmjax.algorithms.prospector.moves.plan import Plan, Scene
from mmjax.core.algorithm import Population
from mmjax.core.backends import Array, backend_of, norm
from mmjax.core.shapes import Bool, Float
from mmjax.local.descent import POLISH


def _mirrored(
    origin: Float[Array, "t d"], image: Float[Array, "t d"], third: Float[Array, "t d"]
) -> tuple[Float[Array, "t d"], Bool[Array, " t"]]:
    """In the unit cube; and whether `image` is one of `origin` at all."""
    xp, dim = backend_of(origin).xp, origin.shape[1]
    origin, third = (xp.concatenate([x, 1 - x], 1) for x in (origin, third))
    # Of several matches, an axis keeps its place if it can, or else takes the first.
    option = np.arange(2 * dim)
    preference = np.where(option % dim == np.arange(dim)[:, None], option, option + 2 * dim)
    matches = abs(image[:, :, None] - origin[:, None]) < c.MIRROR_MATCH
    choice = xp.where(matches, preference, 4 * dim).min(2)
    return xp.take_along_axis(third, choice % (2 * dim), 1), (choice < 4 * dim).all(1)


def images(scene: Scene, plan: Plan) -> Plan:
    box, archive, n = scene.box, scene.archive, min(scene.rows.trials, c.TRIALS)
    sources = archive.known.point[scene.pick(1.0 * scene.reported, scene.uniform(3, n))]
    units, made = _mirrored(*(sources - box.low) / box.width)
    scaled = box.scaled(trials := box.from_unit(units))
    rival, _ = archive.nearest(box, scaled, scene.reported, box.xp.full(n, np.inf))
    made &= norm(box.shortest(archive.known.scaled[rival] - scaled)) > c.MIRROR_NEW
    twice = np.tri(n, k=-1, dtype=bool) & made & (rough_gaps(box, scaled, scaled) < c.MIRROR_NEW**2)
    return plan.changed(box, trials=trials, tried=made & ~twice.any(1))


def from_good_images(scene: Scene, plan: Plan, trials: Population) -> Plan:
    box, levels = scene.box, scene.context.levels
    ceiling = levels.reported + c.MIRROR_TOLS * levels.tol
    good = (trials.values < np.inf) & (trials.values <= ceiling)
    rows, live = box.backend.pack(good, scene.rows.descents)
    return plan.changed(box, point=trials.points[rows], sigma=POLISH, live=live, thorough=True)
