"""Minima under constraints. The outputs are the objective, the equalities and the inequalities."""

from typing import Any

import numpy as np

from mmjax.core.algorithm import Population
from mmjax.core.backends import Array, backend_of
from mmjax.core.box import Box
from mmjax.core.shapes import Bool, Float
from mmjax.local.descent import POLISH, Descents
from mmjax.local.differences import inwards
from mmjax.local.scales import Scales, median
from mmjax.local.solver import CONVERGED
from mmjax.local.sqp import SQP
from mmjax.local.starts import stride
from mmjax.niching.tolerance import APART
from mmjax.problems import feasibility
from mmjax.problems.context import Context, Estimates, Levels
from mmjax.problems.minima import Minima
from mmjax.problems.problem import Parting, Verdict
from mmjax.problems.solutions import Ends, Probed, Solutions


def may_be_a_saddle(bank: Descents, before: Ends, levels: Levels) -> Bool[Array, " n"]:
    """A descent that starts on an axis of symmetry stays on it. Where local optima are reported,
    the hill-valley test cannot expose its end, as probes leave a curved constraint."""
    return (bank.status == CONVERGED) & (before.checks == 0) & (levels.leeway == np.inf)


class ConstrainedMinima(Minima):
    descent = SQP
    needs_descent, peaked = True, False

    @property
    def constraints(self) -> int:
        return self.outputs - 1

    def solver(self, box: Box, scales: Scales) -> SQP:
        return SQP(box, scales, self.derivatives, self.equalities)

    def value(self, outputs: Float[Array, "n m"]) -> Float[Array, " n"]:
        xp = backend_of(outputs).xp
        return xp.where(xp.isfinite(outputs).all(1), outputs[:, 0], xp.inf)

    def slack(self, bank: Descents, error: Float[Array, "n d"], scales: Scales) -> Array:
        """Beyond its rounding, a violation must also be too small to pay, or the point would beat
        every true optimum."""
        xp, slopes = backend_of(error).xp, bank.here.jacobian[:, 1:]
        most = feasibility.most_slack(scales.sizes[1:])
        most = xp.fmin(most, 50 * scales.ftol / bank.memory.duals.weights)
        rounding = feasibility.slack(slopes, 8 * scales.epsilon * abs(bank.point))
        return xp.maximum(rounding, xp.minimum(feasibility.slack(slopes, error), most))

    def attained(self, bank: Descents, scales: Scales) -> Population:
        """The best point so far outlasts the present tolerances, so it is granted little error."""
        error = 1e-8 * abs(bank.point) + 100 * scales.epsilon * bank.scale
        met = self.feasible(bank.here.outputs, self.slack(bank, error, scales))
        return Population(bank.point, bank.here.outputs[:, 0]).only(met & (bank.value < np.inf))

    def best_starts(self, sample: Float[Array, "n d"], outputs: Float[Array, "n m"]) -> Array:
        return sample[:0]  # the least values are seldom feasible

    def learn(self, estimates: Estimates, outputs: Float[Array, "n m"]) -> Estimates:
        centred = outputs - median(outputs) * (np.arange(self.outputs) == 0)
        return super().learn(estimates, outputs)._replace(sizes=median(abs(centred)))

    def _spread(self, estimates: Estimates, lowest: Array) -> Float[Array, ""]:
        """The best feasible value may be no better than a typical one."""
        return backend_of(lowest).xp.maximum(estimates.scale.spread(lowest), estimates.sizes[0])

    def judge(self, bank: Descents, before: Ends, probed: Array, context: Context) -> Verdict:
        box, xp = context.box, context.box.xp
        ends, again, estimates = super().judge(bank, before, probed, context)
        slack = self.slack(bank, ends.error, context.scales)
        met = self.feasible(bank.here.outputs, slack) & (bank.value < np.inf)
        value = xp.where(met, bank.here.outputs[:, 0], bank.value)
        ends = ends._replace(value=value, solved=ends.solved & met, slack=slack)
        # It is pushed aside, and keeps its scale: on a finer one the way off would look flat.
        pushed = may_be_a_saddle(bank, before, context.levels)
        aside = inwards(bank.point, 10 * POLISH * stride(box.dim) * bank.scale, box.low, box.high)
        shaken = ends._replace(point=bank.point + aside, scale=bank.scale)
        return Verdict(box.backend.choose(pushed, shaken, ends), again | pushed, estimates)

    def parted(
        self, ends: Ends, rivals: Solutions, gap: Array, between: Probed, context: Context
    ) -> Parting:
        """Infeasible ground parts two optima, unless it is only a chord of a curved boundary."""
        xp = context.box.xp
        met = self.feasible(between, xp.maximum(ends.slack, rivals.slack)[:, None])
        between = xp.where((met | (gap < APART)[:, None])[..., None], between, xp.inf)
        return super().parted(ends, rivals, gap, between, context)


class ConstrainedFits(ConstrainedMinima):
    """The objective is a sum of squares."""

    def tolerances(self, *given: Any) -> tuple[Levels, Scales]:
        """A guessed tol is that of other fits, as far as a search on a value can resolve it."""
        levels, scales = super().tolerances(*given)
        xp = backend_of(levels.tol).xp
        tol = xp.fmin(levels.tol, scales.xtol * scales.lowest + 100 * scales.ftol)
        tol, local = xp.where(scales.polishing, tol, levels.tol), levels.leeway == np.inf
        wanted = xp.where(local, np.inf, scales.best + tol), xp.where(local, np.inf, tol)
        return Levels(tol, scales.best + tol, *wanted, levels.low_hill), scales
