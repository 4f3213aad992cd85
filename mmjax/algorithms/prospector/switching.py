"""How a wave's searches pass between the two banks, on their way to admission.

A strategy that has found a promising dip pauses, and a glide tries to finish its work. A promising
glide that stalls on rough ground gets a strategy. And an end that may be only the floor of a
valley, or that lies too near zero for its scale, gets a second, careful glide.
"""

import numpy as np
from jaxtyping import Bool, Float

from mmjax.algorithms.prospector import planning
from mmjax.algorithms.prospector.admission.errors import appraise_fits, appraise_roots
from mmjax.algorithms.prospector.brief import Brief
from mmjax.algorithms.prospector.form import Form
from mmjax.algorithms.prospector.moves import scatter
from mmjax.algorithms.prospector.moves.move import Starts
from mmjax.algorithms.prospector.state import (
    ADMISSION,
    GLIDE,
    NOTHING,
    STRATEGY,
    Ends,
    Seats,
    State,
    Wave,
)
from mmjax.core.backends import NUMPY, Array, take
from mmjax.local import cmsa as strategy
from mmjax.local import descent as glide
from mmjax.local.bfgs import QuasiNewton
from mmjax.local.cmsa import PROMISING
from mmjax.local.descent import (
    ADRIFT,
    CONVERGED,
    POLISH,
    STALLED,
    Model,
)
from mmjax.local.fitting import Fitting, floor_of
from mmjax.local.newton import Rooting
from mmjax.local.sqp import (
    Constrained,
    feasible_spots,
    rounding_at,
)
from mmjax.niching.tolerance import APART

_CHECKS = 3
_REMEMBERED = 100  # glides
_HANDED_SIGMA = 3e-3  # wide enough to see past noise
_UNRESOLVED, _ZOOM = 1e-4, 1e-6
"""A coordinate below the first share of its scale gets a finer one, by the second at most."""


def model_for(form: Form) -> Model:
    if form.kind == "value":
        return Constrained() if form.constrained else QuasiNewton()
    return Fitting() if form.kind == "fit" else Rooting()


def first_ends(starts: Starts, glides: Bool[Array, ""], brief: Brief) -> Ends:
    xp, n = brief.frame.xp, len(starts.live)
    zeros, no = xp.zeros(n, xp.int32), xp.zeros(n, bool)
    due = xp.where(starts.live, xp.where(glides, GLIDE, STRATEGY), NOTHING).astype(xp.int32)
    inf, slack = xp.full(n, xp.inf, float), xp.zeros((n, brief.pool.entries.slack.shape[1]))
    flags = dict.fromkeys(("settled", "adrift", "evolved", "paused", "narrow", "singular"), no)
    return Ends(
        due, starts.point, inf, starts.scale, deep=~no, joined=zeros - 1, checks=zeros,
        error=0 * starts.point, slack=slack, **flags,
    )  # fmt: skip


def seat_strategies(ends: Ends, starts: Starts, brief: Brief) -> tuple[strategy.Strategies, Seats]:
    frame, xp = brief.frame, brief.frame.xp
    seats = Seats(
        *frame.be.pack(ends.due == STRATEGY, planning.most_rows(frame, brief.form).strategies)
    )
    own, starts = take((ends, starts), seats.rows)
    sigma = xp.where(own.value < xp.inf, _HANDED_SIGMA / frame.diagonal, starts.sigma)
    more = starts.inertia, starts.repulsion, starts.to_beat
    return strategy.start(frame, seats.taken, own.point, own.scale, sigma, *more), seats


def _may_be_saddles(brief: Brief) -> bool:
    """Whether a glide that starts on an axis of symmetry could have its end reported, though it is
    no minimum. The hill-valley test cannot expose it, as probes leave a curved constraint."""
    return brief.form.constrained and bool(brief.level.leeway == np.inf)


def seat_glides(ends: Ends, starts: Starts, brief: Brief) -> tuple[glide.Glides, Seats]:
    frame, model = brief.frame, model_for(brief.form)
    seats = Seats(*frame.be.pack(ends.due == GLIDE, len(ends.due)))
    own, starts = take((ends, starts), seats.rows)
    reach, again = frame.xp.where(own.value < np.inf, POLISH, starts.sigma), own.checks > 0
    thorough = (starts.thorough & ~own.evolved) | (again & ~frame.coarse(own.scale))
    if _may_be_saddles(brief):
        aside = 10 * POLISH * scatter.stride(frame.dim) * frame.inwards(own.point, own.scale)
        own = own._replace(point=own.point + (own.checks == 1)[:, None] * aside)
    terms = own.point, own.scale, reach, own.settled | again, thorough
    return glide.start(model, brief, seats.taken, *terms), seats


def before_strategies(state: State, brief: Brief) -> State:
    """Seat the searches that want a strategy, unless the bank is in use."""
    wave = state.wave
    free = (wave.ends.due == STRATEGY).any() & ~wave.ends.paused.any() & ~wave.strategies.live.any()
    bank, seats = brief.frame.be.when(
        free,
        lambda _: seat_strategies(wave.ends, wave.starts, brief),
        (wave.strategies, wave.strategy_seats),
    )
    return state.with_wave(strategies=bank, strategy_seats=seats)


