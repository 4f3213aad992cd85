"""Two minima are distinct if a hill parts them.

Ursem, "Multinational evolutionary algorithms".
"""

from jaxtyping import Bool, Float

from mmjax.algorithms.prospector.brief import Brief
from mmjax.algorithms.prospector.state import Ends, Review, Seats
from mmjax.core.backends import Array, norm
from mmjax.niching.tolerance import APART

_SAME = 1e-8
_FINEST = 1e-8  # of the spread: the lowest relief that is believed on the scale of the box


def ahead(values: Float[Array, " k"], brief: Brief) -> Bool[Array, "k k"]:
    """For each value, those that come before it in a stable sort."""
    row = brief.frame.xp.arange(len(values))
    return (values < values[:, None]) | ((values == values[:, None]) & (row < row[:, None]))


def waits(own: Ends, contends: Bool[Array, " k"], reach: Float[Array, " k"], brief: Brief) -> Array:
    """Several searches may have ended at one new optimum, so all but the best wait a round."""
    frame = brief.frame
    between = norm(frame.way(own.point - own.point[:, None], frame.width) / own.scale[:, None])
    return contends & (ahead(own.value, brief) & contends & (between < reach[:, None])).any(1)


def review(own: Ends, value: Float[Array, " k"], seats: Seats, brief: Brief) -> Review:
    frame, pool, level, xp = brief.frame, brief.pool, brief.level, brief.frame.xp
    reportable, among = (
        value <= level.reported,
        pool.entries.settled | (pool.values > level.reported),
    )
    ceilings = xp.where(reportable, level.reported, xp.inf)
    rival, found = pool.nearest(
        frame, frame.unit(own.point), among, ceilings, frame.width / own.scale
    )
    gap = xp.where(
        found,
        norm(frame.way(pool.entries.point[rival] - own.point, frame.width) / own.scale),
        xp.inf,
    )
    same = gap < xp.where(reportable, _SAME, APART)
    contends = seats.taken & (gap > xp.where(reportable, 0.1, 1) * APART)
    judged = seats.taken & ~waits(own, contends, xp.where(reportable, gap, APART), brief)
    return Review(seats, rival, gap, judged, judged & reportable & found & ~same, same)


def parted(
    own: Ends, review: Review, probes: Float[Array, "k probes"], brief: Brief
) -> tuple[Bool[Array, " k"], Float[Array, " k"], Float[Array, " k"]]:
    """Whether the probes part each end from its rival; how far they rise above both; and what that
    shows of the landscape's relief."""
    xp, level, rival = brief.frame.xp, brief.level, brief.pool.values[review.rival]
    hill = probes.max(1) - xp.maximum(own.value, rival)
    # A hill below a guessed tolerance is real if, unlike noise, it rises gently from its feet.
    feet = probes[:, -2:] - xp.stack([own.value, rival], 1)
    times = 10 if brief.form.constrained else 30  # the ground slopes where a constraint holds it
    gentle = level.guessed & ((feet > 0) & (times * feet < hill[:, None])).all(1) & own.settled
    blur = level.spread * brief.frame.coarse(own.scale) * (brief.form.kind == "value")
    clear = (hill > 30 * (level.epsilon * blur + level.rounding)) & (review.gap > 0.1 * APART)
    return (hill > level.tol) | (gentle & clear), hill, xp.maximum(hill, _FINEST * blur)
