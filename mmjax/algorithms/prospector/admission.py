"""How the archive takes in the ends. Each round compares them with it, and enters some."""

import numpy as np

from mmjax.algorithms.prospector import constants as c
from mmjax.algorithms.prospector.archive import Trail
from mmjax.algorithms.prospector.job import Job
from mmjax.algorithms.prospector.state import Due, State
from mmjax.core.algorithm import Population
from mmjax.core.backends import Array, Subset, norm, take
from mmjax.core.shapes import Bool, Float, Int
from mmjax.niching.hill_valley import SHARES
from mmjax.niching.tolerance import APART
from mmjax.problems.solutions import Solutions, ahead


def _hit(
    state: State, rows: Int[Array, " k"], hitting: Bool[Array, " k"], blind: Array, job: Job
) -> State:
    """A second or third hit on an optimum is weaker evidence of the same kind as a first."""
    be, wave, known = job.task.box.backend, state.wave, state.archive.known
    if not be.maybe(hitting):
        return state
    hits = be.fold("add", known.hits, rows, hitting)
    again = hitting & known.up_to(wave.levels.reported)[rows]
    finds = (again / (known.hits[rows] + 1.0) / be.xp.maximum(hits[rows], 1)).sum()
    trail = state.archive.trail
    trail = trail._replace(chance=be.fold("add", trail.chance, rows, hitting & blind))
    state = state._replace(archive=state.archive.changed(hits=hits)._replace(trail=trail))
    return state.with_wave(finds=wave.finds + finds, reached=wave.reached + again.sum())


def count(state: State, job: Job) -> State:
    """Count the searches that have ended, and note the best. Those that joined are only hits."""
    xp, searches, tally = job.task.box.xp, state.wave.searches, state.tally
    ends, ended = searches.ends, searches.due >= Due.ADMISSION
    joined, adrift = ended & (searches.joined >= 0), ended & searches.adrift
    # An unsolved end below the best feasible point owes that to a violation.
    real = ended & ~joined & (ends.solved | (ends.value >= state.record.values[0]))
    best = xp.where(real, job.problem.rank(ends.solved, ends.value), xp.inf).min()
    repeats = tally.repeats + (ended & ~adrift).sum()
    tally = tally._replace(repeats=repeats, adrift=tally.adrift + adrift.sum())
    state = state._replace(best=xp.minimum(state.best, best), tally=tally)
    state = _hit(state, xp.maximum(searches.joined, 0), joined, state.wave.starts.blind, job)
    enters = (searches.due == Due.ADMISSION) & ~joined & (ends.value < xp.inf)
    due = xp.where(ended & ~enters, Due.NOTHING, searches.due)
    return job.refreshed(state.with_wave(searches=searches._replace(due=due)))


def waiting(state: State) -> Bool[Array, ""]:
    return (state.wave.searches.due == Due.ADMISSION).any()


def propose(state: State, job: Job) -> tuple[State, Array, Array]:
    """Each end's rival is the nearest row of its own class. Probes go between the two."""
    context, rows = job.context(state), Subset.of(state.wave.searches.due == Due.ADMISSION)
    box, xp, reported = context.box, context.box.xp, context.levels.reported
    ends, known = rows.take(state.wave.searches.ends), state.archive.known
    ceilings = xp.where(job.problem.rank(ends.solved, ends.value) <= reported, reported, xp.inf)
    among, zoom = known.solved | (known.rank > reported), box.width / ends.scale
    rival, found = state.archive.nearest(box, box.scaled(ends.point), among, ceilings, zoom)
    gap = xp.where(found, norm(box.between(ends.point, known.point[rival]) / ends.scale), xp.inf)
    if box.steps:  # points that differ on a discrete axis are always two
        gap = xp.where(box.alike(ends.point, known.point[rival]), gap, xp.inf)
    match = job.problem.match(ends, rows.used, rival, gap, known, context)
    way = box.between(ends.point, known.point[match.rival])
    probes = (ends.point[:, None] + np.array(SHARES)[:, None] * way[:, None]).reshape(-1, box.dim)
    probed = rows.used & match.doubted & ~match.waits
    return state.with_wave(match=match), probes, probed.repeat(len(SHARES))


