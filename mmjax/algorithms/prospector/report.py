"""Which of the pool's entries are reported, and whether the list seems complete."""

from typing import NamedTuple

from jaxtyping import Bool, Int

from mmjax.algorithms.prospector.brief import Brief
from mmjax.algorithms.prospector.planning import unfinished
from mmjax.algorithms.prospector.state import State
from mmjax.core.algorithm import Population
from mmjax.core.backends import Array, each
from mmjax.niching.tolerance import FLAT, thin_continua

_QUIET, _REPEATS = (1.2, 2.0), (10, 30)
"""A run is saturated once it has lasted this multiple of the evaluations that its last new optimum
took, and so many searches in a row have found nothing new. The larger figures hold while some
optimum has been hit only once, which is the sign of others as rare (Good and Turing), or
while few searches have reached any."""
_WINDING = 0.1
_ADRIFT = 0.2  # of those searches may have ended unconverged


class Report(NamedTuple):
    solutions: Population
    """The pool's rows, and last the best point if it had not converged."""
    flat: Bool[Array, ""]
    """Whether some stand for a continuum."""


def report(state: State, brief: Brief, local: bool) -> Report:
    xp, pool, level, entries = brief.frame.xp, state.pool, brief.level, state.pool.entries
    optima = pool.optima(level.reported)
    if not local and brief.form.kind == "value":
        # If most optima agree far more closely than a guessed tol, the rest are local.
        behind = (pool.values - level.best - 16 * level.rounding) / level.tol
        sharp = (optima & (behind < 1e-4)).sum() >= xp.maximum(3, 0.6 * optima.sum())
        optima &= ~(level.guessed & sharp & (behind > 1e-2))
    # An unfinished search counts only if it is better than every optimum, and then alone.
    ahead = unfinished(state, brief)
    optima &= local | ~ahead
    loose = state.tally.crowded & brief.low(entries.barrier)
    kept = thin_continua(Population(pool.units, pool.values).only(optima), loose)
    found = Population(entries.point, entries.reading).only(kept)
    solutions = each(lambda a, b: xp.concatenate([a, b]), found, state.record.only(ahead))
    return Report(solutions, (optima & (loose | (entries.extent > FLAT))).any())


def _wariness(state: State) -> Array:
    """A valley of near-roots takes most searches to the same few roots, so the others take
    longer."""
    return 1.0 + 3 * (state.tally.winding > _WINDING)


def saturated(state: State, brief: Brief, nfev: Int[Array, ""]) -> Bool[Array, ""]:
    xp, tally, pool = brief.frame.xp, state.tally, state.pool
    loose = tally.crowded & brief.low(pool.entries.barrier)
    hits = xp.where(pool.optima(brief.level.reported), pool.entries.hits + loose, 0)
    lone = (hits == 1).any() | (hits.sum() < min(_REPEATS))
    quiet = (
        nfev / _wariness(state) >= xp.where(lone, *_QUIET[::-1]) * tally.newest
    ) & ~tally.overflowed
    quiet &= (tally.repeats >= xp.where(lone, *_REPEATS[::-1])) & (
        tally.adrift <= _ADRIFT * tally.repeats
    )
    return quiet & ~unfinished(state, brief)


def impatient(state: State, brief: Brief, nfev: Int[Array, ""], patience: Array) -> Bool[Array, ""]:
    waited = (nfev / _wariness(state) >= patience * state.tally.newest) & (state.tally.newest > 0)
    return waited & (state.tally.repeats >= max(_REPEATS)) & saturated(state, brief, nfev)
