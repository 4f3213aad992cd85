"""Probes around the minima, where NumPy runs the search. `problems.surroundings` reads them."""

import numpy as np

from mmjax.algorithms.prospector.job import Job
from mmjax.algorithms.prospector.state import Due, State
from mmjax.core.algorithm import Population
from mmjax.core.backends import Array
from mmjax.core.shapes import Bool, Int
from mmjax.local.cmsa import PROMISING
from mmjax.niching.tolerance import SHARE
from mmjax.problems import surroundings


def _unexamined(state: State) -> Int[np.ndarray, " k"]:
    known = state.archive.known
    good = known.solved | (known.rank <= state.best + PROMISING * state.wave.scales.spread)
    return np.flatnonzero(good & (known.found_at > state.marks.examined))


def has_news(state: State) -> bool:
    return bool(state.wave.planning) and len(_unexamined(state)) > 0


def propose_ladders(state: State, job: Job) -> tuple[State, Array, Array]:
    box, known, rows = job.task.box, state.archive.known, _unexamined(state)
    points = known.point[rows]
    scale = np.minimum(np.maximum(abs(points), known.error[rows] / SHARE), box.width)
    probes = surroundings.ladders(box, points, scale).reshape(-1, box.dim)
    return state, probes, np.full(len(probes), not state.estimates.random)


def accept_ladders(state: State, batch: Population, job: Job) -> State:
    """A cusp is ranked by its tip. Its probes stay off the record, as they are no search's."""
    known, rows, wave, tally = state.archive.known, _unexamined(state), state.wave, state.tally
    value, around = known.value[rows], batch.values.reshape(len(rows), 2, -1)
    poles = surroundings.falls_without_limit(value, around, wave.scales.rounding)
    rank, tips = known.rank.copy(), surroundings.limit(value, around)
    # A better row within the ladder is the same cusp.
    reach = abs(batch.points.reshape(*around.shape, -1)[:, :, 1] - known.point[rows, None]).max(1)
    near = (abs(known.point[rows, None] - known.point) <= reach[:, None]).all(2)
    beaten = (near & (known.value < value[:, None])).any(1)
    cusps = (value - tips > 0.01 * wave.levels.tol) & ~beaten
    solved, twins = known.solved.copy(), (near[cusps] & (known.value > value[cusps, None])).any(0)
    rank[twins], rank[rows[cusps]], solved[rows[cusps]] = known.value[twins], tips[cusps], True
    if ((known.rank > wave.levels.reported) & (rank <= wave.levels.reported)).any():
        tally = tally._replace(newest=job.task.nfev, repeats=0 * tally.repeats, enough=np.False_)
    state = state._replace(
        archive=state.archive.changed(rank=rank, solved=solved & ~twins),
        best=min(state.best, rank[rows].min()),
        tally=tally._replace(unbounded=tally.unbounded | poles.any()),
        marks=state.marks._replace(examined=known.found_at.max()),
    )
    return job.refreshed(state)


def _claims(state: State) -> Bool[np.ndarray, " n"]:
    searches = state.wave.searches
    return (searches.due == Due.ADMISSION) & searches.ends.solved & (searches.joined < 0)


def propose_along_axes(state: State, job: Job) -> tuple[State, Array, Array]:
    """First a near point on each side; and then all the others, along the axes that are level."""
    points, level = state.wave.searches.ends.point[_claims(state)], state.wave.level
    if level.size:
        probes = surroundings.along_axes(job.task.box, points[level.any(1)])
        wanted = np.broadcast_to(level[level.any(1), :, None, None], probes.shape[:-1])
    else:
        wanted = np.ones(
            (probes := surroundings.along_axes(job.task.box, points, 1)).shape[:-1], bool
        )
    return state, probes.reshape(-1, job.task.box.dim), wanted.ravel()


def accept_along_axes(state: State, batch: Population, job: Job) -> State:
    """A level stretch with a way down is no local minimum."""
    box, searches, level = job.task.box, state.wave.searches, state.wave.level
    rows, feasible = np.flatnonzero(_claims(state)), job.problem.feasible(job.outputs(batch))
    if not level.size:
        values = batch.values.reshape(len(rows), box.dim, 2)
        moved = batch.points.reshape(*values.shape, -1) != searches.ends.point[rows, None, None]
        same = (values == searches.ends.value[rows, None, None]) & moved.any(3)
        level = same.any(2) | box.discrete
        return state.with_wave(level=level if level.any() else level[:0])
    rows, due = rows[level.any(1)], searches.due.copy()
    along = np.where(feasible, batch.values, np.inf).reshape(
        len(rows), box.dim, 2, surroundings.STRIDES
    )
    np.copyto(along[..., 0], searches.ends.value[rows, None, None], where=box.discrete[:, None])
    due[rows[surroundings.leads_downhill(box, searches.ends.value[rows], along)]] = Due.DISCARD
    return state.with_wave(searches=searches._replace(due=due), level=level[:0])