def _promising(value: Array, first_value: Array | float, brief: Brief) -> Bool[Array, " n"]:
    way = brief.frame.xp.where(first_value < np.inf, first_value - brief.hope, brief.level.spread)
    return (value <= brief.hope) | (value - brief.hope < PROMISING * way)


def _doubtful(value: Float[Array, " n"], brief: Brief) -> Bool[Array, " n"]:
    """Whether searches that seem to have converged need a second, careful glide.

    On the floor of a narrow, curved valley both kinds of search can come to rest where the slope is
    slight. An optimum with the very value of the best is beyond that doubt.
    """
    level = brief.level
    differs = abs(value - level.best) > level.precision
    hopeful = value <= brief.frame.xp.minimum(level.ceiling, brief.lowest + level.tol)
    return level.guessed & differs & hopeful & (brief.form.kind == "value")


def after_strategies(state: State, brief: Brief) -> State:
    be, xp, wave = brief.frame.be, brief.frame.xp, state.wave
    if not be.maybe(wave.ends.due == STRATEGY):
        return state
    bank, (rows, taken) = wave.strategies, wave.strategy_seats
    own, (point, value) = take(wave.ends, rows), bank.progress[:2]
    ended = (bank.joined < 0) & ~bank.paused & (value < xp.inf)
    hands = bank.converged & _doubtful(value, brief)
    hands |= _promising(value, np.inf, brief) & brief.form.judged_by_glide
    due = xp.where(bank.paused | (ended & hands), GLIDE, ADMISSION)
    new = own._replace(
        due=xp.where(bank.live, NOTHING, due),
        point=point,
        value=value,
        settled=bank.converged & (hands | (not brief.form.judged_by_glide)),
        deep=taken,
        joined=bank.joined,
        evolved=taken,
        paused=bank.paused,
        narrow=bank.called < APART,
        checks=0 * own.checks,
    )
    ends = be.put(wave.ends, rows, taken & (own.due == STRATEGY), new)
    return state.with_wave(ends=ends, strategies=bank._replace(live=bank.live & False))


def before_glides(state: State, brief: Brief) -> State:
    """Seat the searches that want a glide, unless some glides are still under way."""
    wave = state.wave
    free = (wave.ends.due == GLIDE).any() & ~wave.glides.live.any()
    bank, seats = brief.frame.be.when(
        free, lambda _: seat_glides(wave.ends, wave.starts, brief), (wave.glides, wave.glide_seats)
    )
    return state.with_wave(glides=bank, glide_seats=seats, waited=0 * wave.waited)


def _finer(
    point: Array, scale: Array, brief: Brief
) -> tuple[Float[Array, "n d"], Bool[Array, " n"]]:
    """The scale for a second glide, and whether it is finer."""
    frame, xp, size = brief.frame, brief.frame.xp, abs(point)
    lost = frame.decades & (size < _UNRESOLVED * scale) & (size > 0)
    finer = xp.where(lost, xp.maximum(4 * size, _ZOOM * scale), xp.maximum(scale, 4 * size))
    return xp.where(frame.decades, xp.minimum(finer, frame.width), frame.width), lost.any(1)


def _after_descent(own: Ends, bank: glide.Glides, brief: Brief) -> tuple[Ends, Bool[Array, " n"]]:
    """The ends of glides on a value, and which get another."""
    xp, level, verdict, value = brief.frame.xp, brief.level, bank.aim.verdict, bank.here.value
    gain, stalled, converged = bank.first_value - value, verdict == STALLED, verdict == CONVERGED
    # A second glide that only stalls where the first search ended has nothing against that.
    upheld = (stalled & (gain <= level.noise)) | (converged & (gain <= level.precision))
    upheld &= own.settled
    hopeful, fine = value <= brief.hope, ~brief.frame.coarse(bank.aim.scale)
    doubted = converged & ~upheld & (_doubtful(value, brief) | (fine & hopeful & (own.checks == 0)))
    # A good start from which no step succeeds may only have had a poor gradient.
    balks = stalled & (bank.age == 0) & hopeful & (own.checks == 0) & ~own.evolved
    finer, lost = _finer(bank.here.point, bank.aim.scale, brief)
    zooms = lost & hopeful & level.guessed & (converged | (stalled & (own.checks == 0)))
    again = (doubted | balks | zooms) & (own.checks < _CHECKS)
    if _may_be_saddles(brief):  # on a finer scale, the way off a saddle would be too flat to see
        shaken = converged & (own.checks == 0)
        again, finer = again | shaken, np.where(shaken[:, None], bank.aim.scale, finer)
    # A finer scale at which nothing converges has resolved nothing: the last error has the old one.
    scale = xp.where((upheld & stalled)[:, None], own.error / level.resolution, bank.aim.scale)
    scale = xp.where(level.guessed & (scale > 0), scale, bank.aim.scale)
    scale = xp.where(abs(bank.here.point) < _UNRESOLVED * scale, brief.frame.width, scale)
    # A glide may have climbed many decades, and on its first scale all optima are infinitely far.
    scale = xp.maximum(scale, xp.minimum(abs(bank.here.point), brief.frame.width))
    ends = own._replace(
        settled=converged | upheld,
        scale=xp.where(again[:, None], finer, scale),
        error=xp.where(level.guessed, level.resolution, 1e-4) * scale,
    )
    return ends, again


