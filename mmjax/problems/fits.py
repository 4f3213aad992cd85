"""The least sums of squares of residuals."""

import numpy as np

from mmjax.core.backends import Array, Subset, backend_of, length
from mmjax.core.box import Box
from mmjax.core.shapes import Bool, Float
from mmjax.local.descent import Descents
from mmjax.local.gauss_newton import GaussNewton
from mmjax.local.marquardt import LevenbergMarquardt, floor_of_sum, left_to_gain
from mmjax.local.scales import Scales
from mmjax.local.solver import CONVERGED, STALLED
from mmjax.problems.context import Context, Estimates
from mmjax.problems.problem import Verdict
from mmjax.problems.residuals import Residuals, measured_floor
from mmjax.problems.solutions import Candidates, Ends


def is_down_to_noise(bank: Descents, floor: Float[Array, "n m"]) -> Bool[Array, " n"]:
    """What is left to gain is no more than noise does to the sum of squares."""
    return left_to_gain(bank) <= 3 * floor_of_sum(bank.here.outputs, floor)


class Fits(Residuals):
    name = "fit"
    descent = LevenbergMarquardt

    def _default_tol(
        self, estimates: Estimates, lowest: Array, share: Array
    ) -> tuple[Array, Array]:
        xp = backend_of(share).xp
        rounding = xp.maximum(estimates.scale.rounding(lowest), estimates.floor)
        return share * xp.where(lowest < np.inf, lowest, 0) + 4 * rounding, rounding

    def light_solver(self, box: Box, scales: Scales) -> GaussNewton:
        return GaussNewton(box, scales)

    def candidates(self, bank: Descents, context: Context) -> Candidates:
        return super().candidates(bank, context)._replace(noise=200 * bank.memory.floor)

    def _suspects(self, bank: Descents, context: Context) -> Bool[Array, " n"]:
        sloped = bank.here.jacobian.any(1).all(1)  # differences that failed have left zeros
        return (bank.status == STALLED) & (bank.value <= 1.01 * context.scales.cutoff) & sloped

    def judge(self, bank: Descents, before: Ends, probed: Array, context: Context) -> Verdict:
        box, xp, here, estimates = context.box, context.box.xp, bank.here, context.estimates
        floor = measured_floor(bank, probed, context.scales)
        noisy = is_down_to_noise(bank, floor)
        solved = (bank.status == CONVERGED) | noisy
        # An axis is measured by no less than the way along it that would double the residuals.
        way = here.value[:, None] ** 0.5 / length(here.jacobian.mT)
        scale = xp.fmin(xp.maximum(bank.scale, way), box.width)
        fits = Subset.of(solved)
        movable = np.flatnonzero(~box.discrete) if box.steps else slice(None)
        _, free = self._response(*fits.take((here.jacobian[..., movable], scale[:, movable])))
        singular = fits.put(solved, fits.used, free)
        best = xp.where(solved, here.value, np.inf).argmin()
        floor = floor_of_sum(here.outputs, xp.where(noisy[:, None], floor, bank.memory.floor))[best]
        is_best = solved[best] & (here.value[best] <= context.levels.ceiling)
        estimates = estimates._replace(floor=xp.where(is_best, floor, estimates.floor))
        ends = before._replace(solved=solved, scale=scale, error=1e-6 * scale, singular=singular)
        return self._verdict(bank, ends, estimates, context)
