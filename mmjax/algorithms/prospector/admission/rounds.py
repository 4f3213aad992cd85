"""Admission goes in rounds: each compares the ends that wait with the pool, and enters some."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from mmjax.algorithms.prospector.admission import hills, roots
from mmjax.algorithms.prospector.archive import Entries, Pool
from mmjax.algorithms.prospector.brief import Brief
from mmjax.algorithms.prospector.moves.leaders import inheritance
from mmjax.algorithms.prospector.planning import GLIDE
from mmjax.algorithms.prospector.state import ADMISSION, NOTHING, Ends, Review, Seats, State
from mmjax.core.algorithm import Population, Task
from mmjax.core.backends import Array, norm, take
from mmjax.niching.hill_valley import SHARES
from mmjax.niching.tolerance import APART, CROWD

PROBES = len(SHARES)
_IMPROVED = 0.15  # what a better local optimum counts for, beside a new global one
_LOOSE = 0.05  # once a continuum is known, yet another point this near to it is no news


class _Finding(NamedTuple):
    """What a round has shown of each end."""

    known: Bool[Array, " k"]
    """Whether it is its rival."""
    loose: Bool[Array, " k"]
    barrier: Float[Array, " k"]
    span: Float[Array, " k"]
    """Its distance from an equally good rival that it counts as, or 0."""


def _hit(state: State, rows: Int[Array, " k"], hitting: Bool[Array, " k"], brief: Brief) -> State:
    """A second or third hit on an optimum is weaker evidence of the same kind as a first."""
    be, pool = brief.frame.be, state.pool
    hits = be.fold("add", pool.entries.hits, rows, hitting)
    again = hitting & pool.optima(brief.level.reported)[rows]
    finds = (again / (pool.entries.hits[rows] + 1.0) / be.xp.maximum(hits[rows], 1)).sum()
    pool = pool._replace(entries=pool.entries._replace(hits=hits))
    reached = state.wave.reached + again.sum()
    return state._replace(pool=pool).with_wave(finds=state.wave.finds + finds, reached=reached)


def begin(state: State, brief: Brief) -> State:
    """Count the searches that were seen to head for a known optimum, and note the best end."""
    xp, ends, tally = brief.frame.xp, state.wave.ends, state.tally
    waiting = ends.due == ADMISSION
    joined, adrift = waiting & (ends.joined >= 0), waiting & ends.adrift
    value = brief.form.ranked(ends.settled, ends.value)
    counts = waiting & ~joined & (ends.settled | (not brief.form.constrained))
    best = xp.minimum(state.best, xp.where(counts, value, xp.inf).min())
    tally = tally._replace(
        repeats=tally.repeats + (waiting & ~adrift).sum(), adrift=tally.adrift + adrift.sum()
    )
    state = _hit(state._replace(best=best, tally=tally), xp.maximum(ends.joined, 0), joined, brief)
    over = joined | (waiting & ((ends.value == xp.inf) | ~(ends.settled | ends.deep)))
    return state.with_wave(ends=ends._replace(due=xp.where(over, NOTHING, ends.due)))


def propose(state: State, brief: Brief) -> tuple[State, Array, Array]:
    frame, ends = brief.frame, state.wave.ends
    seats = Seats(*frame.be.pack(ends.due == ADMISSION, len(ends.due)))
    own, compare = take(ends, seats.rows), roots if brief.form.kind == "roots" else hills
    review = compare.review(own, brief.form.ranked(own.settled, own.value), seats, brief)
    way = frame.way(state.pool.entries.point[review.rival] - own.point, frame.width)
    probes = own.point[:, None] + np.array(SHARES)[:, None] * way[:, None]
    return (
        state.with_wave(review=review),
        probes.reshape(-1, frame.dim),
        frame.xp.repeat(review.probed, PROBES),
    )


def accept(state: State, task: Task, batch: Population, outputs: Array, brief: Brief) -> State:
    xp, level, review, form = brief.frame.xp, brief.level, state.wave.review, brief.form
    own, twin = take(state.wave.ends, review.seats.rows), take(state.pool.entries, review.rival)
    value, k = form.ranked(own.settled, own.value), len(review.gap)
    # Probes that the budget cut off prove nothing.
    last = xp.asarray(task.evaluated).reshape(k, -1)[:, -1]
    judged = review.judged & (last | ~review.probed)
    reportable = judged & own.settled & (value <= level.reported)
    level_with = reportable & review.probed & (abs(value - twin.value) <= level.tol)
    if form.kind == "roots":
        parted = roots.parted(own, review, outputs.reshape(k, PROBES, -1), brief)
    else:
        parted, hill, relief = hills.parted(own, review, batch.values.reshape(k, -1), brief)
    if form.kind == "value":
        barrier = xp.where(level_with & parted, hill, xp.inf)
        real = reportable & review.probed & parted & (hill < xp.inf)
        relief = xp.maximum(state.terrain.relief, xp.where(real, relief, 0).max())
        state = state._replace(terrain=state.terrain._replace(relief=relief))
    else:
        barrier = np.where(reportable & own.singular, 0.0, np.inf)
    gap = norm(brief.frame.way(state.pool.units[review.rival] - brief.frame.unit(own.point)))
    loose = state.tally.crowded & reportable & brief.low(barrier)
    loose &= gap < _LOOSE * (1 if form.kind == "value" else 3)
    loose &= (review.gap < xp.inf) & ((twin.barrier == 0) | (form.kind == "value"))
    known = judged & (review.same | (review.probed & ~parted) | loose)
    span = xp.where(known & ((level_with & ~parted) | loose), gap, 0)
    state = _enter(state, task, own, judged, _Finding(known, loose, barrier, span), brief)
    due = brief.frame.be.put(state.wave.ends.due, review.seats.rows, judged, 0 * own.due + NOTHING)
    return state.with_wave(ends=state.wave.ends._replace(due=due))


def _noted(
    entries: Entries, own: Ends, rival: Int[Array, " k"], finding: _Finding, brief: Brief
) -> Entries:
    """With what the ends have shown of their rivals."""
    frame, be, span = brief.frame, brief.frame.be, finding.span
    entries = entries._replace(extent=be.fold("max", entries.extent, rival, span))
    if brief.form.kind == "value":
        return entries._replace(barrier=be.fold("min", entries.barrier, rival, finding.barrier))
    # A point that is one with a solution from so near shows its error.
    offsets = abs(frame.way(entries.point[rival] - own.point, frame.width))
    near = (span > 0) & (span < APART)
    return entries._replace(error=be.fold("max", entries.error, rival, near[:, None] * offsets / 2))


def _upgrades(own: Ends, twin: Entries, review: Review, finding: _Finding, brief: Brief) -> Array:
    """The ends that take their twins' places: the best of those that are better."""
    level, value = brief.level, brief.form.ranked(own.settled, own.value)
    gains = (value < twin.value - 10 * level.precision) & (own.settled | (value > level.reported))
    if brief.form.kind == "roots":
        errors = [norm(each.error / brief.frame.width) for each in (own, twin)]
        gains |= own.settled & review.same & (errors[0] < 0.1 * errors[1])
    elif brief.form.kind == "value":
        # The precision is that of the box's scale, and hides what a far finer one has gained.
        finer = (own.error < 0.01 * twin.error).any(1)
        gains |= own.settled & finer & (value < twin.value - 16 * level.rounding)
    gains = finding.known & ~finding.loose & (gains | (own.settled & ~twin.settled))
    rivals = review.rival == review.rival[:, None]
    return gains & ~(hills.ahead(value, brief) & gains & rivals).any(1)


