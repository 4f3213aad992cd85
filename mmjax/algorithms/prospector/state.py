"""Prospector's state: what the run has learnt, and the wave that is under way."""

from typing import Any, NamedTuple

from jaxtyping import Bool, Float, Int

from mmjax.algorithms.prospector.archive import Pool
from mmjax.algorithms.prospector.levels import Levels, Terrain
from mmjax.algorithms.prospector.moves.move import Plan, Starts
from mmjax.algorithms.prospector.selection import Ledger
from mmjax.core.algorithm import Population
from mmjax.core.backends import Array
from mmjax.local.cmsa import Strategies
from mmjax.local.descent import Glides

NOTHING, STRATEGY, GLIDE, ADMISSION = range(4)
"""What is due for a search."""


class Ends(NamedTuple):
    """Where a wave's searches have got to."""

    due: Int[Array, " n"]
    point: Float[Array, "n d"]
    value: Float[Array, " n"]
    scale: Float[Array, "n d"]
    settled: Bool[Array, " n"]
    """Whether its last leg converged,"""
    adrift: Bool[Array, " n"]
    """or ran out of steps on its way to what might have been an optimum."""
    deep: Bool[Array, " n"]
    """Whether it says something of the funnel, as a glide that gave up high on a slope does not."""
    joined: Int[Array, " n"]
    """The pool's row that it was seen to head for, or -1."""
    evolved: Bool[Array, " n"]
    """Whether it has had the evolution strategy,"""
    paused: Bool[Array, " n"]
    """whether that waits to go on,"""
    narrow: Bool[Array, " n"]
    """and whether it is by now too narrow to pass an optimum by."""
    checks: Int[Array, " n"]
    """The careful glides that it has been given."""
    error: Float[Array, "n d"]
    slack: Float[Array, "n m"]
    singular: Bool[Array, " n"]


class Seats(NamedTuple):
    """Which of the wave's searches a bank holds."""

    rows: Int[Array, " k"]
    taken: Bool[Array, " k"]


class Review(NamedTuple):
    """A round of admission: what each end that waits is compared with."""

    seats: Seats
    rival: Int[Array, " k"]
    gap: Float[Array, " k"]
    judged: Bool[Array, " k"]
    """Whether it has its turn."""
    probed: Bool[Array, " k"]
    same: Bool[Array, " k"]
    """Whether it is the rival, with no need of probes."""


class Wave(NamedTuple):
    """A checkpoint that holds another kind of wave still opens: its searches start afresh."""

    level: Levels
    planning: Bool[Array, ""]
    move: Int[Array, ""]
    count: Int[Array, ""]
    """The starts that the move is given."""
    began: Int[Array, ""]
    """The evaluations spent before it."""
    reached: Int[Array, ""]
    """Its searches that have reached a reported optimum."""
    finds: Float[Array, ""]
    plan: Plan
    ends: Ends
    strategies: Strategies
    strategy_seats: Seats
    glides: Glides
    glide_seats: Seats
    waited: Int[Array, ""]
    """The steps since a glide converged, which has yet to be admitted."""
    review: Review
    brackets: Any

    @property
    def starts(self) -> Starts:
        return self.plan.starts


class Tally(NamedTuple):
    """The evidence on whether the list is complete."""

    newest: Int[Array, ""]
    """The evaluations spent when the last new optimum was found,"""
    repeats: Int[Array, ""]
    """the searches that have ended since,"""
    adrift: Int[Array, ""]
    """and those that were left adrift."""
    crowded: Bool[Array, ""]
    """Whether some optima have shown themselves to be a continuum."""
    overflowed: Bool[Array, ""]
    winding: Float[Array, ""]
    """The share of recent glides that had to leap along a valley of near-roots."""
    enough: Bool[Array, ""]
    """Whether patience has ended."""


class Marks(NamedTuple):
    """How far some chores have got."""

    guessed: Int[Array, ""]
    """The user's guesses that have been started from."""
    resumed: Float[Array, ""]
    """The best point's value when a glide last set out from it."""
    onward: Float[Array, " d"]
    """The next of the evenly spread starts, in shares of the box."""
    heard: Bool[Array, ""]
    """Whether a point has been evaluated again, to hear the noise."""


class State(NamedTuple):
    pool: Pool
    best: Float[Array, ""]
    """The least value at which a search has ended."""
    record: Population
    """The one best feasible point ever evaluated."""
    miss: Population
    """The point that came nearest to being feasible, with its largest violation."""
    terrain: Terrain
    ledger: Ledger
    tally: Tally
    marks: Marks
    line: Any
    """The signs of one equation in one unknown."""
    njev: Int[Array, ""]
    wave: Wave

    def with_wave(self, **changes: Any) -> "State":
        return self._replace(wave=self.wave._replace(**changes))