def accept(state: State, batch: Population, job: Job) -> State:
    state, problem, wave = job.read(state, batch)[0], job.problem, state.wave
    context, rows = job.context(state), Subset.of(wave.searches.due == Due.ADMISSION)
    box, be, xp, levels = context.box, context.box.backend, context.box.xp, context.levels
    known, match, k = state.archive.known, wave.match, len(wave.match.gap)
    ends, rivals = rows.take(wave.searches.ends), take(known, match.rival)
    # Probes that the budget cut off prove nothing.
    probed = xp.reshape(job.task.evaluated, (k, -1))[:, -1]
    judged = rows.used & ~match.waits & (probed | ~match.doubted)
    between = job.outputs(batch).reshape(k, len(SHARES), -1)
    parted, hill = problem.parted(ends, rivals, match.gap, between, context)
    rank = problem.rank(ends.solved, ends.value)
    reportable = judged & ends.solved & (rank <= levels.reported)
    tested = reportable & match.doubted
    level = tested & (abs(rank - rivals.rank) <= levels.tol)
    hills = xp.where(level & parted, hill, xp.inf)
    barrier = xp.where(reportable & ends.singular, 0, hills)
    offsets = abs(box.between(ends.point, rivals.point))
    gap = norm(offsets / box.width)
    loose = state.tally.crowded & reportable & (match.gap < xp.inf)
    loose &= problem.on_continuum(barrier, rivals, gap, context)
    same = judged & (match.same | (match.doubted & ~parted)) & ~loose
    span = xp.where((level & ~parted) | loose, gap, 0)

    # What the ends have shown of their rivals, and of the landscape.
    near = (span > 0) & (span < APART)  # one solution from two points so near shows its error
    archive = state.archive.changed(
        extent=be.fold("max", known.extent, match.rival, span),
        barrier=be.fold("min", known.barrier, match.rival, hills),
        error=be.fold("max", known.error, match.rival, near[:, None] * offsets / 2),
    )
    least = c.LEAST_RELIEF * context.scales.spread * box.spanned_by(ends.scale)
    relief = xp.where(tested & parted & (hill < xp.inf), xp.maximum(hill, least), 0).max()
    estimates = state.estimates._replace(relief=xp.maximum(state.estimates.relief, relief))
    state = state._replace(archive=archive, estimates=estimates)
    state = _hit(state, match.rival, same, rows.take(wave.starts.blind), job)

    fresh = Solutions(
        ends.point, box.scaled(ends.point), ends.value, rank, ends.solved, ends.error, ends.slack,
        barrier, xp.zeros(k), xp.ones(k, xp.int32), xp.full(k, job.task.nfev, xp.int32),
    )  # fmt: skip
    better = same & problem.improves(ends, rivals, match.same, context)
    better &= ~(ahead(rank) & better & (match.rival == match.rival[:, None])).any(1)
    if be.maybe((new := judged & ~same & ~loose) | better):
        state = _entered(state, fresh, new, better, rows, job)
    crowded = problem.shows_continuum(state.archive.known, ends, span, context)
    due = rows.put(wave.searches.due, judged, xp.full(k, Due.NOTHING, xp.int32))
    state = state._replace(tally=state.tally._replace(crowded=state.tally.crowded | crowded))
    return state.with_wave(searches=wave.searches._replace(due=due))


def _entered(
    state: State, fresh: Solutions, new: Array, better: Array, searches: Subset, job: Job
) -> State:
    """With the `new` ends written, and those that are `better` copies of their rivals."""
    box, xp, wave, archive = job.task.box, job.task.box.xp, state.wave, state.archive
    levels, rival, starts = wave.levels, wave.match.rival, searches.take(wave.starts)
    # A full archive gives up a reported optimum only for a better one.
    place = new.cumsum() - 1
    rows = archive.vacancies(len(new), levels.reported)[xp.maximum(place, 0)]
    full = new & archive.known.up_to(levels.reported)[rows]
    beats = fresh.solved & (fresh.rank < archive.known.rank[rows])
    new &= (place < len(archive.lead)) & (~full | beats)
    better &= ~(new & (rows == rival[:, None])).any(1)

    # An optimum that is only polished further keeps its history.
    old, trail = take((archive.known, archive.trail), rival)
    news = new | (better & (~old.solved | (fresh.rank < old.rank - levels.tol)))
    polished = fresh._replace(barrier=old.barrier, extent=old.extent, hits=old.hits)
    polished = polished._replace(found_at=xp.where(news, fresh.found_at, old.found_at))
    led: Bool[Array, " k"] = starts.to_beat < xp.inf
    sigma: Float[Array, " k"] = xp.where(led, archive.trail.sigma[starts.parent], starts.sigma)
    begun = Trail(sigma, 0 * trail.wear, starts.blind.astype(xp.int32))
    written = box.backend.choose(better, (polished, trail), (fresh, begun))
    archive = archive.write(box, xp.where(better, rival, rows), new | better, *written)

    reportable, tally = fresh.up_to(levels.reported), state.tally
    news &= reportable
    tally = tally._replace(
        newest=xp.where(news.any(), job.task.nfev, tally.newest),
        repeats=tally.repeats * ~news.any(),
        adrift=tally.adrift * ~news.any(),
        overflowed=tally.overflowed | (full & reportable).any(),
    )
    # Where descents reach the best optima directly, a better local one leads nowhere.
    worth = c.IMPROVED * (1 - state.credit.success[c.GLIDE]) ** 2
    finds = (news + worth * (new & ~news & led & (fresh.rank < starts.to_beat))).sum()
    state = state.with_wave(finds=wave.finds + finds, reached=wave.reached + news.sum())
    return state._replace(archive=archive, tally=tally)
