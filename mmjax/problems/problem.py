"""What every problem type answers, and the answers that most of them share."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mmjax.core.algorithm import Population
from mmjax.core.backends import Array, backend_of, norm
from mmjax.core.box import Box
from mmjax.core.shapes import Bool, Float
from mmjax.local.descent import Descent, Descents
from mmjax.local.scales import Scales
from mmjax.local.solver import CONVERGED
from mmjax.local.sqp import violations
from mmjax.niching.tolerance import APART, SHARE
from mmjax.problems import feasibility
from mmjax.problems.context import Context, Estimates, Levels
from mmjax.problems.solutions import Candidates, Ends, Match, Probed, Solutions, ahead

_SAME = 1e-8  # of their scale: optima that are closer are one, untested
UNRESOLVED, _ZOOM = 1e-4, 1e-6
"""A coordinate below the first share of its scale gets a finer one, by the second at most."""

Parting = tuple[Bool[Array, " n"], Float[Array, " n"]]
"""Whether the points between ends and their rivals part them, and how far they rise, or +inf."""


class Verdict(NamedTuple):
    ends: Ends
    again: Bool[Array, " n"]
    """Whether to go on from the end's point and scale, with a careful descent."""
    estimates: Estimates
    """With what the ends have shown."""


@dataclasses.dataclass(frozen=True)
class Problem(abc.ABC):
    """It has no function: it is told the outputs, and says what they mean."""

    outputs: int = 1
    derivatives: bool = False
    """Whether their Jacobian can be asked for."""
    equalities: int = 0
    """Among the `constraints`."""

    name: ClassVar[str]
    """In checkpoints."""
    descent: ClassVar[type[Descent]]
    needs_descent: ClassVar[bool] = True
    """Whether only slopes can tell a solution, so that the evolution strategy cannot finish."""
    probes: ClassVar[int] = 0
    """The further points that `judge` may want for an end."""
    peaked: ClassVar[bool] = False
    """Whether a solution may be a cusp or a pole, or lie on a step: see `surroundings`."""
    paired: ClassVar[bool] = False
    """Whether solutions tend to come in close pairs."""
    bisects: ClassVar[bool] = False
    """Whether a change of sign may hold a solution, which `judge_brackets` then tells."""
    sample: ClassVar[int] = 64
    """The uniform points with which the light search begins."""
    joins: ClassVar[tuple[float, float]] = 0.1, 0.3
    """It stops a descent whose Newton step is this short, and misses a solution by this share."""

    @property
    def constraints(self) -> int:
        """So many of the outputs, the last, are constraints."""
        return 0

    @property
    def slacks(self) -> int:
        """So many outputs are to be met, each to within a slack."""
        return self.constraints

    # Ranking.

    @abc.abstractmethod
    def value(self, outputs: Float[Array, "n m"]) -> Float[Array, " n"]:
        """The objective, or +inf."""

    def rank(self, solved: Bool[Array, " n"], values: Float[Array, " n"]) -> Float[Array, " n"]:
        """What ends are compared by."""
        return values

    # Feasibility, if there are constraints.

    def feasible(self, outputs: Float[Array, "*n m"], slack: Any = 0.0) -> Bool[Array, "*n"]:
        constraints = outputs[..., self.outputs - self.constraints :]
        return feasibility.feasible(constraints, self.equalities, slack)

    def violation(self, outputs: Float[Array, "n m"]) -> Float[Array, " n"]:
        """The largest, or +inf."""
        xp, constraints = backend_of(outputs).xp, outputs[:, self.outputs - self.constraints :]
        largest = violations(constraints, self.equalities).max(1, initial=0)
        return xp.where(self.value(outputs) < xp.inf, largest, xp.inf)

    def attained(self, bank: Descents, scales: Scales) -> Population:
        """The iterates that are feasible, with their objectives."""
        return Population(bank.point, bank.value)

    # Scales and tolerances.

    @abc.abstractmethod
    def learn(self, estimates: Estimates, outputs: Float[Array, "n m"]) -> Estimates:
        """From a uniform sample."""

    @abc.abstractmethod
    def _default_tol(
        self, estimates: Estimates, lowest: Array, share: Array
    ) -> tuple[Array, Array]:
        """`share` of the values that matter; and their noise floor."""

    def _spread(self, estimates: Estimates, lowest: Array) -> Float[Array, ""]:
        return estimates.scale.spread(lowest)

    def tolerances(
        self, estimates: Estimates, best: Array, lowest: Array, tol: Any, local: bool
    ) -> tuple[Levels, Scales]:
        """`best` is the rank of the best end, and `lowest` the value of the best point."""
        xp, epsilon = backend_of(best).xp, estimates.scale.epsilon
        spread = self._spread(estimates, lowest)
        share, inf = xp.maximum(SHARE, 100 * epsilon), xp.full_like(best, xp.inf)
        gap, rounding = self._default_tol(estimates, lowest, share)
        if tol is None:  # only a guess at the user's needs, so optima are polished far past it
            ftol, xtol = xp.maximum(1e-6 * gap, 2 * rounding), share
            scatter = xp.maximum(1e-3 * gap, 30 * epsilon * spread) + 16 * rounding
        else:
            gap = scatter = xp.maximum(tol, 4 * rounding)
            ftol, xtol = xp.maximum(0.01 * gap, 2 * rounding), inf
        wanted = (inf, inf) if local else (best + gap, gap)
        noise = estimates.sizes, estimates.noise, estimates.random
        scales = Scales(*noise, epsilon, spread, rounding, ftol, xtol, scatter, best, lowest, inf)
        return Levels(gap, best + gap, *wanted, low_hill=0 * gap), scales

    def solver(self, box: Box, scales: Scales) -> Descent:
        return self.descent(box, scales, self.derivatives)

    # Whether an end is a solution.

    def probing(self, bank: Descents, context: Context) -> tuple[Float[Array, "n p d"], Array]:
        """The `probes` of each descent that has ended, and whether they are wanted."""
        raise NotImplementedError

    @abc.abstractmethod
    def judge(self, bank: Descents, before: Ends, probed: Probed, context: Context) -> Verdict:
        """On descents that have ended, and that had set out from `before`."""

    def doubts(self, values: Float[Array, " n"], context: Context) -> Bool[Array, " n"] | bool:
        """Whether searches that have converged at these values must prove it by a descent."""
        return False

    # When two solutions are one: if no hill parts them. Ursem, "Multinational evolutionary
    # algorithms".

    def match(
        self, ends: Ends, live: Array, rival: Array, gap: Array, known: Solutions, context: Context
    ) -> Match:
        """Given each end's nearest known row, and the `gap` to it in units of the end's scale."""
        xp = context.box.xp
        reportable = self.rank(ends.solved, ends.value) <= context.levels.reported
        same = gap < xp.where(reportable, _SAME, APART)
        new = live & (gap > xp.where(reportable, 0.1, 1) * APART)
        waits = queued(ends, new, xp.where(reportable, gap, APART), context.box)
        return Match(rival, gap, same, reportable & (gap < xp.inf) & ~same, waits)

    def parted(
        self, ends: Ends, rivals: Solutions, gap: Array, between: Probed, context: Context
    ) -> Parting:
        """From the outputs `between` them, of which the last two lie next to the two."""
        xp, scales, (n, _, m) = context.box.xp, context.scales, between.shape
        values = self.value(between.reshape(-1, m)).reshape(n, -1)
        ground = xp.maximum(rivals.rank, rivals.value)  # a cusp is ranked below any of its values
        hill = values.max(1) - xp.maximum(ends.value, ground)
        # A hill below a guessed tolerance is real if, unlike noise, it rises gently from its feet.
        feet = values[:, -2:] - xp.stack([ends.value, ground], 1)
        times = 10 if self.constraints else 30  # the ground slopes where a constraint holds it
        gentle = ((feet > 0) & (times * feet < hill[:, None])).all(1)
        coarse = context.box.spanned_by(ends.scale) & (not self.descent.second_order)
        clear = hill > 30 * (scales.rounding + scales.epsilon * scales.spread * coarse)
        real = gentle & clear & (gap > 0.1 * APART) & scales.polishing & ends.solved
        return (hill > context.levels.tol) | real, hill

    def improves(self, ends: Ends, rivals: Solutions, same: Array, context: Context) -> Array:
        """Whether each end is a better copy of its rival."""
        rank = self.rank(ends.solved, ends.value)
        lower = rank < rivals.rank - 10 * context.scales.ftol
        lower &= ends.solved | (rank > context.levels.reported)
        return lower | (ends.solved & ~rivals.solved)

    # The light search, which has exact derivatives.

    def light_solver(self, box: Box, scales: Scales) -> Descent:
        return self.solver(box, scales)

    def best_starts(self, sample: Float[Array, "n d"], outputs: Float[Array, "n m"]) -> Array:
        sizes = self.value(outputs) - self.value(outputs).min()
        shares = sizes / sizes.max(where=sizes < np.inf, initial=0)  # which float32 can order
        return sample[backend_of(sample).least(shares, len(sample) // 8)]

    def candidates(self, bank: Descents, context: Context) -> Candidates:
        box, xp = context.box, context.box.xp
        # Without the curvature, all that lies near zero looks flat on a fine scale.
        scale = bank.scale if self.descent.second_order else box.width
        error = APART * xp.minimum(abs(bank.point), box.width) + context.scales.epsilon**0.5 * scale
        error += xp.minimum(10 * abs(bank.newton), 0.01 * box.width)
        value = self.attained(bank, context.scales).values
        return Candidates(value, bank.status == CONVERGED, error, 0 * error[:, 0])

    def lacks(self, ends: Float[Array, "2 m"], count: Array) -> Any:
        """On one axis: whether the outputs at its `ends` rule out that number of solutions."""
        return False

    # When many solutions are a curve or a surface, and which are reported.

    @abc.abstractmethod
    def shows_continuum(self, known: Solutions, ends: Ends, span: Array, context: Context) -> Array:
        """`span` is each end's distance from an equally good rival that it counts as, or 0."""

    @abc.abstractmethod
    def on_continuum(
        self, barrier: Array, rivals: Solutions, gap: Array, context: Context
    ) -> Array:
        """Once there is one: whether an end behind this barrier is only another point of it."""

    def reported(self, known: Solutions, context: Context) -> Bool[Array, " n"]:
        return known.up_to(context.levels.reported)


def queued(ends: Ends, new: Bool[Array, " n"], radius: Float[Array, " n"], box: Box) -> Array:
    """The `new` ends that have a better new one within `radius`, in units of their scales."""
    gaps = norm(box.between(ends.point[:, None], ends.point) / ends.scale[:, None])
    return new & (ahead(ends.value) & new & (gaps < radius[:, None])).any(1)


def finer_scale(bank: Descents, box: Box) -> tuple[Float[Array, "n d"], Bool[Array, " n"]]:
    """The scale for a second descent, and whether the end is too near zero for its present one."""
    xp, size, scale = box.xp, abs(bank.point), bank.scale
    lost = box.decades & (size < UNRESOLVED * scale) & (size > 0)
    finer = xp.maximum(4 * size, xp.where(lost, _ZOOM * scale, scale))
    return xp.where(box.decades, xp.minimum(finer, box.width), box.width), lost.any(1)
