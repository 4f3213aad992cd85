"""A wave's steps as stages, for any driver to run."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mmjax.algorithms.prospector import planning, report
from mmjax.algorithms.prospector import switching as relay
from mmjax.algorithms.prospector.admission import rounds
from mmjax.algorithms.prospector.archive import Pool
from mmjax.algorithms.prospector.brief import Brief
from mmjax.algorithms.prospector.form import Form
from mmjax.algorithms.prospector.frame import Frame
from mmjax.algorithms.prospector.levels import Levels, Terrain
from mmjax.algorithms.prospector.moves.move import Plan
from mmjax.algorithms.prospector.state import ADMISSION, NOTHING, Marks, Review, State, Tally, Wave
from mmjax.core.algorithm import Population, Readings, Stage, Task
from mmjax.core.backends import NUMPY, Array, backend_of
from mmjax.local import cmsa as strategy
from mmjax.local import descent as glide
from mmjax.local.sqp import record_spots
from mmjax.niching.tolerance import APART

_THINNED = 3  # rows for each that is live, at which NumPy gains by dropping the others
_LONGEST_WAIT = 12  # steps, after which ends are admitted, so that the other glides learn of them


class Rules(NamedTuple):
    """What the stages need of the algorithm's settings."""

    form: Form
    terms: Callable[[Task], planning.Terms]
    levels: Callable[[State], Levels]
    briefing: Callable[..., Brief]

    def brief(self, state: State, task: Task) -> Brief:
        """The levels change only between a wave's steps."""
        return self.briefing(state, task, state.wave.level)

    def refreshed(self, state: State) -> State:
        return state.with_wave(level=self.levels(state))

    def interlude(self, *changes: Callable[[State, Brief], State]) -> Stage:
        def change(state: State, task: Task) -> State:
            for each in changes:
                state = each(state, self.brief(state, task))
            return state

        return Stage.interlude(change)


def first_state(rules: Rules, task: Task, capacity: int) -> State:
    frame, form = Frame(task.box), rules.form
    xp, zero = frame.xp, frame.xp.asarray(0, frame.xp.int32)
    inf, none = xp.asarray(xp.inf, float), Population(frame.low[None], xp.full(1, xp.inf, float))
    state = State(
        pool=Pool.empty(capacity, frame, form),
        best=inf,
        record=none,
        miss=none,
        terrain=Terrain.unknown(form, xp),
        ledger=planning.first_ledger(frame, form, rules.terms(task).shares),
        tally=Tally(zero, zero, zero, zero > 0, zero > 0, xp.zeros(()), zero > 0),
        marks=Marks(zero, inf, frame.be.uniform(task.key, frame.dim), zero > 0),
        line=(),
        njev=zero,
        wave=None,  # type: ignore[arg-type]
    )
    return state._replace(wave=no_wave(rules.briefing(state, task)))


def no_wave(brief: Brief) -> Wave:
    frame, xp, zero = brief.frame, brief.frame.xp, brief.frame.xp.asarray(0, brief.frame.xp.int32)
    most = planning.most_rows(frame, brief.form)
    plan = Plan.blank(frame, frame.be.rows(1, most.glides), frame.be.rows(1, most.trials))
    ends = relay.first_ends(plan.starts, zero > 0, brief)
    banks = (
        *relay.seat_strategies(ends, plan.starts, brief),
        *relay.seat_glides(ends, plan.starts, brief),
    )
    review = Review(banks[-1], ends.due, ends.value, ends.settled, ends.settled, ends.settled)
    return Wave(
        brief.level,
        zero == 0,
        zero,
        zero,
        zero,
        zero,
        xp.zeros(()),
        plan,
        ends,
        *banks,
        zero,
        review,
        (),
    )


def _lowest(record: Population, batch: Population) -> Population:
    top, be = batch.values.argmin(), backend_of(batch.values)
    better = batch.values[top] < record.values
    return (
        be.choose(better, Population(batch.points[top][None], batch.values[top][None]), record)
        if be.maybe(better)
        else record
    )


def outputs_of(batch: Population, task: Task) -> Array:
    """+inf where a row has no value."""
    if task.readings is None:
        return batch.values[:, None]
    return np.where(batch.values[:, None] < np.inf, task.readings.outputs, np.inf)


def read(
    state: State, batch: Population, task: Task, form: Form
) -> tuple[State, Population, Array]:
    """Keep the records. Gives the batch with its violations added in, and its outputs."""
    outputs = outputs_of(batch, task)
    if state.line:
        state = state._replace(
            line=state.line.add(batch.points[:, 0], outputs[:, 0], state.terrain.noise[0])
        )
    if not form.constrained:
        return state._replace(record=_lowest(state.record, batch)), batch, outputs
    violations = form.violations(outputs)
    penalty = (state.terrain.penalties * violations).sum(1)
    state = state._replace(
        # Only a glide knows the slopes, and so whether a slight violation matters.
        record=_lowest(state.record, batch.only((violations == 0).all(1))),
        miss=_lowest(state.miss, batch._replace(values=violations.max(1))),
    )
    return state, batch._replace(values=batch.values + penalty), outputs


