"""The beginning of a wave: a move plans its starts, and may try some points first."""

from typing import Any

import numpy as np

from mmjax.algorithms.prospector import constants as c
from mmjax.algorithms.prospector import report, selection, signs
from mmjax.algorithms.prospector.archive import Archive
from mmjax.algorithms.prospector.job import Job
from mmjax.algorithms.prospector.moves import leaders, mirror, scan, scatter
from mmjax.algorithms.prospector.moves.plan import Plan, Scene, Widths, trials_per_leader
from mmjax.algorithms.prospector.state import Due, Searches, State
from mmjax.core.algorithm import Population
from mmjax.core.backends import NUMPY, Array
from mmjax.core.shapes import Int
from mmjax.local.starts import scale_at, stride
from mmjax.problems.solutions import Ends

_PLANS = {
    (c.SAMPLE,): scatter.sample,
    (c.GLIDE, c.EXPLORE, c.SWEEP, c.REPEL): scatter.anywhere,
    (c.DECADES,): scatter.decades,
    (c.SHIFT, c.FIT): leaders.from_leaders,
    (c.MIRROR,): mirror.images,
    (c.SCAN,): scan.lines,
}
"""The moves of a row share their code, which JAX compiles once."""
_AFTER_TRIALS = {
    (c.SHIFT,): leaders.to_best_shifts,
    (c.MIRROR,): mirror.from_good_images,
    (c.SCAN,): scan.from_the_best_dips,
}


def blank_plan(job: Job) -> Plan:
    box, most = job.task.box, job.widths
    return Plan.blank(box, box.backend.rows(1, most.descents), box.backend.rows(1, most.trials))


def _trials(state: State, job: Job) -> Int[Array, ""]:
    """The most that the wave's move may make."""
    xp, wave, each = job.task.box.xp, state.wave, trials_per_leader(job.task.box.dim)
    sample = xp.where(state.credit.cost.sum() > 0, c.TRIALS, each)
    sample = xp.minimum(sample, xp.maximum(c.SAMPLE_SHARE * job.task.max_evals, c.LEAST_SAMPLE))
    if xp is np and wave.move == c.SCAN:
        return wave.count * c.SCAN_TRIALS * job.task.box.dim
    return xp.where(wave.move == c.SHIFT, wave.count * each, sample).astype(xp.int32)


def _by_move(steps: dict[Any, Any], state: State, job: Job, *more: Any) -> Plan:
    be, wave, most, archive = job.task.box.backend, state.wave, job.widths, state.archive.used()
    rows = Widths(*map(be.rows, (wave.count, wave.count, _trials(state, job)), most))
    reported, plan = archive.known.up_to(wave.levels.reported), wave.plan
    seen = job.problem, job.context(state), archive, reported, rows, state.marks.onward
    scene = Scene(wave.move, *seen, job.task.key)
    for moves, step in steps.items():
        if c.SCAN in moves and be is not NUMPY:
            continue
        due = (wave.move >= moves[0]) & (wave.move <= moves[-1])
        plan = be.when(due, lambda plan: step(scene, plan, *more), plan)  # noqa: B023
    return plan


def propose(state: State, job: Job) -> tuple[State, Array, Array]:
    be, again = job.task.box.backend, state.wave.plan.again

    def begin(parts: tuple[Any, Any]) -> tuple[Any, Any]:
        turn = selection.turn(state, job)
        return turn.credit, turn.wave._replace(plan=blank_plan(job))

    credit, wave = be.when(~again, begin, (state.credit, state.wave))
    state = state._replace(credit=credit, wave=wave)
    plan = _by_move(_PLANS, state, job)
    tried = plan.tried & (be.xp.arange(len(plan.tried)) < _trials(state, job))
    archive = _worn(state.archive, plan, wave.move, ~again * wave.count, job)
    return state._replace(archive=archive).with_wave(plan=plan), plan.trials, tried


def _worn(archive: Archive, plan: Plan, move: Array, count: Array, job: Job) -> Archive:
    """A leader's turn counts once, however long it lasts and whatever comes of it."""
    be, starts, trail = job.task.box.backend, plan.starts, archive.trail
    led = be.xp.arange(len(starts.live)) < be.xp.minimum(count, job.widths.strategies)
    if not be.maybe(led := led & (starts.to_beat < np.inf)):
        return archive
    turns = led[:, None] & (np.array([c.SHIFT, c.FIT]) == move)
    wear = be.fold("add", trail.wear, starts.parent, turns)
    return archive._replace(trail=trail._replace(wear=wear))


def accept(state: State, batch: Population, job: Job) -> State:
    be, xp, wave, outputs = job.task.box.backend, job.task.box.xp, state.wave, job.outputs(batch)
    samples = wave.move == c.SAMPLE
    learnt = be.when(samples, lambda old: job.problem.learn(old, outputs), state.estimates)
    state, values = job.read(state._replace(estimates=learnt), batch)
    plan = _by_move(_AFTER_TRIALS, state, job, batch._replace(values=values))
    state = state.with_wave(plan=plan, planning=plan.again)
    state = _with_guesses(signs.aimed(state, job) if state.line else state, job)
    starts = state.wave.starts
    # Images are cheap, so all are followed up.
    live = starts.live & ((wave.move == c.MIRROR) | (xp.arange(len(starts.live)) < wave.count))
    solver = xp.where(xp.asarray(selection.DESCENDS)[wave.move], Due.DESCENT, Due.STRATEGY)
    ends = Ends.at(starts.point, starts.scale, job.problem.slacks)
    return state.with_wave(searches=Searches.of(ends, live * ~plan.again * solver))


def _with_guesses(state: State, job: Job) -> State:
    """A wave of `glide` first takes the user's guesses, and the best point if it is no optimum."""
    box, xp, wave, marks = job.task.box, job.task.box.xp, state.wave, state.marks
    if not box.backend.maybe(glides := wave.move == c.GLIDE):
        return state
    starts, row, lowest = wave.starts, xp.arange(len(wave.starts.live)), state.record.values[0]
    given = glides & (row < len(job.guesses) - marks.guessed)
    resumes = report.unconverged(state, job) & (lowest < marks.resumed - wave.levels.tol)
    resumes &= glides & ~given[0] & (state.archive.size > 0)
    points = state.record.points
    if len(job.guesses):
        guesses = xp.asarray(job.guesses)[xp.minimum(marks.guessed + row, len(job.guesses) - 1)]
        points = xp.where(given[:, None], box.confine(guesses), points)
    scale = xp.where(abs(points) < c.NEAR_ZERO * box.width, scale_at(box, points), box.width)
    own = starts._replace(
        point=points, scale=scale, sigma=c.GUESS_REACH, thorough=True, blind=False
    )
    marks = marks._replace(
        guessed=marks.guessed + given.sum(),
        resumed=xp.where(resumes, lowest, marks.resumed),
        onward=(marks.onward + glides * wave.count * stride(box.dim)) % 1,
    )
    starts = box.backend.choose(given | (resumes & (row == 0)), own, starts)
    return state._replace(marks=marks).with_wave(plan=wave.plan._replace(starts=starts))
