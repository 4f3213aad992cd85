"""Which of the archive's rows are reported, and whether the list seems complete."""

from typing import Any

import numpy as np

from mmjax.algorithms.prospector import constants as c
from mmjax.algorithms.prospector.job import Job
from mmjax.algorithms.prospector.state import State
from mmjax.core.algorithm import Population
from mmjax.core.backends import Array, backend_of, each
from mmjax.core.shapes import Bool, Int
from mmjax.niching.tolerance import FLAT, thin_continua


def unconverged(state: State, job: Job) -> Bool[Array, ""]:
    """Whether the best point could be reported, and is better than every optimum."""
    xp, known, levels = job.task.box.xp, state.archive.known, state.wave.levels
    rank = job.problem.rank(np.zeros(1, bool), state.record.values)[0]
    best = xp.where(known.solved, known.rank, xp.inf).min()
    return (rank <= levels.reported) & (rank < best - levels.tol)


def _loose(state: State) -> Bool[Array, " n"]:
    """The rows that may be points of a continuum."""
    return state.tally.crowded & (state.archive.known.barrier <= state.wave.levels.low_hill)


def solutions(state: State, job: Job) -> tuple[Population, Bool[Array, ""]]:
    """The archive's rows, and last the best point if it had not converged; and whether some
    stand for a continuum."""
    xp, known = job.task.box.xp, state.archive.known
    loose, ahead = _loose(state), unconverged(state, job)
    optima = job.problem.reported(known, job.context(state)) & (job.settings.local | ~ahead)
    kept = thin_continua(Population(known.scaled, known.rank).only(optima), loose)
    found = Population(known.point, known.value).only(kept), state.record.only(ahead)
    flat = (optima & (loose | (known.extent > FLAT))).any()
    return each(lambda a, b: xp.concatenate([a, b]), *found), flat


def _lasted(state: State, job: Job, multiple: Any) -> Bool[Array, ""]:
    """Whether the run has taken that multiple of the evaluations of its last new optimum."""
    wariness = job.task.box.xp.where(state.estimates.winding > c.WINDING, c.WARINESS, 1)
    return job.task.nfev >= wariness * multiple * state.tally.newest


def is_sampled_well(hits: Int[Array, " n"], reported: Bool[Array, " n"]) -> Bool[Array, ""]:
    """From the `hits` of all ends, good or bad, by blind starts.

    The share of those that were hit once is the chance that the next search ends somewhere new
    (Good and Turing).
    """
    xp, own, total = backend_of(hits).xp, reported * hits, hits.sum()
    rarest = xp.where(reported, hits, total).min()
    even = (own.sum() == total) & (c.EVEN * rarest >= own.max())
    basins = (hits > 0).sum()
    often = rarest >= xp.minimum(c.HITS_PER_BASIN * basins, c.SURE_HITS)
    often &= total >= xp.minimum(c.STARTS_PER_BASIN * basins, c.SURE_STARTS)
    return even | (
        often & (((hits == 1).sum() <= c.UNSEEN * total) | (own.sum() >= c.DOMINANT * total))
    )


def saturated(state: State, job: Job) -> Bool[Array, ""]:
    xp, tally, known = job.task.box.xp, state.tally, state.archive.known
    hits = xp.where(known.up_to(state.wave.levels.reported), known.hits + _loose(state), 0)
    sure = ~(hits == 1).any() & (hits.sum() >= min(c.REPEATS))
    quiet = _lasted(state, job, xp.where(sure, *c.QUIET))
    quiet &= tally.repeats >= xp.where(sure, *c.REPEATS)
    doubt = tally.overflowed | (tally.adrift > c.ADRIFT * tally.repeats) | unconverged(state, job)
    reported = known.up_to(state.wave.levels.reported)
    chance = state.archive.trail.chance + c.SURE_HITS * (reported & _loose(state))
    return quiet & ~doubt & is_sampled_well(chance, reported)


def impatient(state: State, job: Job) -> Bool[Array, ""]:
    waited = _lasted(state, job, job.settings.patience) & (state.tally.newest > 0)
    return waited & (state.tally.repeats >= max(c.REPEATS)) & saturated(state, job)
