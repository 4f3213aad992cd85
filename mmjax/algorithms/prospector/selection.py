"""Operator selection: which move gets the next wave, how large that is, and what it has cost."""

from typing import Any

import numpy as np

from mmjax.algorithms.prospector import constants as c
from mmjax.algorithms.prospector.credit import Credit
from mmjax.algorithms.prospector.job import Job
from mmjax.algorithms.prospector.moves.leaders import candidates
from mmjax.algorithms.prospector.state import State
from mmjax.core.algorithm import Task
from mmjax.core.backends import NUMPY, Array
from mmjax.core.shapes import Float
from mmjax.local.cmsa import offspring

DESCENDS = np.array([move.descends for move in c.MOVES])
_INDEX = np.arange(len(c.MOVES), dtype=np.int32)


def _schedule(job: Job) -> c.Schedule:
    return c.SECOND_ORDER if job.problem.descent.second_order else c.FIRST_ORDER


def _shares(job: Job) -> Float[Array, " moves"]:
    """For this box and solver, times the settings."""
    box, schedule = job.task.box, _schedule(job)
    shares: list[Any] = [move.share for move in c.MOVES]
    signed = (box.decades & ((box.low >= 0) | (box.high <= 0))).any()
    decades = box.xp.maximum(shares[c.DECADES] * c.ONE_SIGN ** (1.0 * signed), schedule.decades)
    shares[c.GLIDE] *= schedule.glide
    shares[c.DECADES] = decades * box.decades.any()
    shares[c.SCAN] *= (box.backend is NUMPY and box.dim > 1) * (c.MIXED if box.steps else 1)
    shares[c.REPEL] = max(shares[c.REPEL], c.REPEL_SHARE_PER_AXIS * min(box.dim, c.REPEL_AXES))
    return box.xp.asarray(shares, float) * box.xp.asarray(job.settings.factors(), float)


def first_credit(job: Job) -> Credit:
    """Descents are quickest where they work at all, so the strategies start in debt."""
    box, schedule, shares = job.task.box, _schedule(job), _shares(job)
    xp, rows = box.xp, np.where(DESCENDS, job.step_rows * schedule.price, box.dim)
    price = xp.asarray([move.price for move in c.MOVES] * rows, float)
    head = schedule.head_start * job.step_rows / xp.maximum(shares[c.GLIDE], c.MOVES[c.GLIDE].share)
    head = head * shares * (shares[c.GLIDE] > 0)
    debt = xp.where(DESCENDS, c.FIRST_DEBT * price * (_INDEX != c.GLIDE), head)
    return Credit(debt, 0 * shares, 0 * shares, price, 0 * shares)


def _horizon(task: Task) -> Float[Array, ""]:
    so_far = c.HORIZON_PER_AXIS * task.box.dim + c.HORIZON_PER_SPENT * task.nfev
    return task.box.xp.minimum(so_far, task.max_evals)


def _wave_size(state: State, job: Job) -> Float[Array, ""]:
    """In evaluations. Searches side by side learn nothing from each other, so runs start narrow."""
    task, schedule, patience = job.task, _schedule(job), job.settings.patience
    xp, horizon = task.box.xp, _horizon(task)
    spent, newest = 1.0 * task.nfev, 1.0 * state.tally.newest
    first = xp.minimum(
        min(schedule.first_wave * job.step_rows, c.FIRST_EVALS), c.FIRST_WAVE * task.max_evals
    )
    quiet = c.QUIET_WAVE * xp.minimum(spent - newest, horizon)
    size = xp.maximum(xp.minimum(xp.maximum(c.WAVE * horizon, quiet), spent), first)
    if task.box.backend is NUMPY and job.step_rows <= c.EASY_ROWS:
        known = state.tally.repeats > c.EASY_REPEATS * state.archive.known.solved.sum()
        easy = known and state.credit.success[c.GLIDE] > c.EASY_SUCCESS
        size = max(size, easy * schedule.easy * (spent - newest))
    if patience is not None:  # what it will spend anyway may go in few waves, but no more than that
        due = xp.minimum(c.PATIENT_WAVE * (patience * newest - spent), xp.maximum(size, spent))
        size = xp.maximum(due, xp.maximum(first, c.PATIENT_GROWTH * spent))
    return xp.minimum(size, c.LAST_WAVE * (task.max_evals - spent))


def turn(state: State, job: Job) -> State:
    """With the next wave's move, and its number of starts."""
    box, xp, levels, credit = job.task.box, job.task.box.xp, state.wave.levels, state.credit
    possible = ((_INDEX != c.SHIFT) & (_INDEX != c.FIT)) | candidates(state.archive, levels).any()
    possible &= (_INDEX != c.MIRROR) | (state.archive.known.up_to(levels.reported).sum() > 1)
    possible &= (_INDEX != c.SCAN) | (state.archive.size > 0)
    # Where most descents reach an optimum of the best value, there are no funnels to walk down.
    boost = 1 + c.SMOOTH * credit.success**2 * (_INDEX == c.GLIDE)
    if not job.problem.needs_descent:
        tried = credit.cost[c.GLIDE] > c.TRIED * _horizon(job.task)
        rugged = tried & (credit.success[c.GLIDE] < c.FUTILE) & (credit.finds[c.GLIDE] < 1)
        boost = boost * xp.where(
            rugged & ((_INDEX == c.GLIDE) | (_INDEX == c.DECADES)), c.RUGGED, 1
        )
    weights = credit.weights(_shares(job) * possible * boost, _horizon(job.task))
    paid, move = credit.turn(weights)
    # First a sample shows the scale. Then come the user's guesses.
    scaled = state.estimates.scale.typical < xp.inf
    unstarted = len(job.guesses) - state.marks.guessed
    guessing = (unstarted > 0) & (credit.cost.sum() > 0)
    move = xp.where(guessing, c.GLIDE, xp.where(scaled, move, c.SAMPLE))
    part = xp.where(guessing, 1, xp.minimum(_schedule(job).weak * weights[move] / weights.max(), 1))
    count = xp.round(part * _wave_size(state, job) / credit.price[move])
    rows = xp.where(xp.asarray(DESCENDS)[move], box.dim + 1, offspring(box.dim))
    count = xp.maximum(count, xp.maximum(c.BUSY * (job.workers - 1) / rows, unstarted).clip(1))
    count = xp.minimum(count, job.widths.descents).astype(xp.int32) * (move != c.SAMPLE)
    return state._replace(credit=box.backend.choose(scaled & ~guessing, paid, credit)).with_wave(
        move=move, count=count, began=job.task.nfev, reached=0 * count, finds=xp.zeros(())
    )


def charged(state: State, job: Job) -> Credit:
    """With the move charged for its wave."""
    task, wave, most, horizon = job.task, state.wave, job.widths, _horizon(job.task)
    xp, mine = task.box.xp, wave.move == _INDEX
    count = xp.minimum(wave.count, np.where(DESCENDS, most.descents, most.strategies))
    least = xp.minimum(c.LEAST_CHARGE * horizon, c.LEAST_CHARGE_OF_SPENT * task.nfev)
    spent = xp.maximum(task.nfev - wave.began, least + 1)
    credit = state.credit.charged(mine, spent, count, wave.reached, wave.finds, horizon)
    idle = c.IDLE_CHARGE * credit.success[c.GLIDE] ** 2 * (task.nfev - state.tally.newest)
    return credit._replace(debt=credit.debt + mine * xp.maximum(idle - spent, 0))
