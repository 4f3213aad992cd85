"""What a move is given, and what it gives."""

from typing import Any, NamedTuple

from mmjax.algorithms.prospector import constants as c
from mmjax.algorithms.prospector.archive import Archive
from mmjax.core.backends import NUMPY, Array
from mmjax.core.box import Box
from mmjax.core.shapes import Bool, Float, Int
from mmjax.problems import Problem
from mmjax.problems.context import Context


class Starts(NamedTuple):
    point: Float[Array, "n d"]
    scale: Float[Array, "n d"]
    """The length by which each axis is measured: the box's side, or less near zero."""
    sigma: Float[Array, " n"]
    """The first step size, in that scale; of a descent, the first step's length."""
    live: Bool[Array, " n"]
    parent: Int[Array, " n"]
    """The archive's row that the move set out from,"""
    to_beat: Float[Array, " n"]
    """and its rank; or +inf if there is none."""
    repulsion: Float[Array, " n"]
    """The power with which the known optima repel it, until it has chosen a funnel."""
    inertia: Float[Array, " n"]
    thorough: Bool[Array, " n"]
    blind: Bool[Array, " n"]
    """Whether it was chosen with no regard to any optimum."""


class Plan(NamedTuple):
    """Searches to start, and points to try first."""

    starts: Starts
    values: Float[Array, " n"]
    """At the starts, as far as trials have shown."""
    trials: Float[Array, "t d"]
    tried: Bool[Array, " t"]
    again: Bool[Array, ""]
    """Whether the move wants another round of trials."""

    @classmethod
    def blank(cls, box: Box, n: int, trials: int) -> "Plan":
        xp, points = box.xp, box.xp.zeros((n, box.dim))
        zeros, no, inf = xp.zeros(n), xp.zeros(n, bool), xp.full(n, xp.inf, float)
        starts = Starts(
            points + box.low, points + box.width, zeros + 1, no, xp.zeros(n, xp.int32), inf, zeros,
            zeros + 1, no, no,
        )  # fmt: skip
        return cls(starts, inf, xp.zeros((trials, box.dim)), xp.zeros(trials, bool), no[0])

    def changed(self, box: Box, **changes: Any) -> "Plan":
        """With some of its arrays, or of its starts', replaced. One number stands for all rows.

        NumPy's arrays take the length of new points. JAX's are padded.
        """
        xp, plan = box.xp, self
        if "point" in changes:
            changes["point"] = box.confine(changes["point"])
            if box.backend is NUMPY and len(changes["point"]) != len(self.values):
                plan = Plan(*Plan.blank(box, len(changes["point"]), 0)[:2], *self[2:])

        def fitted(new: Any, old: Array) -> Array:
            new = xp.asarray(new, old.dtype)
            if new.ndim == 0:
                return xp.full(old.shape, new)
            more = box.backend.rows(len(new), len(old)) - len(new)
            return xp.pad(new, [(0, more)] + [(0, 0)] * (new.ndim - 1)) if more > 0 else new

        def replaced(tree: Any) -> Any:
            names = [name for name in tree._fields if name in changes]
            return tree._replace(**{n: fitted(changes[n], getattr(tree, n)) for n in names})

        return replaced(plan)._replace(starts=replaced(plan.starts))


class Widths(NamedTuple):
    """The rows of a wave's arrays."""

    descents: int
    strategies: int
    trials: int


class Scene(NamedTuple):
    """What a move may look at."""

    move: Int[Array, ""]
    problem: Problem
    context: Context
    archive: Archive
    reported: Bool[Array, " n"]
    """Its rows that are."""
    rows: Widths
    onward: Float[Array, " d"]
    """Where the evenly spread starts have got to, in the unit cube."""
    key: Any

    @property
    def box(self) -> Box:
        return self.context.box

    def uniform(self, rows: int, columns: int) -> Float[Array, "n k"]:
        return self.box.backend.uniform(self.key, rows, columns)

    def normal(self, rows: int) -> Float[Array, "n d"]:
        return self.box.backend.normal(self.key, rows, self.box.dim)

    def pick(self, weights: Float[Array, " k"], draws: Float[Array, "*n"]) -> Int[Array, "*n"]:
        """Rows of the archive, each as likely as its weight."""
        xp, total = self.box.xp, weights.cumsum()
        return xp.minimum(xp.searchsorted(total, draws * total[-1], "right"), len(weights) - 1)


def trials_per_leader(dim: int) -> int:
    return c.FEW_TRIALS if dim < c.MANY_AXES else c.MANY_TRIALS


def between(draws: Float[Array, "*n"], low: Any, high: Any) -> Float[Array, "*n"]:
    """Turn uniform draws into numbers whose logarithms are uniform."""
    return low * (high / low) ** draws
