"""Probes around each new root, where NumPy runs the search. `problems.cancellation` reads them.

A region in which the equations are only rounding is remembered, and no root in it is kept.
"""

import numpy as np

from mmjax.algorithms.prospector import constants as c
from mmjax.algorithms.prospector.job import Job
from mmjax.algorithms.prospector.state import Due, State
from mmjax.core.algorithm import Population
from mmjax.core.backends import Array
from mmjax.core.box import Box
from mmjax.core.shapes import Bool, Float, Int
from mmjax.local.noise import ROW
from mmjax.problems import cancellation


def _unexamined(state: State) -> Int[np.ndarray, " k"]:
    known = state.archive.known
    return np.flatnonzero(known.solved & (known.found_at > state.marks.examined))


def has_news(state: State) -> bool:
    due = len(state.wave.suspects) or len(_unexamined(state))
    return bool(due and state.wave.planning and not state.estimates.random)


def propose(state: State, job: Job) -> tuple[State, Array, Array]:
    """A glance at the new roots, and then ladders from each that looks rough. These probes stay off
    the record, as they are no search's."""
    return state, *(_ladders if len(state.wave.suspects) else _glance)(state, job.task.box)


def accept(state: State, batch: Population, job: Job) -> State:
    read = _after_ladders if len(state.wave.suspects) else _after_glance
    return read(state, job.outputs(batch), job)


def _rows(box: Box, points: np.ndarray, factors: np.ndarray) -> tuple[Array, Array]:
    """An axis that would leave the box stays. A row in which nothing moves is not wanted."""
    rows = cancellation.rows(points, factors)
    moves = ((rows >= box.low) & (rows <= box.high)).all(-2) & (points * factors != points)
    rows = np.where(moves[..., None, :], rows, points[..., None, :])
    return rows.reshape(-1, box.dim), moves.any(-1).repeat(ROW)


def _extremes(state: State) -> Int[np.ndarray, " k"]:
    """A saw lies towards zero or towards infinity, or leaves its roots few digits. So of a wave's
    new roots, only those that are extreme in these ways are looked at."""
    known, rows = state.archive.known, _unexamined(state)
    sizes = abs(known.point[rows])
    least, vaguest = np.where(sizes > 0, sizes, np.inf).argmin(0), _errors(state, rows).argmax()
    return rows[np.unique([*least, *sizes.argmax(0), vaguest])]


def _errors(state: State, rows: Int[np.ndarray, " k"]) -> Float[np.ndarray, " k"]:
    """As shares of the coordinates, and on the sharpest axis."""
    return (state.archive.known.error[rows] / abs(state.archive.known.point[rows])).min(1)


def _glance(state: State, box: Box) -> tuple[Array, Array]:
    points = state.archive.known.point[_extremes(state), None]
    return _rows(box, points, cancellation.GLANCE[:, None])


def _after_glance(state: State, outputs: Float[np.ndarray, "n m"], job: Job) -> State:
    known, rows = state.archive.known, _extremes(state)
    rough = cancellation.is_rough(outputs.reshape(len(rows), -1, ROW, job.problem.outputs))
    rough |= _errors(state, rows) > c.FEW_DIGITS
    marks = state.marks._replace(examined=known.found_at.max())
    return state._replace(marks=marks).with_wave(suspects=known.point[rows[rough]])


def _axes(point: Float[np.ndarray, " d"], box: Box) -> Int[np.ndarray, " k"]:
    """Those on which a saw is likeliest, as the point is nearest to zero in sides of the box."""
    shares = np.where(point == 0, np.inf, abs(point) / box.width)
    return shares.argsort()[: c.LADDER_AXES]


def _ladders(state: State, box: Box) -> tuple[Array, Array]:
    """For one suspect at a time, since its region may hold the others."""
    point = state.wave.suspects[0]
    moved = np.eye(box.dim, dtype=bool)[_axes(point, box), None, None]
    return _rows(box, point, np.where(moved, cancellation.LADDERS[..., None], 1))


def _after_ladders(state: State, outputs: Float[np.ndarray, "n m"], job: Job) -> State:
    box, point, others = job.task.box, state.wave.suspects[0], state.wave.suspects[1:]
    shape = -1, *cancellation.LADDERS.shape, ROW, job.problem.outputs
    reach = np.zeros((box.dim, 2))
    reach[_axes(point, box)] = cancellation.reach(outputs.reshape(shape))
    if reach.any():
        outwards, inwards = reach.T
        ends = np.c_[1 - outwards, 1 + outwards, 1 + inwards, 1 / (1 + inwards)] * point[:, None]
        margin = c.BESIDE_SAW * box.width * ~reach.any(1)
        region = np.c_[ends.min(1) - margin, ends.max(1) + margin]
        state = _without_known(
            state._replace(cancelling=np.r_[state.cancelling, region[None]]), job
        )
    return state.with_wave(suspects=others[~_cancels_at(state, others)])


def _cancels_at(state: State, points: Float[np.ndarray, "n d"]) -> Bool[np.ndarray, " n"]:
    """Exactly zero is no tooth of a saw. A function that has a value there has been given one."""
    low, high, points = state.cancelling[..., 0], state.cancelling[..., 1], points[:, None]
    return ((low <= points) & (points <= high)).all(2).any(1) & points.any((1, 2))


def _without_known(state: State, job: Job) -> State:
    """The roots that are left have other extremes, so they are new again."""
    known = state.archive.known
    solved = known.solved & ~_cancels_at(state, known.point)
    rank = np.where(solved == known.solved, known.rank, job.problem.rank(solved, known.value))
    marks = state.marks._replace(examined=0 * state.marks.examined)
    return state._replace(archive=state.archive.changed(solved=solved, rank=rank), marks=marks)


def without_cancelled_ends(state: State, job: Job) -> State:
    """The ends that lie in those regions are discarded."""
    if not len(state.cancelling):
        return state
    searches = state.wave.searches
    cancelled = _cancels_at(state, searches.ends.point) & (searches.due == Due.ADMISSION)
    return state.with_wave(
        searches=searches._replace(due=np.where(cancelled, Due.DISCARD, searches.due))
    )
