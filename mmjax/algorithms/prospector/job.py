"""What every stage works from besides the state, and how it reads a batch."""

from typing import Any, NamedTuple

from mmjax.algorithms.prospector import constants as c
from mmjax.algorithms.prospector.moves.plan import Widths, trials_per_leader
from mmjax.algorithms.prospector.state import State
from mmjax.core.algorithm import Population, Task
from mmjax.core.backends import NUMPY, Array, backend_of
from mmjax.core.shapes import Float
from mmjax.local.cmsa import offspring
from mmjax.problems import Problem
from mmjax.problems.context import Context


def lowest(record: Population, batch: Population) -> Population:
    """The better of the record's one row and the batch's best."""
    top, be = batch.values.argmin(), backend_of(batch.values)
    if not be.maybe(better := batch.values[top] < record.values):
        return record
    return be.choose(better, Population(batch.points[top][None], batch.values[top][None]), record)


class Job(NamedTuple):
    task: Task
    settings: Any
    """The `Prospector`."""
    problem: Problem
    guesses: Float[Array, "g d"]
    workers: int
    """How many evaluations can be made at once."""

    @property
    def step_rows(self) -> int:
        """The evaluations of one step of a descent."""
        return 2 if self.problem.derivatives else self.task.box.dim + 1

    @property
    def widths(self) -> Widths:
        """The most rows of a wave's arrays."""
        box, banks = self.task.box, -(-self.workers // c.WORKERS_PER_BANK)
        each = trials_per_leader(box.dim)
        if box.backend is NUMPY:
            fit = c.NUMPY_NUMBERS // (box.dim * (box.dim + self.problem.outputs))
            descents = min(max(fit, 2), c.NUMPY_DESCENTS) * banks
            strategies = min(descents, c.NUMPY_STRATEGIES * banks)
            return Widths(descents, strategies, max(strategies * each, c.TRIALS))
        strategies = min(max(c.JAX_POINTS // offspring(box.dim), 1), c.JAX_STRATEGIES)
        descents = max(min(c.JAX_POINTS // (box.dim + 1), c.JAX_DESCENTS), strategies)
        return Widths(descents, strategies, strategies * each)

    def refreshed(self, state: State) -> State:
        """With the tolerances that follow from what is known. They stay while the solvers run."""
        known = state.estimates, state.best, state.record.values[0]
        levels, scales = self.problem.tolerances(*known, self.settings.tol, self.settings.local)
        return state.with_wave(levels=levels, scales=scales)

    def context(self, state: State) -> Context:
        """The archive learns of searches only at their ends, so they race the best point."""
        box, levels, low = self.task.box, state.wave.levels, state.record.values[0]
        cutoff = box.xp.minimum(levels.reported, low + levels.leeway)
        scales = state.wave.scales._replace(lowest=low, cutoff=cutoff)
        return Context(box, state.estimates, levels, scales)

    def outputs(self, batch: Population) -> Float[Array, "n m"]:
        readings = self.task.readings
        return batch.values[:, None] if readings is None else readings.outputs

    def read(self, state: State, batch: Population) -> tuple[State, Float[Array, " n"]]:
        """Keep the records. Gives the values with the penalties for any violations."""
        problem, outputs = self.problem, self.outputs(batch)
        if state.line:
            line = state.line.add(batch.points[:, 0], outputs[:, 0], state.estimates.noise[0])
            state = state._replace(line=line)
        if not problem.constraints:
            return state._replace(record=lowest(state.record, batch)), batch.values
        state = state._replace(
            record=lowest(state.record, batch.only(problem.feasible(outputs))),
            miss=lowest(state.miss, batch._replace(values=problem.violation(outputs))),
        )
        return state, problem.solver(self.task.box, state.wave.scales).value(outputs)