def _enter(
    state: State, task: Task, own: Ends, judged: Bool[Array, " k"], finding: _Finding, brief: Brief
) -> State:
    """Write the new ends, and those that are better than their twins."""
    frame, level, review, known = brief.frame, brief.level, state.wave.review, finding.known
    be, xp, rival = frame.be, frame.xp, review.rival
    state = _hit(state, rival, known & ~finding.loose, brief)
    value, starts = (
        brief.form.ranked(own.settled, own.value),
        take(state.wave.starts, review.seats.rows),
    )
    trail, improved, next_hop = inheritance(starts, frame.unit(own.point), value, brief)
    entries = _noted(state.pool.entries, own, rival, finding, brief)
    hops = be.put(entries.trail.hop, starts.parent, judged & (starts.hop > 0), next_hop)
    pool = state.pool._replace(entries=entries._replace(trail=entries.trail._replace(hop=hops)))
    twin = take(pool.entries, rival)

    # A full pool gives up a reported optimum only for a better one.
    new, reportable = judged & ~known, own.settled & (value <= level.reported)
    place = new.cumsum() - 1
    rows = pool.vacancies(len(rival), level.reported)[xp.maximum(place, 0)]
    full = new & pool.optima(level.reported)[rows]
    new &= (place < len(pool.lead)) & (~full | (own.settled & (value < pool.values[rows])))
    upgrades = _upgrades(own, twin, review, finding, brief) & ~(new & (rows == rival[:, None])).any(
        1
    )

    # An optimum that is only polished further keeps its history.
    better, now = ~twin.settled | (value < twin.value - level.tol), 0 * twin.hits + task.nfev
    polished = twin._replace(
        point=own.point, reading=own.value, value=value, settled=own.settled, error=own.error,
        slack=own.slack, found_at=xp.where(better | ~known, now, twin.found_at),
    )  # fmt: skip
    fresh = polished._replace(
        hits=0 * now + 1, barrier=finding.barrier, extent=0 * finding.span, trail=trail
    )
    if be.maybe(new | upgrades):
        written = be.choose(known, polished, fresh)
        pool = pool.write(frame, xp.where(known, rival, rows), new | upgrades, written)

    news, tally = reportable & (new | (upgrades & better)), state.tally
    tally = tally._replace(
        newest=xp.where(news.any(), task.nfev, tally.newest),
        repeats=tally.repeats * ~news.any(),
        adrift=tally.adrift * ~news.any(),
        crowded=tally.crowded | _crowded(pool, own, finding.span, brief),
        overflowed=tally.overflowed | (full & reportable).any(),
    )
    # Where glides reach the best optima directly, a better local one leads nowhere.
    worth = _IMPROVED * (1 - state.ledger.success[GLIDE]) ** 2
    finds = news.sum() + worth * (new & ~news & improved).sum()
    state = state.with_wave(finds=state.wave.finds + finds, reached=state.wave.reached + news.sum())
    return state._replace(pool=pool, tally=tally)


def _crowded(pool: Pool, own: Ends, span: Float[Array, " k"], brief: Brief) -> Bool[Array, ""]:
    """Whether many optima with low hills between them are really a curve or a surface.

    Straight probes leave a curved valley, so a ring shows as many optima. But its points come ever
    closer, until two with no hill between them are about as far apart as the next optimum is.
    """
    frame, entries, level = brief.frame, pool.entries, brief.level
    low = pool.optima(level.reported) & brief.low(entries.barrier)
    if brief.form.kind != "value":  # isolated solutions, singular or not, are hit again and again
        lone = (low & (entries.hits == 1)).sum()
        return (lone >= max(3 * CROWD, 0.8 * low.sum())) | (low & (entries.extent > _LOOSE)).any()
    widest = span.argmax()
    gaps = norm(frame.way(pool.units - frame.unit(own.point[widest])))
    return (low.sum() >= CROWD) & ((low & (gaps < 4 * span[widest])).sum() >= 2)
