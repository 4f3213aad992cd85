"""The move that searches on a logarithmic scale, where an axis spans decades or touches zero."""

import math

from jaxtyping import Float

from mmjax.algorithms.prospector.frame import Frame
from mmjax.algorithms.prospector.moves.move import Plan, Scene, anywhere, pick
from mmjax.core.backends import Array

_USUAL = 6.0  # decades below the box's side, within which half of the starts lie
_LIKE_KNOWN = 0.3  # of the starts have about the magnitudes of a known optimum
_ALIKE = 0.4  # of the others have one magnitude on all axes, as in a box that is simply too large


def _depths(shares: Float[Array, "*n"], frame: Frame) -> Float[Array, "*n d"]:
    """Decades below the box's side. An axis that touches zero has no end of them."""
    xp = frame.xp
    deepest = -0.4 * math.log10(xp.finfo(frame.width.dtype).tiny)
    span = xp.minimum(-xp.log10(abs(frame.origin) / frame.width / 30), deepest)
    return xp.where(
        span < 3 * _USUAL, shares * span, _USUAL * shares / (1 - shares + _USUAL * shares / span)
    )


def scattered(frame: Frame, draws: Float[Array, "n 3d+2"]) -> Float[Array, "n d"]:
    """Points whose distances from the origin are spread over the decades."""
    xp, (own, side, mixes) = frame.xp, (draws[:, i : 3 * frame.dim : 3] for i in range(3))
    alike = draws[:, -1:] < _ALIKE
    depths = xp.where(alike, _depths(draws[:, -2:-1], frame) + own, _depths(own, frame))
    reach = xp.where(side * frame.width < frame.origin - frame.low, frame.low, frame.high)
    fine = frame.decades & (alike | (mixes < max(0.5, 1.5 / frame.dim)))
    return xp.where(fine, frame.origin + (reach - frame.origin) * 10**-depths, anywhere(frame, own))


def scale_at(frame: Frame, points: Float[Array, "n d"]) -> Float[Array, "n d"]:
    """What to measure each axis by, for a glide that starts there."""
    own = frame.xp.minimum(4 * abs(points), frame.width)
    return frame.xp.where(frame.decades & (own > 0), own, frame.width)


def plan(scene: Scene) -> Plan:
    frame, pool, n = scene.brief.frame, scene.brief.pool, scene.rows.glides
    xp, (draws, flips) = frame.xp, scene.draws(n, 3 * frame.dim + 4)
    points, reported = scattered(frame, draws[:, 2:]), pool.optima(scene.brief.level.reported)
    rows = pick(1.0 * reported, draws[:, 0], xp)
    known = pool.entries.point[rows]
    like = known * xp.where(flips < 0.3, -1, 1) * xp.exp(1.5 * scene.noise(n, frame.dim))
    like = xp.where((like > frame.low) & (like < frame.high), like, abs(like) * xp.sign(known))
    small = (
        frame.decades
        & (abs(known) < 0.03 * frame.width)
        & (abs(known) > 100 * pool.entries.error[rows])
    )
    small &= (like > frame.low) & (like < frame.high)
    points = xp.where(small & (reported[rows] & (draws[:, 1] < _LIKE_KNOWN))[:, None], like, points)
    return scene.changed(point=points, sigma=0.03, live=True, scale=scale_at(frame, points))
