"""The beginning and the end of a wave: whose turn it is, where it starts, and what it cost."""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from mmjax.algorithms.prospector.archive import Pool
from mmjax.algorithms.prospector.brief import Brief
from mmjax.algorithms.prospector.form import Form, Statement
from mmjax.algorithms.prospector.frame import Frame
from mmjax.algorithms.prospector.moves import (
    FAMILIES,
    MOVES,
    NAMES,
    images,
    leaders,
    magnitudes,
    scatter,
)
from mmjax.algorithms.prospector.moves.move import Plan, Scene, Starts, Widths
from mmjax.algorithms.prospector.selection import Ledger
from mmjax.algorithms.prospector.state import State, Wave
from mmjax.core.algorithm import Population, Task
from mmjax.core.backends import NUMPY, Array
from mmjax.local.cmsa import offspring
from mmjax.local.descent import POLISH

_WAVE = 0.02  # of the horizon: with larger waves the shares cannot adapt
_QUIET_WAVE = 0.4  # of the evaluations since the last find, when there is nothing to adapt to
_EASY_WAVE = 4.0  # likewise in few dimensions, where NumPy's step costs more than its evaluations
_HEAD_START = 800, 3000  # steps of a glide before the strategies start: on a value, on residuals
_SMOOTH = 6.0  # times their share, that glides get besides where all of them succeed
SURVEY, GLIDE = NAMES.index("survey"), NAMES.index("glide")
GLIDES = np.array([move.glides for move in MOVES])
# Numbers stay tuples until they are used: JAX would remember an array at its first precision.
_FAMILY, _VARIANT = tuple(m.family for m in MOVES), tuple(m.variant for m in MOVES)


class Terms(NamedTuple):
    """What the settings and the user's statement say of the waves."""

    statement: Statement
    shares: Float[Array, " moves"]
    patience: Any


def glide_rows(dim: int, form: Form) -> int:
    """The evaluations of one step of a glide."""
    return 2 if form.slopes else dim + 1


