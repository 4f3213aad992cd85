"""What a result says, in a form that programs can test."""

import enum
from typing import NamedTuple


class Remark(enum.StrEnum):
    """For programs to test, as in `mmjax.Remark.SINGULAR in result.remarks`."""

    MAY_BE_MORE = enum.auto()
    """The search was not saturated."""
    UNCONVERGED = enum.auto()
    """The best point had not converged."""
    CONTINUUM = enum.auto()
    """Some rows stand for a plateau, a curve or a surface."""
    UNBOUNDED = enum.auto()
    """The function seems to improve without limit towards some row."""
    OVERFLOWED = enum.auto()
    """There are more optima than the method can hold."""
    COARSE_TOL = enum.auto()
    """The method's own tolerance is coarse beside the function's values."""
    NOISE = enum.auto()
    SINGULAR = enum.auto()
    FEW_DIGITS = enum.auto()
    """Some roots have fewer than eight right digits."""
    CANCELS = enum.auto()
    """Somewhere the equations cancel to rounding. Their zeros there are not listed."""

    MARGINAL = enum.auto()
    """Some root is too near the boundary of stability to tell its side."""
    BRANCH_ENDS = enum.auto()
    """Inside the box: at a kink, a pole, or the edge of the function's domain."""

    NO_VALUE = enum.auto()
    """The function gave nothing finite."""
    NO_ROOT = enum.auto()
    INFEASIBLE = enum.auto()

    NO_ERRORS = enum.auto()
    """Some fit's errors could not be computed."""
    UNDETERMINED = enum.auto()
    HARDLY_DETERMINED = enum.auto()
    """A parameter's error exceeds its bounds."""
    ON_BOUND = enum.auto()
    ON_CONSTRAINT = enum.auto()
    SEVERAL_PIECES = enum.auto()
    """Of a profile's interval."""
    BETTER_FIT = enum.auto()
    """A profile has met one."""

    PROVED = enum.auto()
    NO_PROOF = enum.auto()
    """None could be tried, or it could not be used."""
    PROOF_INCOMPLETE = enum.auto()
    PROOF_INTERRUPTED = enum.auto()
    PROOF_ADDED = enum.auto()
    """The proof found rows that the search had missed,"""
    PROOF_REMOVED = enum.auto()
    """or showed some of the search's to be near misses."""

    NOT_COMPILED = enum.auto()
    COMPILED_DIFFERED = enum.auto()
    """The optima are those of a compiled form that proved to differ from the function."""
    BOUNDS_AS_PAIRS = enum.auto()
    """They could also have been meant as the lows and then the highs."""
    UNUSED_OPTION = enum.auto()
    OTHER = enum.auto()
    """An algorithm of your own has made a remark in words."""


class Status(enum.StrEnum):
    """Why a search stopped."""

    RUNNING = enum.auto()
    """It has not: the result is a callback's, or that of an `AskTell` that is not done."""
    MAX_EVALS = enum.auto()
    PATIENCE = enum.auto()
    PROVED = enum.auto()
    """A quick proof left nothing to search for."""
    EXHAUSTED = enum.auto()
    """The method had nothing more to try."""
    NEVER_FINITE = enum.auto()
    CALLBACK = enum.auto()
    INTERRUPTED = enum.auto()
    FAILED = enum.auto()
    """With `over`: the function raised an error on this problem."""


class Note(NamedTuple):
    """A sentence of a message, and what it is about."""

    topic: Status | Remark
    words: str
