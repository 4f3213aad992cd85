"""In one unknown, the changes of sign that no root explains are bisected between waves."""

from typing import Any, NamedTuple

import numpy as np

from mmjax.algorithms.prospector import constants as c
from mmjax.algorithms.prospector.job import Job
from mmjax.algorithms.prospector.moves.plan import Plan
from mmjax.algorithms.prospector.state import Due, Searches, State
from mmjax.core.algorithm import Population
from mmjax.core.backends import Array, take
from mmjax.core.shapes import Float
from mmjax.local.bisection import Bisection
from mmjax.local.descent import POLISH
from mmjax.local.solver import RUNNING
from mmjax.local.starts import scale_at


class Line(NamedTuple):
    """What all evaluations have shown: the first and last point of each stretch of one sign."""

    points: Float[np.ndarray, " k"]
    values: Float[np.ndarray, " k"]
    followed: Float[np.ndarray, " j"]
    """Where bisections have ended."""

    def add(
        self, points: Float[np.ndarray, " n"], values: Float[np.ndarray, " n"], noise: float
    ) -> "Line":
        signed = np.isfinite(values) & (abs(values) > c.CLEAR_SIGN * noise)
        points = np.append(self.points, points[signed])
        values = np.append(self.values, values[signed])
        order = points.argsort()
        changes = np.diff(np.sign(values[order]), prepend=0, append=0) != 0
        order = order[changes[:-1] | changes[1:]]
        return self._replace(points=points[order], values=values[order])

    def unexplained(
        self, low: Float[np.ndarray, " r"], high: Float[np.ndarray, " r"]
    ) -> tuple[Float[np.ndarray, "n 2"], Float[np.ndarray, "n 2"]]:
        """The changes of sign in which no bisection has ended, and no known root may lie."""
        at = np.flatnonzero(np.diff(np.sign(self.values)))[:, None] + np.arange(2)
        low, high = (np.sort(np.append(ends, self.followed)) for ends in (low, high))
        left, right = self.points[at].T
        at = at[low.searchsorted(right, "right") == high.searchsorted(left, "left")]
        return self.points[at], self.values[at]


def _solver(state: State, job: Job) -> Bisection:
    return Bisection(job.task.box, state.wave.scales)


def watched(state: State, job: Job) -> State:
    """A first state that keeps a line."""
    none = _solver(state, job).init(*np.zeros((2, 0, 2)))
    return state._replace(line=Line(*np.zeros((3, 0)))).with_wave(brackets=none)


def _unexplained(state: State) -> Any:
    """The ends of each change of sign, and the values there."""
    known, (low, high) = state.archive.known, state.cancelling[:, 0].T
    points, errors = known.point[known.solved, 0], c.RESOLVED * known.error[known.solved, 0]
    return state.line.unexplained(np.r_[points - errors, low], np.r_[points + errors, high])


def aimed(state: State, job: Job) -> State:
    """Up to half of a wave's descents start in the changes of sign, as they cost less than
    bisection does."""
    wave, box = state.wave, job.task.box
    if wave.move not in (c.GLIDE, c.DECADES) or not state.archive.size:
        return state
    middles = _unexplained(state)[0].mean(1, keepdims=True)
    middles = np.random.default_rng(job.task.key).permutation(middles)[: wave.count // 2]
    point, blind = wave.starts.point.copy(), wave.starts.blind.copy()
    point[: len(middles)], blind[: len(middles)] = middles, False
    scale = wave.starts.scale.copy()
    scale[: len(middles)] = scale_at(box, middles) if wave.move == c.DECADES else box.width
    return state.with_wave(plan=wave.plan.changed(box, point=point, blind=blind, scale=scale))


def begin(state: State, job: Job) -> State:
    task = job.task
    due = task.nfev >= c.BISECTS_AFTER * state.tally.newest
    descended = state.credit.cost[c.GLIDE] > 0 and due
    if not (state.line and state.wave.planning and descended):
        return state
    most = min(c.BRACKETS, (task.max_evals - task.nfev + c.BRACKET_PRICE) // (2 * c.BRACKET_PRICE))
    changes = take(_unexplained(state), np.s_[:most])
    tally = state.tally._replace(enough=state.tally.enough & (not len(changes[0])))
    return state._replace(tally=tally).with_wave(brackets=_solver(state, job).init(*changes))


def going(state: State) -> bool:
    return bool(state.line) and (state.wave.brackets.status == RUNNING).any()


def propose(state: State, job: Job) -> tuple[State, Array, Array]:
    return state, *_solver(state, job).propose(state.wave.brackets)[1:]


def accept(state: State, batch: Population, job: Job) -> State:
    # Its own points stay off the line, or the noise beside a root would never be done with.
    read, box = job.read(state._replace(line=()), batch)[0], job.task.box
    bank = _solver(state, job).accept(state.wave.brackets, batch.points, job.outputs(batch))
    state = read._replace(line=state.line).with_wave(brackets=bank)
    if going(state) or job.task.nfev == job.task.max_evals:
        return state
    # The brackets become the ends of a wave.
    problem: Any = job.problem
    ends, again, _ = problem.judge_brackets(bank, job.context(state))
    line = state.line.add(bank.ends.ravel(), bank.values.ravel(), state.estimates.noise[0])
    state = state._replace(line=line._replace(followed=np.append(line.followed, bank.point)))
    plan = Plan.blank(box, len(again), 1).changed(box, sigma=POLISH, thorough=True)
    due = np.select([ends.solved, again], [Due.ADMISSION, Due.DESCENT], Due.NOTHING)
    state = state.with_wave(plan=plan, searches=Searches.of(ends, due), planning=np.False_)
    return state.with_wave(began=job.task.nfev, count=0 * job.task.nfev, finds=np.zeros(()))
