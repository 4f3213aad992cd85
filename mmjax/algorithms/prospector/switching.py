"""Which solver a search gets next.

A strategy that has paused gets a descent, and goes on if that does not finish its work. A promising
descent that stalls gets a strategy. The problem judges each descent's end, and may ask for another.
"""

import numpy as np

from mmjax.algorithms.prospector import constants as c
from mmjax.algorithms.prospector.job import Job
from mmjax.algorithms.prospector.moves.plan import Starts
from mmjax.algorithms.prospector.state import PAUSED, Descending, Due, Evolving, Searches, State
from mmjax.core.algorithm import Population
from mmjax.core.backends import NUMPY, Array, Subset, take
from mmjax.core.shapes import Bool, Int
from mmjax.local.cmsa import CMSAES
from mmjax.local.descent import POLISH, Descents
from mmjax.local.scales import Scales
from mmjax.local.solver import CONVERGED, MAX_STEPS, RUNNING, STALLED
from mmjax.niching.tolerance import APART, epsilon_of
from mmjax.problems.problem import Verdict


def new_strategies(searches: Searches, starts: Starts, scales: Scales, job: Job) -> Evolving:
    box, xp = job.task.box, job.task.box.xp
    due = Subset.of(searches.due == Due.STRATEGY, job.widths.strategies)
    ends, starts = due.take((searches.ends, starts))
    sigma = xp.where(ends.value < xp.inf, c.HANDED_SIGMA / box.diagonal, starts.sigma)
    options = due.used, ends.scale, sigma, starts.inertia, starts.repulsion > 0, starts.to_beat
    bank = CMSAES(box, scales).init(ends.point, *options)
    return Evolving(bank, due, bank.retries - 1, bank.value, bank.retries[0])


def new_descents(searches: Searches, starts: Starts, scales: Scales, job: Job) -> Descending:
    box, due = job.task.box, Subset.of(searches.due == Due.DESCENT)
    ends, evolved, starts = due.take((searches.ends, searches.evolved, starts))
    reach, careful = box.xp.where(ends.value < np.inf, POLISH, starts.sigma), ends.checks > 0
    thorough = (starts.thorough & ~evolved) | (careful & ~box.spanned_by(ends.scale))
    options = due.used, ends.scale, reach, ends.solved | careful, thorough
    bank = job.problem.solver(box, scales).init(ends.point, *options)
    return Descending(bank, due, bank.age - 1, bank.age[0])


def start_strategies(state: State, job: Job) -> State:
    """For the searches that are due one, unless the bank is in use."""
    wave = (state := job.refreshed(state)).wave
    busy = wave.searches.paused.any() | (wave.evolving.bank.status == RUNNING).any()
    evolving = job.task.box.backend.when(
        (wave.searches.due == Due.STRATEGY).any() & ~busy,
        lambda _: new_strategies(wave.searches, wave.starts, wave.scales, job),
        wave.evolving,
    )
    return state.with_wave(evolving=evolving)


def _after_strategies(state: State, job: Job) -> Searches:
    context, (bank, rows, joined, paused_at, _) = job.context(state), state.wave.evolving
    xp, own, paused = context.box.xp, rows.take(state.wave.searches), bank.status == PAUSED
    converged = bank.status == CONVERGED
    descends = converged & job.problem.doubts(bank.value, context)
    descends |= context.promising(bank.value) & job.problem.needs_descent
    goes = paused | (descends & (joined < 0) & (bank.value < xp.inf))
    due = xp.where(goes, Due.DESCENT, Due.ADMISSION)
    solved = converged & (descends | (not job.problem.needs_descent))
    ends = own.ends._replace(point=bank.point, value=bank.value, solved=solved, checks=0 * joined)
    due = xp.where(bank.status == RUNNING, Due.NOTHING, due)  # the budget is spent
    new = Searches(ends, due, joined, own.adrift, rows.used, paused, paused_at < APART)
    return rows.put(state.wave.searches, rows.used & (own.due == Due.STRATEGY), new)


def start_descents(state: State, job: Job) -> State:
    """Likewise, once the strategies have handed in their ends."""
    be, wave = job.task.box.backend, state.wave
    evolved = be.maybe(wave.searches.due == Due.STRATEGY)
    searches = _after_strategies(state, job) if evolved else wave.searches
    descending = be.when(
        (searches.due == Due.DESCENT).any() & ~(wave.descending.bank.status == RUNNING).any(),
        lambda _: new_descents(searches, wave.starts, job.context(state).scales, job),
        wave.descending,
    )
    descending = descending._replace(waited=0 * descending.waited)
    return state.with_wave(searches=searches, descending=descending)


