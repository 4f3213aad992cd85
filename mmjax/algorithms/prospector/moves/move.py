"""What a move is given, and what it gives."""

import functools
from typing import Any, NamedTuple

from jaxtyping import Bool, Float, Int

from mmjax.algorithms.prospector.brief import Brief
from mmjax.algorithms.prospector.frame import Frame
from mmjax.core.backends import Array, each

WIDE = 0.25
"""The largest first step size."""


class Starts(NamedTuple):
    """The beginnings of a wave's searches."""

    point: Float[Array, "n d"]
    scale: Float[Array, "n d"]
    """The length by which each axis is measured: the box's side, or less near zero."""
    sigma: Float[Array, " n"]
    """The first step size, in that scale; of a glide, the first step's length."""
    live: Bool[Array, " n"]
    parent: Int[Array, " n"]
    """The pool's row that the move set out from."""
    to_beat: Float[Array, " n"]
    """The parent's value, or +inf if there is none."""
    hop: Float[Array, " n"]
    """The length of the hop from the parent, or 0 if it was no hop."""
    repulsion: Float[Array, " n"]
    inertia: Float[Array, " n"]
    thorough: Bool[Array, " n"]

    @classmethod
    def at(cls, frame: Frame, points: Float[Array, "n d"], sigma: Any, **more: Any) -> "Starts":
        """Single numbers stand for all rows."""
        xp, points = frame.xp, frame.box.confine(points.astype(float))
        zeros = xp.zeros(len(points))
        usual = cls(
            points, 0 * points + frame.width, zeros, zeros == 0, zeros.astype(xp.int32),
            zeros + xp.inf, zeros, zeros, zeros + 1, zeros > 0,
        )  # fmt: skip
        for name, given in (more | {"sigma": sigma}).items():
            old = getattr(usual, name)
            more[name] = xp.full(old.shape, given, old.dtype)
        return usual._replace(**more)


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
    def of(cls, frame: Frame, starts: Starts, trials: Any = None, tried: Any = None) -> "Plan":
        if trials is None:
            trials, tried = starts.point[:1], frame.xp.zeros(1, bool)
        return cls(starts, starts.to_beat, trials.astype(float), tried, frame.xp.asarray(False))


class Widths(NamedTuple):
    """The rows of a wave's arrays."""

    glides: int
    strategies: int
    trials: int


class Scene(NamedTuple):
    """What a move may look at."""

    brief: Brief
    variant: Int[Array, ""]
    rows: Widths
    onward: Float[Array, " d"]
    """Where the evenly spread starts have got to, in shares of the box."""
    plan: Plan
    """The last one."""

    def draws(self, rows: int, columns: int) -> tuple[Float[Array, "n k"], Float[Array, "n d"]]:
        """Uniform numbers: some columns, and one more for each axis."""
        frame = self.brief.frame
        draws = frame.be.uniform(self.brief.key, rows, columns + frame.dim)
        return draws[:, :columns], draws[:, columns:]

    def noise(self, rows: int, columns: int) -> Float[Array, "n k"]:
        return self.brief.frame.be.normal(self.brief.key, rows, columns)

    def padded(self, plan: Plan) -> Plan:
        """In the one shape that all branches of a JAX program must have."""
        be = self.brief.frame.be

        def pad(most: int, array: Array) -> Array:
            more = be.rows(len(array), most) - len(array)
            return (
                be.xp.pad(array, [(0, more)] + [(0, 0)] * (array.ndim - 1)) if more > 0 else array
            )

        starts = each(functools.partial(pad, self.rows.glides), plan[:2])
        trials = each(functools.partial(pad, self.rows.trials), plan[2:4])
        return Plan(*starts, *trials, plan.again)


def anywhere(frame: Frame, shares: Float[Array, "n d"]) -> Float[Array, "n d"]:
    return frame.low + shares * frame.width


def pick(weights: Float[Array, " k"], draws: Float[Array, "*n"], xp: Any) -> Int[Array, "*n"]:
    """Rows, each as likely as its weight."""
    total = weights.cumsum()
    return xp.minimum((total <= (draws * total[-1])[..., None]).sum(-1), len(weights) - 1)


def between(draws: Float[Array, "*n"], low: Any, high: Any) -> Float[Array, "*n"]:
    """Turn uniform draws into numbers whose logarithms are uniform."""
    return low * (high / low) ** draws
