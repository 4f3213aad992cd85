"""Damped Gauss-Newton steps on exact Jacobians, in as few operations as will do.

This is `LevenbergMarquardt` without its care for differences, noise, kinks and curved valleys. It
suits many small, smooth problems, where the solver costs as much as the function.
"""

import dataclasses
from typing import Any, NamedTuple

from mmjax.core.backends import Array, dot, length, norm
from mmjax.core.shapes import Bool, Float, Int
from mmjax.local.descent import LONGEST, Descent, Descents, Iterate, Outcome
from mmjax.local.marquardt import FIRST_DAMPING
from mmjax.local.solver import CONVERGED, HOPELESS, MAX_STEPS, RUNNING, STALLED

_REJECTIONS, _OLDEST = 5, 60  # in a row; and steps, besides five for each axis
_EXACT = 1e-11  # of a sum of squares that may be left to gain, and of a residual's terms
_TINY = 1e-7  # of the scale: a step over which a smooth function is linear
_SLOW_FIT, _SLOW_ROOT, _SLOW_STEPS = 0.01, 0.05, 3
"""A search gives up after so many steps that gain less than these shares of its way."""


class Memory(NamedTuple):
    damping: Float[Array, " n"]
    slow: Int[Array, " n"]
    floor: Float[Array, " n"]
    """What rounding does to the sum of squares."""
    weights: Any = ()
    usual: Any = ()
    """The size of each residual at the start, or its typical size if that is more."""


@dataclasses.dataclass(frozen=True)
class GaussNewton(Descent):
    """Towards a least sum of squares."""

    derivatives: bool = True
    second_order = True

    def value(self, outputs: Float[Array, "n m"]) -> Float[Array, " n"]:
        return self.box.xp.fmin(dot(outputs, outputs), self.box.xp.inf)

    def _started(self, bank: Descents, reach: Float[Array, " n"]) -> Descents:
        return bank._replace(memory=Memory(0 * reach + FIRST_DAMPING, bank.age, 0 * reach))

    def _passes(self, bank: Descents, trial: Iterate, moved: Float[Array, "n d"]) -> Array:
        return trial.value < bank.value

    def _weighed(self, bank: Descents, outcome: Outcome) -> tuple[Memory, Array, Array]:
        """With the residuals that are to be made small, and their Jacobian."""
        return bank.memory, bank.here.outputs, bank.here.jacobian

    def _updated(self, bank: Descents, outcome: Outcome) -> Descents:
        box, xp, rejected = self.box, self.box.xp, outcome.rejected
        memory, residuals, slopes = self._weighed(bank, outcome)
        raised = xp.maximum(8 * memory.damping, 1e-3 * 8.0**bank.rejections)
        damping = xp.where(rejected, raised, xp.maximum(memory.damping / 6, 1e-12))
        gradient, columns = dot(slopes.mT, residuals[:, None]), norm(slopes.mT)
        free, size = ~box.held(bank.point, gradient), norm(residuals)
        least = self.scales.epsilon**0.8 * xp.where(columns > 0, columns, 1 / bank.scale)
        # A start near zero may owe nothing to that, so a fine scale must not hold a weak axis back.
        brakes = xp.clip(columns, size[:, None] / box.width, size[:, None] / bank.scale)
        dampings = damping[:, None] ** 0.5 * brakes + least
        newton = box.backend.damped(slopes * free[:, None], -residuals, dampings)
        step = newton * xp.fmin(1, 2 * LONGEST / norm(newton / box.width))[:, None]
        rounding = 4 * self.scales.epsilon * (dot(columns, abs(bank.point)) + size)
        floor = rounding * (rounding + 2 * size / residuals.shape[1] ** 0.5)
        memory = memory._replace(damping=damping, floor=floor)
        bank = bank._replace(newton=newton, step=step, memory=memory)
        converged, slow = self._progress(bank, outcome, -dot(gradient, newton), size)
        slow = xp.where(rejected, memory.slow, (memory.slow + 1) * slow)
        status = xp.where(bank.age > _OLDEST + 5 * box.dim, MAX_STEPS, RUNNING)
        status = xp.where(slow >= _SLOW_STEPS, HOPELESS, status)
        status = xp.where(
            converged, CONVERGED, xp.where(bank.rejections >= _REJECTIONS, STALLED, status)
        )
        return bank._replace(status=status, memory=memory._replace(slow=slow))

    def _progress(
        self, bank: Descents, outcome: Outcome, left: Array, size: Array
    ) -> tuple[Bool[Array, " n"], Bool[Array, " n"]]:
        """Whether searches have converged, and whether they gain too little to get anywhere."""
        xp, value, memory = self.box.xp, bank.value, bank.memory
        # A gain that the damping has made small says nothing, unless no larger step succeeds.
        enough = xp.maximum(_EXACT * value, memory.floor)
        converged = (left <= enough) & (memory.damping < 1e-2)
        converged |= (bank.rejections > 0) & (left * (1 + memory.damping) <= 100 * enough)
        return converged | (value <= memory.floor), left < _SLOW_FIT * (value - self.scales.cutoff)


class LightNewton(GaussNewton):
    """Towards a root. Each equation is divided by its gradient's size, as in `DampedNewton`."""

    def _started(self, bank: Descents, reach: Float[Array, " n"]) -> Descents:
        bank, zeros = super()._started(bank, reach), bank.here.outputs
        return bank._replace(memory=bank.memory._replace(weights=zeros, usual=zeros))

    def _passes(self, bank: Descents, trial: Iterate, moved: Float[Array, "n d"]) -> Array:
        weights = bank.memory.weights
        return length(weights * trial.outputs) < length(weights * bank.here.outputs)

    def _weighed(self, bank: Descents, outcome: Outcome) -> tuple[Memory, Array, Array]:
        xp, here, first = self.box.xp, bank.here, outcome.before.value == self.box.xp.inf
        lengths = dot(abs(here.jacobian), bank.scale[:, None])
        weights = xp.where(lengths > xp.finfo(lengths.dtype).tiny, 1 / lengths, 0)
        usual = xp.maximum(abs(here.outputs), self.scales.sizes)
        usual = xp.where(first[:, None], usual, bank.memory.usual)
        memory = bank.memory._replace(weights=weights, usual=usual)
        return memory, weights * here.outputs, weights[..., None] * here.jacobian

    def _progress(
        self, bank: Descents, outcome: Outcome, left: Array, size: Array
    ) -> tuple[Bool[Array, " n"], Bool[Array, " n"]]:
        xp, epsilon, sizes = self.box.xp, self.scales.epsilon, abs(bank.here.outputs)
        own = xp.minimum(abs(bank.point), self.box.width)
        reach = xp.maximum(_EXACT * own, 4 * epsilon * abs(bank.point)) + epsilon**2 * bank.scale
        terms = dot(abs(bank.here.jacobian), reach[:, None])
        # Constants that cancel make more rounding than the terms show. It spoils even tiny steps.
        tiny = norm(outcome.moved / bank.scale) <= xp.maximum(_TINY, 300 * epsilon)
        linear = bank.here.outputs + dot(bank.here.jacobian, outcome.moved[:, None])
        noise = 10 * abs(outcome.trial.outputs - linear) * (tiny & outcome.rejected)[:, None]
        noise = xp.fmin(noise, 1e3 * epsilon * self.scales.sizes) * (noise < xp.inf)
        converged = (sizes <= terms * xp.where(outcome.rejected, 30, 1)[:, None] + noise).all(1)
        slow = size > (1 - _SLOW_ROOT) * norm(bank.memory.weights * outcome.before.outputs)
        return converged, slow & (bank.age > 0)