def _ended(own: Descending) -> tuple[Descents, Subset, Int[Array, " k"]]:
    """The descents that have ended, their searches, and the rows that they have joined."""
    over = Subset.of(own.searches.used & (own.bank.status != RUNNING))
    bank, searches, joined = over.take(own[:3])
    return bank, searches._replace(used=over.used), joined


def propose_probes(state: State, job: Job) -> tuple[State, Array, Array]:
    bank, searches, _ = _ended(state.wave.descending)
    points, wanted = job.problem.probing(bank, job.context(state))
    wanted = (wanted & searches.used).repeat(job.problem.probes)
    return state, points.reshape(-1, job.task.box.dim), wanted


def judge(state: State, probes: Population | None, job: Job) -> State:
    """The descents that have ended hand in their ends."""
    be, problem, own = job.task.box.backend, job.problem, state.wave.descending
    running = own.bank.status == RUNNING
    if not be.maybe(own.searches.used & ~running):
        return state
    (bank, rows, joined), probed, scale = _ended(own), None, state.estimates.scale
    if probes is not None:
        state, probed = job.read(state, probes)[0], job.outputs(probes)
        probed = probed.reshape(len(joined), problem.probes, -1)
    # A sample from a plateau fits float32 by chance, as later outputs may show.
    seen = epsilon_of(bank.here.outputs[:, : problem.outputs - problem.constraints])
    scale = scale._replace(epsilon=be.xp.minimum(scale.epsilon, seen))
    state = state._replace(estimates=state.estimates._replace(scale=scale))
    before = rows.take(state.wave.searches)
    verdict = problem.judge(bank, before.ends, probed, job.context(state))
    after = _routed(before._replace(joined=joined), verdict, bank, state, job)
    own = own._replace(searches=own.searches._replace(used=own.searches.used & running))
    if be is NUMPY and running.any():
        own = Descending(*take(own[:3], running), own.waited)
    searches = rows.put(state.wave.searches, rows.used, after)
    return state._replace(estimates=verdict.estimates).with_wave(searches=searches, descending=own)


def _routed(own: Searches, verdict: Verdict, bank: Descents, state: State, job: Job) -> Searches:
    """With what is due for each next."""
    context, (ends, again, _), joined = job.context(state), verdict, own.joined >= 0
    xp, levels, best = context.box.xp, context.levels, context.scales.best
    rough = (bank.status == STALLED) & ~ends.solved & ~own.evolved
    rough &= context.promising(ends.value, bank.first_value)
    # A paused strategy's descent leaves no trace unless it reaches a reported optimum. Even then a
    # wide strategy goes on, as it may yet pass an optimum that only seems the best.
    rank = job.problem.rank(ends.solved, ends.value)
    rank = xp.where(joined, state.archive.known.rank[own.joined], rank)
    reached = (ends.solved | joined) & (rank <= levels.reported)
    finished = reached & ~again & ((abs(rank - best) <= levels.tol) | own.narrow)
    deep = ends.solved | own.evolved | (best == xp.inf)
    deep |= ends.value - best < c.DEEP * (bank.first_value - best)
    due = xp.where(own.paused & ~reached, Due.NOTHING, xp.where(deep, Due.ADMISSION, Due.DISCARD))
    due = xp.where(again, Due.DESCENT, xp.where(rough, Due.STRATEGY, due))
    return own._replace(
        ends=ends._replace(checks=ends.checks + again),
        due=xp.where(ends.value == xp.inf, Due.NOTHING, due),
        adrift=bank.status == MAX_STEPS,
        paused=own.paused & ~finished,
    )


def resumed(state: State, job: Job) -> State:
    """With the strategies going on whose descents did not finish their work."""
    xp, searches, own = job.task.box.xp, state.wave.searches, state.wave.evolving
    goes: Bool[Array, " n"] = searches.paused & (searches.due == Due.NOTHING)
    if not job.task.box.backend.maybe(goes):
        return state
    status = xp.where(own.searches.used & own.searches.take(goes), RUNNING, own.bank.status)
    due, paused = xp.where(goes, Due.STRATEGY, searches.due), searches.paused & ~goes
    own = own._replace(bank=own.bank._replace(status=status))
    return state.with_wave(searches=searches._replace(due=due, paused=paused), evolving=own)
