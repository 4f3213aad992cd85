"""In one unknown, the changes of sign that nothing explains are followed up between waves."""

import numpy as np

from mmjax.algorithms.prospector import planning, waves
from mmjax.algorithms.prospector import switching as relay
from mmjax.algorithms.prospector.moves.magnitudes import scale_at
from mmjax.algorithms.prospector.moves.move import Plan, Starts
from mmjax.algorithms.prospector.state import ADMISSION, GLIDE, NOTHING, State
from mmjax.core.algorithm import Population, Stage, Task
from mmjax.core.backends import take
from mmjax.local import bisection
from mmjax.local.descent import POLISH

_BRACKETS = 128
_PRICE = 150  # evaluations for one


def _begin(state: State, task: Task) -> State:
    # Glides are quicker, so they go first, for as long as they find more.
    glided = state.ledger.cost[planning.GLIDE] > 0 and task.nfev >= 1.2 * state.tally.newest
    if not (state.line and state.wave.planning and glided):
        return state
    most = min(_BRACKETS, (task.max_evals - task.nfev + _PRICE) // (2 * _PRICE))
    roots = take(state.pool.entries, state.pool.optima(0.0))
    points, errors = roots.point[:, 0], 100 * roots.error[:, 0]
    brackets = take(state.line.unexplained(points - errors, points + errors), np.s_[:most])
    tally = state.tally._replace(enough=state.tally.enough & (not len(brackets.live)))
    return state._replace(tally=tally).with_wave(brackets=brackets)


def stages(rules: waves.Rules) -> tuple[Stage, ...]:
    def accept(state: State, batch: Population, task: Task) -> State:
        # Its own points stay off the line, or the noise beside a root would never be done with.
        read, _, outputs = waves.read(state._replace(line=()), batch, task, rules.form)
        bank = bisection.accept(state.wave.brackets, batch.points[:, 0], outputs[:, 0])
        state = read._replace(line=state.line).with_wave(brackets=bank)
        unfinished = bank.live.any() or task.nfev == task.max_evals
        return state if unfinished else _as_wave(state, task, rules)

    return Stage.interlude(_begin), Stage(
        lambda state, _: (state, *bisection.propose(state.wave.brackets)),
        accept,
        lambda state: bool(state.line) and state.wave.brackets.live.any(),
    )


def _as_wave(state: State, task: Task, rules: waves.Rules) -> State:
    """Finished brackets as a wave's ends. Glides look at those that may be steps of rounding."""
    brief, bank, terrain = rules.brief(state, task), state.wave.brackets, state.terrain
    (places, values), frame, noise = bank.nearer(), brief.frame, terrain.noise[0]
    points, roots = places[:, None], bank.continuous() & (rules.form.outputs == 1) & ~terrain.random
    small = bank.continuous() | (abs(values) <= max(1e-4 * terrain.sizes[0], 5 * noise))
    scale = np.where(terrain.random, frame.width, scale_at(frame, points))
    starts = Starts.at(frame, points, POLISH, scale=scale, live=small, thorough=True)
    ends = relay.first_ends(starts, np.True_, brief)
    ends = ends._replace(
        due=np.where(roots, ADMISSION, np.where(small, GLIDE, NOTHING)),
        value=np.where(roots, values**2, np.inf),
        settled=roots,
        error=np.spacing(abs(points)),
        slack=ends.slack + abs(bank.values).sum(1)[:, None],
    )
    line = state.line.add(bank.ends.ravel(), bank.values.ravel(), noise)
    return state._replace(line=line._replace(followed=np.append(line.followed, places))).with_wave(
        plan=Plan.blank(frame, len(points), 1)._replace(starts=starts),
        ends=ends,
        planning=np.False_,
        began=task.nfev,
        count=0 * task.nfev,
        finds=np.zeros(()),
    )
