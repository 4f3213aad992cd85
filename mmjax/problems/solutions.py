"""The tables that a problem judges and compares."""

from typing import NamedTuple, TypeAlias

from mmjax.core.backends import Array, backend_of
from mmjax.core.shapes import Bool, Float, Int

Probed: TypeAlias = Float[Array, "n p m"]
"""The outputs at p points for each end."""


class Ends(NamedTuple):
    """Where some searches have got to, and the verdict on that."""

    point: Float[Array, "n d"]
    value: Float[Array, " n"]
    """+inf before a solver has run."""
    solved: Bool[Array, " n"]
    """Whether it is a solution."""
    scale: Float[Array, "n d"]
    """The length by which each axis is measured: the box's side, or less near zero."""
    error: Float[Array, "n d"]
    """How far off each coordinate may be."""
    slack: Float[Array, "n c"]
    """How far from zero each equation or constraint may be there, and still be met."""
    singular: Bool[Array, " n"]
    checks: Int[Array, " n"]
    """The further, careful descents that it has been sent on."""

    @classmethod
    def at(cls, points: Float[Array, "n d"], scale: Float[Array, "n d"], slacks: int) -> "Ends":
        xp, n = backend_of(points).xp, len(points)
        no, error, slack = xp.zeros(n, bool), xp.zeros_like(points), xp.zeros((n, slacks))
        value, checks = xp.full(n, xp.inf, float), xp.zeros(n, xp.int32)
        return cls(points, value, no, scale, error, slack, no, checks)


class Candidates(NamedTuple):
    """What the light search knows of where its descents stand. It makes no probes."""

    value: Float[Array, " n"]
    """+inf for a point that could never be reported."""
    solved: Bool[Array, " n"]
    error: Float[Array, "n d"]
    """Two ends are one solution if they are within their errors."""
    noise: Float[Array, " n"]
    """What rounding does to the value."""


class Solutions(NamedTuple):
    """The ends that are known, one row for each that is distinct."""

    point: Float[Array, "n d"]
    scaled: Float[Array, "n d"]
    """The same, by `Box.scaled`."""
    value: Float[Array, " n"]
    rank: Float[Array, " n"]
    """What they are compared by, from `Problem.rank`. +inf marks an empty row."""
    solved: Bool[Array, " n"]
    error: Float[Array, "n d"]
    slack: Float[Array, "n c"]
    barrier: Float[Array, " n"]
    """The lowest hill seen between it and an equally good optimum; 0 if it is singular."""
    extent: Float[Array, " n"]
    """The greatest distance at which a point has counted as this same solution."""
    hits: Int[Array, " n"]
    """The searches that ended here, or were seen to head here."""
    found_at: Int[Array, " n"]

    def up_to(self, ceiling: Float[Array, ""] | float) -> Bool[Array, " n"]:
        """The solved rows whose rank is at most `ceiling`."""
        return self.solved & (self.rank <= ceiling)


class Match(NamedTuple):
    """For each end, the known row that it may be."""

    rival: Int[Array, " n"]
    gap: Float[Array, " n"]
    """The distance to it, or +inf if there is none."""
    same: Bool[Array, " n"]
    """Whether it surely is that row,"""
    doubted: Bool[Array, " n"]
    """or the points between them must tell."""
    waits: Bool[Array, " n"]
    """Whether it may be the same as a better end, which must be entered first."""


def ahead(values: Float[Array, " k"]) -> Bool[Array, "k k"]:
    """For each value, those that come before it in a stable sort."""
    row = backend_of(values).xp.arange(len(values))
    return (values < values[:, None]) | ((values == values[:, None]) & (row < row[:, None]))
