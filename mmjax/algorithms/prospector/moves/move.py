"""What a move is given, and what it gives."""

from typing import Any, NamedTuple

from jaxtyping import Bool, Float, Int

from mmjax.algorithms.prospector.brief import Brief
from mmjax.algorithms.prospector.frame import Frame
from mmjax.core.backends import NUMPY, Array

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
    def blank(cls, frame: Frame, starts: int, trials: int) -> "Plan":
        xp = frame.xp
        none = Starts.at(frame, xp.tile(frame.low, (starts, 1)), 1.0, live=False)
        return cls(
            none,
            none.to_beat,
            xp.tile(frame.low, (trials, 1)),
            xp.zeros(trials, bool),
            xp.asarray(False),
        )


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
    sampled: Bool[Array, ""]
    """Whether the first uniform sample has been taken."""
    plan: Plan
    """So far."""

    def draws(self, rows: int, columns: int) -> tuple[Float[Array, "n k"], Float[Array, "n d"]]:
        """Uniform numbers: some columns, and one more for each axis."""
        frame = self.brief.frame
        draws = frame.be.uniform(self.brief.key, rows, columns + frame.dim)
        return draws[:, :columns], draws[:, columns:]

    def noise(self, rows: int, columns: int) -> Float[Array, "n k"]:
        return self.brief.frame.be.normal(self.brief.key, rows, columns)

    def changed(self, **changes: Any) -> Plan:
        """The plan with some of its arrays, or of its starts', replaced. One number stands for all
        rows. NumPy's arrays take the length of new points; JAX's are padded, and so cost nothing
        where they stay."""
        frame, plan = self.brief.frame, self.plan
        if "point" in changes:
            changes["point"] = frame.box.confine(changes["point"])
            if frame.be is NUMPY and len(changes["point"]) != len(plan.values):
                plan = Plan.blank(frame, len(changes["point"]), 1)._replace(
                    trials=plan.trials, tried=plan.tried
                )

        def fitted(name: str, old: Array) -> Array:
            new = frame.xp.asarray(changes[name], old.dtype)
            if new.ndim == 0:
                return frame.xp.full(old.shape, new)
            more = frame.be.rows(len(new), len(old)) - len(new)
            return frame.xp.pad(new, [(0, more)] + [(0, 0)] * (new.ndim - 1)) if more > 0 else new

        def replaced(tree: Any) -> Any:
            names = changes.keys() & tree._fields
            return tree._replace(
                **{name: fitted(name, getattr(tree, name)) for name in sorted(names)}
            )

        return replaced(plan)._replace(starts=replaced(plan.starts))


def anywhere(frame: Frame, shares: Float[Array, "n d"]) -> Float[Array, "n d"]:
    return frame.low + shares * frame.width


def pick(weights: Float[Array, " k"], draws: Float[Array, "*n"], xp: Any) -> Int[Array, "*n"]:
    """Rows, each as likely as its weight."""
    total = weights.cumsum()
    return xp.minimum(xp.searchsorted(total, draws * total[-1], "right"), len(weights) - 1)


def between(draws: Float[Array, "*n"], low: Any, high: Any) -> Float[Array, "*n"]:
    """Turn uniform draws into numbers whose logarithms are uniform."""
    return low * (high / low) ** draws
