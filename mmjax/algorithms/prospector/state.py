"""Prospector's state, and the levels of value that it works to."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from mmjax.algorithms.prospector.pool import Pool
from mmjax.algorithms.prospector.search import Goal, Search
from mmjax.algorithms.prospector.survey import Survey
from mmjax.core.algorithm import Population
from mmjax.core.arrays import indices
from mmjax.niching.tolerance import Scale

IDLE, SHIFTING, UNCHECKED, RUNNING, FINISHED = range(5)
ANCHORS = 32
_PATIENCE = 0.03
"""A move that has spent this share of the budget without paying is charged double."""


class Slot(NamedTuple):
    """A search, and where it came from. The state holds several, along a leading axis."""

    status: Int[Array, ""]
    search: Search
    move: Int[Array, ""]
    parent: Int[Array, ""]
    to_beat: Float[Array, ""]
    """The parent's value, or +inf."""
    first_sigma: Float[Array, ""]
    length: Float[Array, ""]
    """A hop's length; or the power of a repulsion, which becomes 0 when it is lifted."""


class Ledger(NamedTuple):
    """The moves take turns by what they have spent; one that has not paid is charged more."""

    clock: Float[Array, " moves"]
    dry: Float[Array, " moves"]
    """The share of the budget that each has spent since it last paid."""

    def charge(self, evaluations: Float[Array, " moves"], max_evals: Int[Array, ""]) -> "Ledger":
        spent = evaluations / max_evals.astype(float)
        return Ledger(self.clock + spent * (1 + self.dry / _PATIENCE), self.dry + spent)

    def pay(self, move: Int[Array, ""], paid: Bool[Array, ""]) -> "Ledger":
        return self._replace(dry=jnp.where(paid & (indices(len(self.dry)) == move), 0, self.dry))


class State(NamedTuple):
    slots: Slot
    pool: Pool
    survey: Survey
    scale: Scale
    record: Population
    """The one best point ever evaluated."""
    ledger: Ledger
    explored: Int[Array, ""]
    open_slots: Int[Array, ""]
    anchors: Float[Array, "d anchors"]
    """Global optima that repel, padded with repeats."""
    sigmas: Float[Array, "slots offspring"]
    """The step sizes of the samples that are being evaluated."""
    launching: Int[Array, ""]
    sampling: Bool[Array, ""]
    """Whether the slot that is `launching` has asked for trials."""
    unreviewed: Bool[Array, " slots"]
    rival: Int[Array, " slots"]
    """The pool's row that each slot under review is compared with, at the distance `gap`."""
    gap: Float[Array, " slots"]
    probed: Bool[Array, " slots"]
    overflowed: Bool[Array, ""]
    gauged: Bool[Array, ""]


class Levels(NamedTuple):
    tol: Float[Array, ""]
    ceiling: Float[Array, ""]
    """Optima up to this value are global."""
    reported: Float[Array, ""]
    """Optima up to this value are reported, and so are told apart by probes."""
    goal: Goal


def levels(state: State, tol: float | None, local: bool) -> Levels:
    best, lowest = state.pool.best, state.record.values[0]
    # A default tolerance is only a guess at the user's needs, so optima are polished far past it.
    if tol is None:
        gap, polish = state.scale.tolerance(lowest, 1e-6), 1e-6
    else:
        gap, polish = jnp.maximum(tol, 4 * state.scale.rounding(lowest)), 1e-2
    precision = jnp.maximum(polish * gap, 2 * state.scale.rounding(lowest))
    reported = jnp.full_like(best, jnp.inf) if local else best + gap
    return Levels(gap, best + gap, reported, Goal(reported, precision))