def most_rows(frame: Frame, form: Form) -> Widths:
    """NumPy costs by the call, so its banks may be wide. JAX pays for every row, used or not."""
    dim, each = frame.dim, leaders.shift_trials(frame.dim)
    if frame.be is NUMPY:
        glides = min(max(2**20 // (dim * (dim + form.outputs)), 2), 384) * form.width
        strategies = min(glides, 32 * form.width)
        return Widths(glides, strategies, max(strategies * each, 128))
    strategies = min(max(96 // offspring(dim), 1), 8)
    return Widths(max(min(96 // (dim + 1), 24), strategies), strategies, strategies * each)


def first_ledger(frame: Frame, form: Form, shares: Float[Array, " moves"]) -> Ledger:
    """Glides are quickest where they work at all, so the strategies start in debt."""
    xp, rows, residuals = frame.xp, glide_rows(frame.dim, form), form.kind != "value"
    head = _HEAD_START[residuals] * rows / xp.maximum(shares[GLIDE], MOVES[GLIDE].share)
    steps = np.array([move.price for move in MOVES]) * (1 - residuals * GLIDES / 2)
    price = xp.asarray(steps * np.where(GLIDES, rows, frame.dim), float)
    late = head * (shares[GLIDE] > 0) * shares * ~GLIDES
    debt = late + price * (np.arange(len(MOVES)) != GLIDE) * GLIDES / 4
    return Ledger(debt, 0 * shares, 0 * shares, price, 0 * shares)


def horizon(task: Task) -> Float[Array, ""]:
    """The evaluations that yields are measured against. A vast budget may never be spent."""
    so_far = 25_000.0 * task.box.dim + 4.0 * task.nfev
    return so_far + (task.max_evals - so_far) * (task.max_evals < so_far)


def _unstarted(state: State, terms: Terms) -> Any:
    guesses = terms.statement.guesses
    return 0 if guesses is None else len(guesses) - state.marks.guessed


def _easy(state: State) -> bool:
    """Whether nearly all glides reach optima that are long known."""
    optima = state.pool.entries.settled.sum()
    return state.ledger.success[GLIDE] > 0.5 and state.tally.repeats > 5 * optima


def _size(state: State, task: Task, brief: Brief, terms: Terms) -> Float[Array, ""]:
    """The evaluations to spend on a wave. Searches side by side cannot learn from each other, so
    a run starts narrow."""
    xp, spent, newest = brief.frame.xp, 1.0 * task.nfev, 1.0 * state.tally.newest
    rows = glide_rows(task.box.dim, brief.form)
    first = xp.minimum((150 if brief.form.kind == "value" else 250) * rows, task.max_evals / 4)
    quiet = _QUIET_WAVE * xp.minimum(spent - newest, horizon(task))
    size = xp.maximum(xp.minimum(xp.maximum(_WAVE * horizon(task), quiet), spent), first)
    if brief.frame.be is NUMPY and brief.form.kind == "value" and rows <= 4 and _easy(state):
        size = max(size, _EASY_WAVE * (spent - newest))
    if terms.patience is not None:
        # What patience will spend anyway may go in few waves, but no more than that.
        due = (terms.patience * newest - spent) * 1.1
        size = xp.maximum(xp.minimum(due, xp.maximum(size, spent)), xp.maximum(first, spent / 4))
    return xp.minimum(size, (task.max_evals - spent) * 0.9)


def _turn(state: State, task: Task, brief: Brief, terms: Terms) -> State:
    frame, xp, optima = brief.frame, brief.frame.xp, state.pool.optima(brief.level.reported).sum()
    possible = {
        leaders: leaders.candidates(brief).any(),
        images: optima > 1,
        magnitudes: frame.decades.any(),
    }
    possible = xp.asarray([possible.get(family, True) for family in FAMILIES])[np.array(_FAMILY)]
    # Where most glides reach an optimum of the best value, there are no funnels to walk down.
    boost = 1 + _SMOOTH * state.ledger.success**2 * (np.arange(len(MOVES)) == GLIDE)
    weights = state.ledger.weights(terms.shares * possible * boost, horizon(task))
    ledger, move = state.ledger.turn(weights)
    # The survey goes first, since its first sample shows the scale. Then come the user's guesses.
    known = state.terrain.scale.typical < xp.inf
    guessing = (_unstarted(state, terms) > 0) & (state.ledger.cost.sum() > 0)
    move = xp.where(guessing, GLIDE, xp.where(known, move, SURVEY))
    ledger = frame.be.choose(known & ~guessing, ledger, state.ledger)
    # A move that is far weaker than the best would overdraw its share with one whole wave.
    part = xp.minimum((4 if brief.form.kind == "value" else 1) * weights[move] / weights.max(), 1)
    count = xp.round(
        xp.where(guessing, 1, part) * _size(state, task, brief, terms) / ledger.price[move]
    )
    # Each step of a search has several rows, and towards the end of a wave few searches are left.
    rows = xp.where(xp.asarray(GLIDES)[move], frame.dim + 1, offspring(frame.dim))
    busy = 6 * (terms.statement.workers - 1) / rows
    count = xp.maximum(xp.maximum(count, busy), xp.maximum(_unstarted(state, terms), 1))
    count = xp.minimum(count, 1e6).astype(xp.int32) * (known | guessing)
    return state._replace(ledger=ledger).with_wave(
        move=move, count=count, began=task.nfev, reached=0 * count, finds=xp.zeros(())
    )


def _scene(state: State, task: Task, brief: Brief) -> Scene:
    frame, wave, most = brief.frame, state.wave, most_rows(brief.frame, brief.form)
    rows, strategies = frame.be.rows, frame.be.rows(wave.count, most.strategies)
    trials = max(strategies * leaders.shift_trials(frame.dim), min(128, most.trials))
    widths = Widths(rows(wave.count, most.glides), strategies, trials)
    variant = frame.xp.asarray(_VARIANT)[wave.move]
    brief, sampled = brief._replace(pool=brief.pool.used()), state.ledger.cost.sum() > 0
    return Scene(brief, variant, widths, state.marks.onward, sampled, wave.plan)


def _by_family(scene: Scene, move: Int[Array, ""], step: str, *more: Any) -> Plan:
    def by(family: Any, plan: Plan) -> Plan:
        return getattr(family, step)(scene._replace(plan=plan), *more)

    be, plan = scene.brief.frame.be, scene.plan
    for index, family in enumerate(FAMILIES):
        if hasattr(family, step):
            plan = be.when(
                be.xp.asarray(_FAMILY)[move] == index, functools.partial(by, family), plan
            )
    return plan


def propose(state: State, task: Task, brief: Brief, terms: Terms) -> tuple[State, Array, Array]:
    """Let a move plan, and ask for its trials."""
    be, xp, again = brief.frame.be, brief.frame.xp, state.wave.plan.again

    def begin(parts: tuple[Ledger, Wave]) -> tuple[Ledger, Wave]:
        turn, most = _turn(state, task, brief, terms), most_rows(brief.frame, brief.form)
        blank = Plan.blank(brief.frame, be.rows(1, most.glides), be.rows(1, most.trials))
        return turn.ledger, turn.wave._replace(plan=blank)

    ledger, wave = be.when(~again, begin, (state.ledger, state.wave))
    state = state._replace(ledger=ledger, wave=wave)
    wave, scene = state.wave, _scene(state, task, brief)
    plan = _by_family(scene, wave.move, "plan")
    row, each = xp.arange(len(plan.tried)), leaders.shift_trials(task.box.dim)
    sample = xp.where(scene.sampled, xp.maximum(wave.count * each, 128), each)
    sample = xp.minimum(sample, xp.maximum(task.max_evals // 8, 4))
    family = xp.asarray(_FAMILY)[wave.move]
    allowed = xp.where(family == FAMILIES.index(leaders), wave.count * each, sample)
    plan = plan._replace(tried=plan.tried & (row < allowed))
    pool = _worn(state.pool, plan.starts, ~again * wave.count, scene)
    return state._replace(pool=pool).with_wave(plan=plan), plan.trials, plan.tried


def _worn(pool: Pool, starts: Starts, count: Int[Array, ""], scene: Scene) -> Pool:
    """A leader's turn counts once, however long it lasts and whatever comes of it."""
    be, xp, trail = scene.brief.frame.be, scene.brief.frame.xp, pool.entries.trail
    led = xp.arange(len(starts.live)) < xp.minimum(count, scene.rows.strategies)
    if not be.maybe(led := led & (starts.to_beat < xp.inf)):
        return pool
    worn = led[:, None] * (xp.arange(trail.wear.shape[1]) == scene.variant)
    trail = trail._replace(wear=be.fold("add", trail.wear, starts.parent, worn))
    return pool._replace(entries=pool.entries._replace(trail=trail))


def accept(state: State, task: Task, trials: Population, brief: Brief, terms: Terms) -> State:
    """Let the move see its trials."""
    wave, xp = state.wave, brief.frame.xp
    plan = _by_family(_scene(state, task, brief), wave.move, "settle", trials)
    all_of_them = xp.asarray(_FAMILY)[wave.move] == FAMILIES.index(images)  # they are cheap
    wanted = all_of_them | (xp.arange(len(plan.values)) < wave.count)
    plan = plan._replace(starts=plan.starts._replace(live=plan.starts.live & wanted))
    return _with_given(state.with_wave(plan=plan, planning=plan.again), brief, terms)


def unfinished(state: State, brief: Brief) -> Bool[Array, ""]:
    """Whether the best point is better than every optimum."""
    xp, pool = brief.frame.xp, state.pool
    best = xp.where(pool.entries.settled, pool.values, xp.inf).min()
    return (state.record.values[0] < best - brief.level.tol) & (brief.form.kind != "roots")


def _with_given(state: State, brief: Brief, terms: Terms) -> State:
    """A wave of glides first takes the user's guesses, and the best point if it is no optimum."""
    frame, wave, marks, guesses = brief.frame, state.wave, state.marks, terms.statement.guesses
    xp, starts, gliding = frame.xp, wave.starts, wave.move == GLIDE
    if not frame.be.maybe(gliding):
        return state
    row, lowest = xp.arange(len(starts.live)), state.record.values[0]
    given = gliding & (row < _unstarted(state, terms))
    resumes = unfinished(state, brief) & (lowest < marks.resumed - brief.level.tol)
    resumes &= gliding & ~given[0] & (state.pool.size > 0)
    points = state.record.points + 0 * starts.point
    if guesses is not None and len(guesses):
        next_ = xp.asarray(guesses)[xp.minimum(marks.guessed + row, len(guesses) - 1)]
        points = xp.where(given[:, None], next_, points)
    near_zero = abs(points) < 1e-3 * frame.width
    scale = xp.where(near_zero, magnitudes.scale_at(frame, points), frame.width)
    own = Starts.at(frame, points, 10 * POLISH, scale=scale, thorough=True)
    starts = frame.be.choose(given | (resumes & (row == 0)), own, starts)
    marks = marks._replace(
        guessed=marks.guessed + given.sum(),
        resumed=xp.where(resumes, lowest, marks.resumed),
        onward=(marks.onward + gliding * starts.live.sum() * scatter.stride(frame.dim)) % 1,
    )
    return state._replace(marks=marks).with_wave(plan=wave.plan._replace(starts=starts))


def book(state: State, task: Task, brief: Brief) -> Ledger:
    """Charge the move for its wave. One that came to little is charged too, or it would keep the
    turn for nothing."""
    xp, wave, ledger = brief.frame.xp, state.wave, state.ledger
    most, glides = most_rows(brief.frame, brief.form), xp.asarray(GLIDES)[wave.move]
    count = xp.minimum(wave.count, xp.where(glides, most.glides, most.strategies))
    least = xp.minimum(0.001 * horizon(task), 0.05 * task.nfev)
    spent = xp.maximum(task.nfev - wave.began, least + 1)
    mine = xp.arange(len(MOVES)) == wave.move
    return ledger.book(mine, spent, count, wave.reached, wave.finds, horizon(task))
