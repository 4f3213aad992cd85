"""Moves that start anywhere, or near the optima that have seldom been hit."""

import numpy as np

from mmjax.algorithms.prospector import constants as c
from mmjax.algorithms.prospector.moves.plan import Plan, Scene, between
from mmjax.core.backends import NUMPY, Array, backend_of, dot, norm
from mmjax.core.shapes import Bool, Float
from mmjax.local.starts import over_decades, scale_at, smooth, stride


def sample(scene: Scene, plan: Plan) -> Plan:
    """Uniform trials, which show the scale of the values, and start nothing."""
    box, draws = scene.box, scene.uniform(scene.rows.trials, 3 * scene.box.dim + 2)
    trials = box.from_unit(draws[:, : box.dim])
    if box.backend is NUMPY and len(trials) >= c.TRIALS:
        # There was no finite value. In a generous box, the function may have them only near zero.
        trials[::2] = over_decades(box, draws[::2])
    return plan.changed(box, trials=trials, tried=box.xp.ones(len(trials), bool))


def _freest(
    candidates: Float[Array, "n c d"], optima: Float[Array, "n k d"], real: Bool[Array, "n k"]
) -> tuple[Float[Array, "n d"], Float[Array, " n"]]:
    """The candidate that is least likely in the basin of one of the `real` optima, and how far it
    is from the nearest. A basin is taken to be as wide as the gap to the next optimum.

    Mitchell, "Spectrally optimal sampling for distribution ray tracing".
    """
    be, count = backend_of(candidates), real.shape[1]
    xp, both = be.xp, be.xp.concatenate([optima, candidates], 1)
    squares = dot(both, both)
    gaps = abs(squares[..., None] + squares[:, None, :count] - 2 * be.times(both, optima.mT))
    gaps = xp.where(real[:, None], gaps, xp.inf)
    basins = xp.where(np.eye(count, dtype=bool), xp.inf, gaps[:, :count]).min(2)
    free = xp.where(real[:, None], gaps[:, count:] / basins[:, None], xp.inf).min(2)
    best = xp.arange(len(free)), free.argmax(1)
    return candidates[best], gaps[:, count:][best].min(1) ** 0.5


def _among(scene: Scene, draws: Float[Array, "n 3"]) -> tuple[Array, Float[Array, " n"]]:
    """Points among seldom-hit optima, and how far each is from the nearest of those.

    Optima that are hard to find lie near others that were.
    """
    box, xp, known = scene.box, scene.box.xp, scene.archive.known
    rows = scene.pick(scene.reported / xp.maximum(known.hits, 1) ** 2.0, draws[:, 0])
    offsets, ranks = scene.archive.neighbours(box, rows, scene.reported, c.RIVALS)
    used = (xp.arange(ranks.shape[1]) < 1 + (c.AMONG - 1) * draws[:, 1:2]) & (ranks < xp.inf)
    middle = (used[..., None] * offsets).sum(1) / xp.maximum(used.sum(1), 1)[:, None]
    spread = norm(offsets[:, 1]) * between(draws[:, 2], *c.AMONG_SPREAD)
    ways = scene.normal(len(rows) * c.CANDIDATES).reshape(len(rows), c.CANDIDATES, -1)
    spare = (scene.move == c.GLIDE) & (np.arange(c.CANDIDATES) >= c.GLIDE_CANDIDATES)
    ways = xp.where(spare[:, None], ways[:, :1], ways)
    beside = middle[:, None] + ways * (spread[:, None] / norm(ways))[..., None]
    centres = known.scaled[rows][:, None]
    beside = box.shortest(box.scaled(box.confine(box.unscaled(centres + beside))) - centres)
    beside, room = _freest(beside, offsets, ranks < xp.inf)
    return box.unscaled(known.scaled[rows] + beside), room


def _twins(scene: Scene, draws: Float[Array, "n 2"]) -> Float[Array, "n d"]:
    """Points at all distances from known solutions."""
    box, known = scene.box, scene.archive.known
    rows = scene.pick(scene.reported / box.xp.maximum(known.hits, 1), draws[:, 0])
    way = scene.normal(len(rows)) * between(draws[:, 1:2], *c.TWIN_GAP) / box.diagonal
    return box.unscaled(known.scaled[rows] + way)


def anywhere(scene: Scene, plan: Plan) -> Plan:
    """`glide` starts descents, and `explore` the evolution strategy. `sweep` gives that a large
    population, for rugged funnels. `repel` gives it wide steps, while known funnels are filled in.
    """
    box, xp, move, n = scene.box, scene.box.xp, scene.move, scene.rows.descents
    draws, count, glides = scene.uniform(n, 6 + box.dim), scene.reported.sum(), move == c.GLIDE
    even = (scene.onward + xp.arange(n)[:, None] * stride(box.dim)) % 1
    points = box.from_unit(xp.where(glides, even, draws[:, 6:]))
    room = xp.full(n, c.ROOM * box.diagonal * (count + 1.0) ** (-1 / box.dim), float)
    rare = draws[:, 3] < c.RARE * xp.minimum(1, (count - c.RARE_FROM) / c.RARE_RAMP)
    if box.backend.maybe(rare := rare & (move != c.REPEL)):
        points, room = box.backend.choose(rare, _among(scene, draws), (points, room))
    if box.backend is NUMPY and glides and box.dim >= c.SMOOTH_AXES:
        fields = (scene.onward[0] + np.arange(n) * stride(3)[2]) % 1 < c.SMOOTH_STARTS
        points = np.where(fields[:, None], smooth(box, draws[:, ::-1][:, : box.dim + 3]), points)
        rare = rare & ~fields
    if scene.problem.paired:
        twins = glides & (count > 0) & (draws[:, 4:5] < c.TWINS)
        points, rare = xp.where(twins, _twins(scene, draws), points), rare | twins[:, 0]
    sigma = xp.where(glides, c.REACH, between(draws[:, 4], *c.SIGMA) / box.diagonal) * room
    return plan.changed(
        box,
        point=points,
        sigma=xp.where(move == c.REPEL, c.REPEL_SIGMA, sigma),
        live=True,
        repulsion=(move == c.REPEL) * between(draws[:, 5], *c.REPULSION),
        inertia=xp.where(move == c.SWEEP, between(draws[:, 5], *c.INERTIA), 1),
        blind=~rare,
        thorough=glides & (draws[:, 5] < c.THOROUGH),
    )


def decades(scene: Scene, plan: Plan) -> Plan:
    """Descents on a logarithmic scale, where an axis spans decades or touches zero."""
    box, xp, known, n = scene.box, scene.box.xp, scene.archive.known, scene.rows.descents
    draws = scene.uniform(n, 4 * box.dim + 4)
    rows, flips = scene.pick(1.0 * scene.reported, draws[:, 0]), draws[:, 2 : 2 + box.dim]
    model = known.point[rows]
    like = model * xp.where(flips < c.LIKE_FLIPS, -1, 1) * xp.exp(c.LIKE_SPREAD * scene.normal(n))
    like = xp.where((like > box.low) & (like < box.high), like, abs(like) * xp.sign(model))
    small = (abs(model) < c.LIKE_SMALL * box.width) & (abs(model) > c.RESOLVED * known.error[rows])
    small &= box.decades & (like > box.low) & (like < box.high)
    small &= (scene.reported[rows] & (draws[:, 1] < c.LIKE_KNOWN))[:, None]
    points = xp.where(small, like, over_decades(box, draws[:, 2 + box.dim :]))
    own = {"scale": scale_at(box, points), "blind": ~small.any(1)}
    return plan.changed(box, point=points, sigma=c.REACH, live=True, **own)
