"""Prospector: waves of local searches that start where the optima found so far point."""

from jaxtyping import Bool, Int

from mmjax.algorithms.prospector import legacy, planning, report, waves
from mmjax.algorithms.prospector import switching as relay
from mmjax.algorithms.prospector.brief import Brief
from mmjax.algorithms.prospector.form import Statement
from mmjax.algorithms.prospector.frame import Frame
from mmjax.algorithms.prospector.levels import Levels, levels
from mmjax.algorithms.prospector.moves import MOVES, share_of
from mmjax.algorithms.prospector.state import State
from mmjax.core.algorithm import Algorithm, Evidence, Population, Stage, Task
from mmjax.core.backends import Array, backend_of
from mmjax.core.box import Box
from mmjax.core.settings import choice, rate, size
from mmjax.niching.tolerance import CONTINUUM

_UNFINISHED = "The best point had not converged: a larger max_evals would refine it."
_CURVE = "Some solutions lie on a curve or a surface; one or a few stand for them."
_OVERFLOWED = "There are more optima than the pool holds: raise Prospector's capacity."


class Prospector(Algorithm):
    """The default solver. It keeps every local optimum, and searches among them.

    Settings:
        tol: the gap in value within which optima are equally good; None for a millionth of the way
            from the best value to a typical one, or of the hills between optima if that is less.
        local: whether to polish and report the local optima too.
        capacity: the most optima that are kept.
        survey, explore, repel, hop, shift, fit, cross, glide, sweep, mirror, decades: a factor on
            each move's share of the budget; 0 switches it off.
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

    def check(self) -> None:
        if all(isinstance(x, float) and x == 0 for x in (self.survey, self.explore, self.repel)):
            raise ValueError("Prospector: one of survey, explore and repel must stay on")

    def _statement(self) -> Statement:
        return Statement()

    def _terms(self, task: Task) -> planning.Terms:
        statement, frame = self._statement(), Frame.of(task.box)
        shares = [
            share_of(move, frame, statement.form) * getattr(self, move.name) for move in MOVES
        ]
        return planning.Terms(statement, frame.xp.asarray(shares, float), self.patience)

    def _levels(self, state: State) -> Levels:
        form, lowest = self._statement().form, state.record.values[0]
        return levels(state.terrain, state.best, lowest, form, self.tol, self.local)

    def _brief(self, state: State, task: Task, level: Levels | None = None) -> Brief:
        form, lowest = self._statement().form, state.record.values[0]
        level = level or self._levels(state)
        return Brief(Frame.of(task.box), form, level, state.terrain, state.pool, lowest, task.key)

    def _rules(self) -> waves.Rules:
        return waves.Rules(self._statement().form, self._terms, self._levels, self._brief)

    def init(self, task: Task) -> State:
        return waves.first_state(self._rules(), task, self.capacity)

    def generation(self) -> tuple[Stage, ...]:
        """A wave, or one more pass of it while some searches still need another bank."""
        rules = self._rules()
        return (
            waves.trials(rules),
            rules.interlude(relay.before_strategies),
            waves.strategies(rules),
            rules.interlude(relay.after_strategies, relay.before_glides),
            waves.glides(rules),
            *self._before_admission(rules),
            waves.gathering(rules),
            waves.admission(rules),
            waves.closing(rules),
        )

    def _before_admission(self, rules: waves.Rules) -> tuple[Stage, ...]:
        return ()

    def migrated(self, version: int, state: legacy.Arrays, box: Box) -> legacy.Arrays:
        """What a checkpoint of an earlier version holds of today's state."""
        roots = self._statement().form.kind == "roots"
        return legacy.migrated(version, state, Frame(box), self.tol, self.local, roots)

    def satisfied(self, state: State, task: Task) -> Bool[Array, ""] | bool:
        return self.patience is not None and state.tally.enough

    def solutions(self, state: State, task: Task) -> Population:
        return report.report(state, self._brief(state, task), self.local).solutions

    def found_at(self, state: State, task: Task) -> Int[Array, " n"]:
        return backend_of(state.best).xp.append(state.pool.entries.found_at, task.nfev)

    def evidence(self, state: State, task: Task) -> Evidence:
        xp, entries = backend_of(state.best).xp, state.pool.entries
        return Evidence(
            hits=xp.append(entries.hits, xp.int32(1)),
            saturated=report.saturated(state, self._brief(state, task), task.nfev),
            newest=state.tally.newest,
            adrift=state.tally.adrift / xp.maximum(state.tally.adrift + state.tally.repeats, 1),
            njev=state.njev,
            miss=state.miss if self._statement().form.constrained else state.record,
            ends=entries.reading,
            errors=xp.concatenate([entries.error, 0 * entries.error[:1]]),
            singular=xp.append(entries.barrier == 0, False),
            noise=state.terrain.noise.max() * state.terrain.random,
        )

    def remarks(self, state: State, task: Task) -> dict[str, Bool[Array, ""]]:
        solutions, flat = report.report(state, self._brief(state, task), self.local)
        unfinished = solutions.values[-1] < float("inf")
        curve = CONTINUUM if self._statement().form.kind == "value" else _CURVE
        return {curve: flat, _UNFINISHED: unfinished, _OVERFLOWED: state.tally.overflowed}