def trials(rules: Rules) -> Stage:
    """A move plans its starts, and may try some points first."""

    def propose(state: State, task: Task) -> Any:
        return planning.propose(state, task, rules.brief(state, task), rules.terms(task))

    def accept(state: State, batch: Population, task: Task) -> State:
        be, terrain, outputs = backend_of(batch.values), state.terrain, outputs_of(batch, task)
        unknown = terrain.scale.typical == np.inf
        terrain = be.when(unknown, lambda t: t.learn(rules.form, batch.values, outputs), terrain)
        state, batch, _ = read(state._replace(terrain=terrain), batch, task, rules.form)
        state = rules.refreshed(state)
        brief = rules.brief(state, task)
        state = planning.accept(state, task, batch, brief, rules.terms(task))
        gliding = be.xp.asarray(planning.GLIDES)[state.wave.move]
        return state.with_wave(ends=relay.first_ends(state.wave.starts, gliding, brief))

    return Stage(propose, accept, lambda state: state.wave.planning, sparse=True)


def _halts(task: Task, ended: Array, running: Array) -> Array:
    """Whether the searches must stop, so that the budget has probes left for those that have ended.

    `running` is what their next step may take.
    """
    count = ended.sum()
    return (count > 0) & (task.max_evals - task.nfev <= rounds.PROBES * count + running)


def strategies(rules: Rules) -> Stage:
    def propose(state: State, task: Task) -> Any:
        bank, *batch = strategy.propose(state.wave.strategies, rules.brief(state, task))
        return state.with_wave(strategies=bank), *batch

    def accept(state: State, batch: Population, task: Task) -> State:
        state, batch, _ = read(state, batch, task, rules.form)
        bank = strategy.accept(state.wave.strategies, batch, rules.brief(state, task))
        halts = _halts(task, bank.converged, bank.live.sum() * bank.sigmas.shape[1])
        return state.with_wave(strategies=bank._replace(live=bank.live & ~halts))

    return Stage(propose, accept, lambda state: state.wave.strategies.live.any(), sparse=True)


def glides(rules: Rules) -> Stage:
    model = relay.model_for(rules.form)

    def propose(state: State, task: Task) -> Any:
        return state, *glide.propose(state.wave.glides, rules.brief(state, task))

    def accept(state: State, batch: Population, task: Task) -> State:
        state, batch, outputs = read(state, batch, task, rules.form)
        be = backend_of(outputs)
        slopes: Array = task.readings and task.readings.slopes
        if rules.form.slopes:
            state = state._replace(
                njev=state.njev + np.count_nonzero(np.ravel(task.evaluated)[: len(slopes)])
            )
        brief = rules.brief(state, task)
        bank = glide.accept(model, state.wave.glides, batch, Readings(outputs, slopes), brief)
        if rules.form.constrained:
            state = state._replace(record=_lowest(state.record, record_spots(bank, brief)))
        waiting = (bank.aim.verdict == glide.CONVERGED) & state.wave.glide_seats.taken
        halts = _halts(task, waiting, bank.live.sum() * (task.box.dim + 1)) & bank.live
        if be.maybe(halts):
            verdict = be.xp.where(halts, glide.GAVE_UP, bank.aim.verdict)
            bank = bank._replace(aim=bank.aim._replace(verdict=verdict))
        return state.with_wave(glides=bank, waited=state.wave.waited + waiting.any())

    def going(state: Any) -> Array:
        live = state.wave.glides.live
        if backend_of(live) is NUMPY and len(live) > _THINNED * max(int(live.sum()), 12):
            return False
        return live.any() & (state.wave.waited < _LONGEST_WAIT)

    return Stage(propose, accept, going, sparse=True, sloped=rules.form.slopes)


def gathering(rules: Rules) -> Stage:
    """The banks hand in their ends."""

    def change(state: State, task: Task) -> State:
        outputs = (
            state.record.values if rules.form.kind == "value" else state.wave.glides.here.outputs
        )
        state = state._replace(terrain=state.terrain.refine(outputs))
        state = relay.after_glides(state, rules.brief(state, task))
        return rules.refreshed(rounds.begin(state, rules.brief(state, task)))

    return Stage.interlude(change)


def admission(rules: Rules) -> Stage:
    def accept(state: State, batch: Population, task: Task) -> State:
        state, _, outputs = read(state, batch, task, rules.form)
        if rules.form.constrained:
            # Infeasible ground parts two optima, unless it is only a chord of a curved boundary.
            short = np.repeat(state.wave.review.gap < APART, rounds.PROBES)
            batch = batch.only(short | state.terrain.feasible(rules.form, outputs))
        return rounds.accept(state, task, batch, outputs, rules.brief(state, task))

    return Stage(
        lambda state, task: rounds.propose(state, rules.brief(state, task)),
        accept,
        lambda state: (state.wave.ends.due == ADMISSION).any(),
        sparse=True,
    )


def closing(rules: Rules) -> Stage:
    """Paused strategies go on. If no search is left, the wave is booked, and the next may begin."""

    def change(state: State, task: Task) -> State:
        state = rules.refreshed(state)
        brief, patience = rules.brief(state, task), rules.terms(task).patience
        wave, tally = relay.resumed(state.wave, brief), state.tally
        over = (wave.ends.due == NOTHING).all()
        ledger = brief.frame.be.choose(over, planning.book(state, task, brief), state.ledger)
        if patience is not None:
            tally = tally._replace(
                enough=over & report.impatient(state, brief, task.nfev, patience)
            )
        return state._replace(ledger=ledger, tally=tally, wave=wave._replace(planning=over))

    return Stage.interlude(change)
