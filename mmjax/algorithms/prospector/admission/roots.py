"""When two roots are one. Only the front door states equations, so this is plain NumPy."""

import numpy as np
from jaxtyping import Bool, Float

from mmjax.algorithms.prospector.admission import hills
from mmjax.algorithms.prospector.brief import Brief
from mmjax.algorithms.prospector.state import Ends, Review, Seats
from mmjax.core.backends import norm
from mmjax.niching.tolerance import APART, FLAT

_CLOUD = 1e-3  # of a point's size
_ERRORS = 5.0  # times their errors, within which two roots are one


def review(own: Ends, value: Float[np.ndarray, " k"], seats: Seats, brief: Brief) -> Review:
    """Roots are one if their errors overlap. If they are near, or singular, probes decide."""
    frame, entries, usual = brief.frame, brief.pool.entries, hills.review(own, value, seats, brief)
    known, roots = np.flatnonzero(brief.pool.optima(0.0)), seats.taken & own.settled
    rival, gap, same = usual.rival, np.where(roots, np.inf, usual.gap), usual.same & ~roots
    probed, row = np.zeros_like(roots), np.arange(len(roots))
    if len(known) and roots.any():
        offsets = abs(frame.way(entries.point[known] - own.point[:, None], frame.width))
        allowed = (
            _ERRORS * (own.error[:, None] + entries.error[known])
            + 1e-9 * np.minimum(abs(own.point), frame.width)[:, None]
        )
        overlaps, gaps = (offsets <= allowed).all(2), norm(offsets / frame.width)
        # Around a singular root, rounding makes a cloud of others.
        vague = own.singular | (own.error > 1e-9 * abs(own.point)).all(1)
        cloud = _CLOUD * norm(np.minimum(abs(own.point) / frame.width, 1)) + 1e-7
        singular = (entries.barrier[known] == 0) & (frame.dim > 1)
        overlaps |= (gaps < cloud[:, None]) & vague[:, None] & singular
        lines = entries.extent[known] > FLAT
        doubts = (gaps < APART) | lines | (own.singular[:, None] & (entries.barrier[known] == 0))
        doubts |= (offsets <= 10 * allowed).all(2)
        nearest = np.where(overlaps, -1 / gaps, np.where(doubts, gaps, gaps + frame.dim)).argmin(1)
        rival, gap = (
            np.where(roots, known[nearest], rival),
            np.where(roots, gaps[row, nearest], gap),
        )
        same |= roots & overlaps[row, nearest]
        probed = roots & ~same & doubts[row, nearest]
    reach = np.where(own.singular, gap, np.maximum(APART, 100 * norm(own.error / frame.width)))
    waits = hills.waits(
        own._replace(scale=0 * own.scale + frame.width), roots & ~same, reach, brief
    )
    judged = np.where(roots, ~waits, usual.judged)
    return Review(seats, rival, gap, judged, probed & judged, same)


def parted(
    own: Ends, review: Review, outputs: Float[np.ndarray, "k probes m"], brief: Brief
) -> Bool[np.ndarray, " k"]:
    """Whether some point between each root and its rival is no root."""
    sizes, terrain = abs(outputs), brief.terrain
    hill, slack = sizes.max(1), np.maximum(own.slack, brief.pool.entries.slack[review.rival])
    # Where the slopes vanish, they tell nothing of the rounding. But a real hill rises gently.
    gentle = (sizes > 0).all(1) & (5 * sizes[:, -2:].max(1) < hill)
    share = np.where(review.gap > APART, 1e-7, 1e-12)[:, None]
    rounding = (hill <= share * terrain.sizes + 5 * terrain.noise) & ~gentle
    return ~((hill <= 5 * slack) | rounding).all(1)
