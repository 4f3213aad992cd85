"""Prospector: waves of local searches that start where the optima found so far point."""

from collections.abc import Callable
from typing import Any, cast

from mmjax.algorithms.prospector import admission, legacy, report, searching, starting, switching
from mmjax.algorithms.prospector import constants as c
from mmjax.algorithms.prospector.archive import Archive
from mmjax.algorithms.prospector.job import Job
from mmjax.algorithms.prospector.selection import charged, first_credit
from mmjax.algorithms.prospector.state import Due, Marks, Searches, State, Tally, Wave
from mmjax.core.algorithm import Algorithm, Evidence, Population, Stage, Task
from mmjax.core.backends import Array
from mmjax.core.box import Box
from mmjax.core.remark import Remark
from mmjax.core.settings import choice, rate, size
from mmjax.core.shapes import Bool, Int
from mmjax.problems import Minima, Problem
from mmjax.problems.context import Estimates
from mmjax.problems.solutions import Ends, Match


class Prospector(Algorithm):
    """The default solver. It keeps every local optimum, and searches among them.

    Settings:
        tol: the gap in value within which optima are equally good; None for a millionth of the way
            from the best value to a typical one, or of the hills between optima if that is less.
        local: whether to polish and report the local optima too.
        capacity: the most optima that are kept.
        glide, explore, sweep, repel, decades, shift, fit, mirror, scan: a factor on each move's
            share of the budget; 0 switches it off.
        survey, hop, cross: of moves that proved needless. If `explore` and `repel` are both off,
            `survey` stands in for `explore`. Otherwise they do nothing.
        patience: stop once saturated, and past this multiple of the evaluations that the last new
            optimum took; None to spend the whole budget.
    """

    tol: float | None = rate(None)
    local: bool = choice(False, True)
    capacity: int = size(1024, least=8, most=100_000)
    survey: float = rate(1.0)
    explore: float = rate(1.0)
    repel: float = rate(1.0)
    hop: float = rate(1.0)
    shift: float = rate(1.0)
    fit: float = rate(1.0)
    cross: float = rate(1.0)
    glide: float = rate(1.0)
    sweep: float = rate(1.0)
    mirror: float = rate(1.0)
    decades: float = rate(1.0)
    patience: float | None = rate(None, least=1.0)
    scan: float = rate(1.0)
    # `HostProspector` can be told others:
    problem, guesses, workers = cast(Problem, Minima()), cast(Any, ()), 1

    def check(self) -> None:
        if all(isinstance(x, float) and x == 0 for x in (self.survey, self.explore, self.repel)):
            raise ValueError("Prospector: one of survey, explore and repel must stay on")

    def generation(self) -> tuple[Stage, ...]:
        """A wave, or one more pass of it while some searches still need another solver."""
        stage, interlude, problem = self._stage, self._interlude, self.problem
        descent = stage(searching.propose_step, searching.accept_step, searching.descending)
        unprobed = interlude(lambda state, job: switching.judge(state, None, job))
        return (
            stage(starting.propose, starting.accept, lambda state: state.wave.planning),
            interlude(switching.start_strategies),
            stage(searching.propose_generation, searching.accept_generation, searching.evolving),
            interlude(switching.start_descents),
            descent._replace(sloped=problem.derivatives),
            stage(switching.propose_probes, switching.judge, 1) if problem.probes else unprobed,
            *self._scrutiny(),
            interlude(admission.count),
            stage(admission.propose, admission.accept, admission.waiting),
            interlude(_closed),
        )

    def _scrutiny(self) -> tuple[Stage, ...]:
        """Further stages, before the ends are counted."""
        return ()

    def factors(self) -> list[Any]:
        """On the share of each of `constants.MOVES`."""
        factors = [getattr(self, move.name, 0.0) for move in c.MOVES]
        factors[c.EXPLORE] = self.explore + self.survey * (self.explore + self.repel == 0)
        return factors

    def _job(self, task: Task) -> Job:
        return Job(task, self, self.problem, self.guesses, self.workers)

    def _stage(self, propose: Callable[..., Any], accept: Callable[..., Any], repeat: Any) -> Stage:
        return Stage(
            lambda state, task: propose(state, self._job(task)),
            lambda state, batch, task: accept(state, batch, self._job(task)),
            repeat,
            sparse=True,
        )

    def _interlude(self, change: Callable[[State, Job], State]) -> Stage:
        return Stage.interlude(lambda state, task: change(state, self._job(task)))

    def init(self, task: Task) -> State:
        job, box, xp, problem = self._job(task), task.box, task.box.xp, self.problem
        zero, inf, no = xp.asarray(0, xp.int32), xp.asarray(xp.inf, float), xp.asarray(False)
        none = Population(box.low[None], inf[None])
        estimates = Estimates.unknown(problem.outputs, xp)
        levels, scales = problem.tolerances(estimates, inf, inf, self.tol, self.local)
        plan = starting.blank_plan(job)
        ends = Ends.at(plan.starts.point, plan.starts.scale, problem.slacks)
        idle = Searches.of(ends, ends.checks + Due.NOTHING), plan.starts, scales, job
        wave = Wave(
            levels, scales, ~no, zero, zero, zero, zero, xp.zeros(()), plan, idle[0],
            switching.new_strategies(*idle), switching.new_descents(*idle),
            Match(ends.checks, ends.value, ends.solved, ends.solved, ends.solved),
        )  # fmt: skip
        return State(
            Archive.empty(self.capacity, box, problem.slacks), inf, none, none, estimates,
            first_credit(job), Tally(zero, zero, zero, no, no, no, no),
            Marks(zero, inf, box.backend.uniform(task.key, box.dim), no, zero), (), zero, wave,
        )  # fmt: skip

    def migrated(self, version: int, state: legacy.Arrays, box: Box) -> legacy.Arrays:
        """What a checkpoint of an earlier version holds of today's state."""
        return legacy.migrated(version, state, box, self.tol, self.local, self.problem)

    def satisfied(self, state: State, task: Task) -> Bool[Array, ""] | bool:
        return self.patience is not None and state.tally.enough

    def _seen(self, state: State, task: Task) -> tuple[State, Job]:
        return self._job(task).refreshed(state), self._job(task)

    def solutions(self, state: State, task: Task) -> Population:
        return report.solutions(*self._seen(state, task))[0]

    def found_at(self, state: State, task: Task) -> Int[Array, " n"]:
        return task.box.xp.append(state.archive.known.found_at, task.nfev)

    def evidence(self, state: State, task: Task) -> Evidence:
        xp, known, tally = task.box.xp, state.archive.known, state.tally
        return Evidence(
            hits=xp.append(known.hits, xp.int32(1)),
            saturated=report.saturated(*self._seen(state, task)),
            newest=tally.newest,
            adrift=tally.adrift / xp.maximum(tally.adrift + tally.repeats, 1),
            njev=state.njev,
            miss=state.miss if self.problem.constraints else state.record,
            ends=known.value,
            errors=xp.concatenate([known.error, 0 * known.error[:1]]),
            singular=xp.append(known.barrier == 0, False),
            noise=state.estimates.noise.max() * state.estimates.random,
            places=known.point,
        )

    def remarks(self, state: State, task: Task) -> dict[str, Bool[Array, ""]]:
        solutions, flat = report.solutions(*self._seen(state, task))
        return {
            Remark.CONTINUUM: flat,
            Remark.UNCONVERGED: solutions.values[-1] < float("inf"),
            Remark.UNBOUNDED: state.tally.unbounded,
            Remark.OVERFLOWED: state.tally.overflowed,
            Remark.CANCELS: task.box.xp.asarray(len(state.cancelling) > 0),
        }


def _closed(state: State, job: Job) -> State:
    """Paused strategies go on. If no search is left, the wave is charged for and ends."""
    state, be = switching.resumed(state, job), job.task.box.backend
    if not be.maybe(over := (state.wave.searches.due == Due.NOTHING).all()):
        return state
    credit, tally = be.choose(over, charged(state, job), state.credit), state.tally
    if job.settings.patience is not None:
        tally = tally._replace(enough=over & report.impatient(job.refreshed(state), job))
    return state._replace(credit=credit, tally=tally).with_wave(planning=over)