def _after_marquardt(
    own: Ends, over: Bool[Array, " n"], bank: glide.Glides, brief: Brief
) -> tuple[Ends, Bool[Array, " n"]]:
    """The ends of glides on residuals, and which get another, on a finer scale."""
    converged, (finer, lost) = (
        bank.aim.verdict == CONVERGED,
        _finer(bank.here.point, bank.aim.scale, brief),
    )
    again = lost & ~converged & (bank.joined < 0) & (own.checks == 0) & ~bank.memory.fine
    again &= _promising(bank.here.value, bank.first_value, brief)
    appraise = appraise_roots if brief.form.kind == "roots" else appraise_fits
    own = appraise(own._replace(settled=over & converged), bank, brief)
    return own._replace(scale=np.where(again[:, None], finer, own.scale)), again


def _routed(own: Ends, again: Bool[Array, " n"], bank: glide.Glides, brief: Brief) -> Ends:
    """With what is due for each next."""
    xp, level, verdict, value = brief.frame.xp, brief.level, bank.aim.verdict, bank.here.value
    hands = (verdict == STALLED) & ~own.settled & ~own.evolved
    hands &= _promising(value, bank.first_value, brief)
    # The helper of a strategy leaves no trace unless it reaches a reported optimum. Even then a
    # wide strategy goes on, as it may yet pass an optimum that only seems the best.
    joined = bank.joined >= 0
    reached = xp.where(
        joined, brief.pool.values[bank.joined], brief.form.ranked(own.settled, value)
    )
    counts = (own.settled | joined) & (reached <= level.reported)
    relieves = counts & ~again & ((abs(reached - level.best) <= level.tol) | own.narrow)
    due = xp.where(own.paused & ~counts, NOTHING, ADMISSION)
    due = xp.where(again, GLIDE, xp.where(hands, STRATEGY, due))
    halved = value - level.best < 0.5 * (bank.first_value - level.best)
    return own._replace(
        due=xp.where(value == xp.inf, NOTHING, due),
        point=bank.here.point,
        value=value,
        adrift=verdict == ADRIFT,
        deep=own.evolved | halved | (level.best == xp.inf),
        joined=bank.joined,
        paused=own.paused & ~relieves,
        checks=own.checks + again,
    )


def after_glides(state: State, brief: Brief) -> State:
    be, wave, form = brief.frame.be, state.wave, brief.form
    bank, (rows, taken) = wave.glides, wave.glide_seats
    over = taken & ~bank.live
    if not be.maybe(over):
        return state
    own, (_, value, outputs, _) = take(wave.ends, rows), bank.here
    if form.kind == "value":
        own, again = _after_descent(own, bank, brief)
    else:
        own, again = _after_marquardt(own, over, bank, brief)
    if form.constrained:
        plain, terrain = feasible_spots(bank, brief).values, state.terrain
        own = own._replace(settled=own.settled & (plain < np.inf))
        bank = bank._replace(here=bank.here._replace(value=np.where(plain < np.inf, plain, value)))
        rounding = rounding_at(bank.here, brief)[over & own.settled].max(0, initial=0)
        noise = np.maximum(terrain.noise, np.append(0, rounding))
        state = state._replace(terrain=terrain._replace(noise=noise))
    if form.kind == "fit" and own.settled.any():
        best = np.where(own.settled, value, np.inf).argmin()
        if value[best] <= state.best + brief.level.tol:
            floor = floor_of(outputs, bank.memory.blur)[best]
            state = state._replace(terrain=state.terrain._replace(floor=floor))
    if form.kind == "roots":
        leapt, tally = bank.memory.more.leaps[over] > 1, state.tally
        winding = (_REMEMBERED * tally.winding + leapt.sum()) / (_REMEMBERED + len(leapt))
        state = state._replace(tally=tally._replace(winding=winding))
    ends = be.put(wave.ends, rows, over, _routed(own, again, bank, brief))
    seats = Seats(rows, taken & ~over)
    if be is NUMPY and bank.live.any():
        bank, seats = take((bank, seats), bank.live)
    return state.with_wave(ends=ends, glides=bank, glide_seats=seats)


def resumed(wave: Wave, brief: Brief) -> Wave:
    """With the strategies going on whose helpers did not finish their work."""
    xp, ends, bank, (rows, taken) = brief.frame.xp, wave.ends, wave.strategies, wave.strategy_seats
    goes = ends.paused & (ends.due == NOTHING)
    if not brief.frame.be.maybe(goes):
        return wave
    ends = ends._replace(due=xp.where(goes, STRATEGY, ends.due), paused=ends.paused & ~goes)
    live = taken & goes[rows]
    return wave._replace(ends=ends, strategies=bank._replace(live=live, paused=bank.paused & ~live))
