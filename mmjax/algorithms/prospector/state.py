"""Prospector's state: what the run has learnt, and the wave that is under way."""

from typing import Any, NamedTuple

from mmjax.algorithms.prospector.archive import Archive
from mmjax.algorithms.prospector.credit import Credit
from mmjax.algorithms.prospector.moves.plan import Plan, Starts
from mmjax.core.algorithm import Population
from mmjax.core.backends import Array, Subset, backend_of
from mmjax.core.shapes import Bool, Float, Int
from mmjax.local.cmsa import Strategies
from mmjax.local.descent import Descents
from mmjax.local.scales import Scales
from mmjax.local.solver import Status
from mmjax.problems.context import Estimates, Levels
from mmjax.problems.solutions import Ends, Match


class Due:
    """What is due for a search. One that is discarded is counted, but not entered."""

    NOTHING, STRATEGY, DESCENT, ADMISSION, DISCARD = range(5)


PAUSED = len(Status)
"""The status of a strategy that waits while a descent tries to finish its work."""


class Searches(NamedTuple):
    """A row for each of the wave's starts."""

    ends: Ends
    due: Int[Array, " n"]
    joined: Int[Array, " n"]
    """The archive's row that it was seen to head for, or -1."""
    adrift: Bool[Array, " n"]
    """Whether it ran out of steps."""
    evolved: Bool[Array, " n"]
    """Whether it has had the evolution strategy,"""
    paused: Bool[Array, " n"]
    """whether that waits to go on,"""
    narrow: Bool[Array, " n"]
    """and whether it is by now too narrow to pass an optimum by."""

    @classmethod
    def of(cls, ends: Ends, due: Int[Array, " n"]) -> "Searches":
        xp = backend_of(due).xp
        no = xp.zeros(len(due), bool)
        return cls(ends, due.astype(xp.int32), xp.full(len(due), -1, xp.int32), no, no, no, no)


class Evolving(NamedTuple):
    """The searches that have the evolution strategy."""

    bank: Strategies
    searches: Subset
    joined: Int[Array, " k"]
    """The archive's row to which the way is being probed, or proved to have no hill; or -1."""
    paused_at: Float[Array, " k"]
    """The radius at which it last paused, or +inf."""
    generation: Int[Array, ""]


class Descending(NamedTuple):
    """The searches that have a local descent."""

    bank: Descents
    searches: Subset
    joined: Int[Array, " k"]
    waited: Int[Array, ""]
    """The steps since one converged, which has yet to be admitted."""


class Wave(NamedTuple):
    """A checkpoint that holds another kind of wave still opens: its searches start afresh."""

    levels: Levels
    scales: Scales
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
    searches: Searches
    evolving: Evolving
    descending: Descending
    match: Match
    """Of the ends that wait for admission."""
    brackets: Any = ()
    level: Any = ()
    """For each end that is being probed, the axes along which its value stays the same."""
    suspects: Any = ()
    """The roots that may be nothing but rounding."""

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
    """and those that ran out of steps."""
    crowded: Bool[Array, ""]
    """Whether some optima have shown themselves to be a continuum."""
    overflowed: Bool[Array, ""]
    enough: Bool[Array, ""]
    """Whether patience has ended."""
    unbounded: Bool[Array, ""]
    """Whether some minimum is a pole."""


class Marks(NamedTuple):
    """How far some chores have got."""

    guessed: Int[Array, ""]
    """The user's guesses that have been started from."""
    resumed: Float[Array, ""]
    """The best point's value when a descent last set out from it."""
    onward: Float[Array, " d"]
    """The next of the evenly spread starts, in the unit cube."""
    heard: Bool[Array, ""]
    """Whether a point has been evaluated again, to hear the noise."""
    examined: Int[Array, ""]
    """The solutions that were found up to then have had their surroundings probed."""


class State(NamedTuple):
    archive: Archive
    best: Float[Array, ""]
    """The least rank at which a search has ended."""
    record: Population
    """The one best feasible point ever evaluated."""
    miss: Population
    """The point that came nearest to being feasible, with its largest violation."""
    estimates: Estimates
    credit: Credit
    tally: Tally
    marks: Marks
    line: Any
    """The signs of one equation in one unknown."""
    njev: Int[Array, ""]
    wave: Wave
    cancelling: Any = ()
    """The boxes in which the equations cancel to rounding."""

    def with_wave(self, **changes: Any) -> "State":
        return self._replace(wave=self.wave._replace(**changes))
