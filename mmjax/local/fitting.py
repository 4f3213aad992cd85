"""Marquardt's glide towards a best fit."""

from typing import Any

from jaxtyping import Bool, Float

from mmjax.algorithms.prospector.brief import Brief
from mmjax.core.backends import Array, dot, norm
from mmjax.local.descent import (
    ADRIFT,
    CONVERGED,
    GAVE_UP,
    GOING,
    STALLED,
    Aim,
    Event,
    Glides,
)
from mmjax.local.marquardt import FIRST_DAMPING, Marquardt, Memory, length

_EXACT = 1e-12  # of the sum of squares: what may be left to gain
_HOPELESS, _HOPELESS_STEPS = 3e-3, 4
"""A glide gives up after so many steps that gain less than this share of its way to the best."""


def floor_of(outputs: Float[Array, "n m"], blur: Float[Array, "n m"]) -> Float[Array, " n"]:
    """What blurred residuals do to their sum of squares."""
    return 2 * norm(outputs * blur) + dot(blur, blur)


class Fitting(Marquardt):
    def weights(self, slopes: Float[Array, "n m d"], xp: Any) -> Float[Array, "n m"]:
        size = length(slopes.reshape(len(slopes), -1), xp) / slopes.shape[2] ** 0.5
        return xp.ones(slopes.shape[1]) / xp.where(size > 0, size, 1)[:, None]

    def finish(
        self, bank: Glides, old: Glides, event: Event, stuck: Bool[Array, " n"], brief: Brief
    ) -> tuple[Memory, Aim]:
        frame, level, here, aim, memory = brief.frame, brief.level, bank.here, bank.aim, bank.memory
        xp, value = frame.xp, here.value
        change = dot(here.jacobian, aim.bottom[:, None])
        left, floor = dot(change, change), floor_of(here.outputs, memory.blur)
        enough = xp.maximum(_EXACT * value, floor)
        exact = (left <= enough) & (level.guessed | (left <= level.precision))
        # Where the residuals stay large, the linear model may promise gains that do not exist.
        gradient = dot(here.jacobian.mT, here.outputs[:, None])
        steepness = norm(xp.where(frame.held(here.point, gradient), 0, gradient * aim.scale))
        gain = event.before.value - value
        behind = value - brief.hope
        lagging = (left < behind) | ((bank.age > 20 + 5 * frame.dim) & (behind > 0.1 * value))
        idle = (gain <= enough) | ((gain < _HOPELESS * behind) & lagging)
        slow = xp.where(event.failed, memory.slow, (memory.slow + 1) * idle)
        stuck = stuck | ((slow >= _HOPELESS_STEPS) & (behind <= 0))
        # Forward differences cannot see along a flat valley, so they get no last word.
        retries = stuck & ~exact & (behind <= value * 1e-3) & ~aim.careful & (not brief.form.slopes)
        smooth = (steepness <= 1e-3 * value) | (left <= 1e-6 * value)
        verdict = xp.where((slow >= _HOPELESS_STEPS) & (behind > 0), GAVE_UP, GOING)
        verdict = xp.where(bank.age > 200 + 50 * frame.dim, ADRIFT, verdict)
        verdict = xp.where(stuck, xp.where(smooth & (steepness > 0), CONVERGED, STALLED), verdict)
        verdict = xp.where(exact & ((left > 0) | (value <= floor) | stuck), CONVERGED, verdict)
        aim = aim._replace(
            verdict=xp.where(retries, GOING, verdict),
            careful=aim.careful | retries,
            step=xp.where(retries[:, None], 0, aim.step),
            sloped=aim.sloped | retries,
        )
        damping = xp.where(retries, FIRST_DAMPING, memory.damping)
        return memory._replace(slow=slow * ~retries, damping=damping), aim

    def accepts(self, bank: Glides, moved: Float[Array, "n d"], brief: Brief) -> Bool[Array, " n"]:
        retaken = (bank.aim.step == 0).all(1)
        return retaken | (bank.trial.value < bank.here.value)
