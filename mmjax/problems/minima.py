"""The minima of one value."""

from typing import Any

import numpy as np

from mmjax.core.backends import Array, backend_of, norm
from mmjax.core.shapes import Bool, Float
from mmjax.local.bfgs import BFGS
from mmjax.local.descent import Descents
from mmjax.local.scales import Scales
from mmjax.local.solver import CONVERGED, STALLED
from mmjax.niching.tolerance import CROWD, LOW
from mmjax.problems.context import Context, Estimates, Levels
from mmjax.problems.problem import UNRESOLVED, Problem, Verdict, finer_scale
from mmjax.problems.solutions import Ends, Solutions

_CHECKS = 3  # careful descents, at most
_LOOSE = 0.05  # of the box: yet another point this near to a continuum is no news


def upheld(bank: Descents, before: Ends, scales: Scales) -> Bool[Array, " n"]:
    """A descent that gains nothing from an end that had converged confirms it, even by stalling."""
    gain = bank.first_value - bank.value
    stalled = (bank.status == STALLED) & (gain <= scales.scatter)
    return before.solved & (stalled | ((bank.status == CONVERGED) & (gain <= scales.ftol)))


def may_be_a_valleys_floor(values: Float[Array, " n"], context: Context) -> Bool[Array, " n"]:
    """On the floor of a narrow, curved valley any search can come to rest where the slope is
    slight. An end with the very value of the best is beyond that doubt."""
    scales, levels = context.scales, context.levels
    good = values <= context.box.xp.minimum(levels.ceiling, scales.lowest + levels.tol)
    return scales.polishing & good & (abs(values - scales.best) > scales.ftol)


def may_have_a_poor_gradient(bank: Descents, before: Ends) -> Bool[Array, " n"]:
    """No step succeeded from a start that no solver had seen before."""
    return (bank.status == STALLED) & (bank.age == 0) & (before.value == np.inf)


class Minima(Problem):
    name = "value"
    descent = BFGS
    needs_descent, peaked = False, True

    def value(self, outputs: Float[Array, "n m"]) -> Float[Array, " n"]:
        xp = backend_of(outputs).xp
        return xp.where(xp.isfinite(outputs[:, 0]), outputs[:, 0], xp.inf)

    def learn(self, estimates: Estimates, outputs: Float[Array, "n m"]) -> Estimates:
        scale = estimates.scale.learn(self.value(outputs))
        return estimates._replace(scale=scale, sizes=abs(scale.typical)[None])

    def _default_tol(
        self, estimates: Estimates, lowest: Array, share: Array
    ) -> tuple[Array, Array]:
        xp, spread = backend_of(share).xp, self._spread(estimates, lowest)
        rounding = xp.maximum(estimates.scale.rounding(lowest), estimates.noise[0])
        size = xp.where(estimates.relief > 0, xp.minimum(estimates.relief, spread), spread)
        return xp.maximum(share * size, 16 * rounding), rounding

    def tolerances(self, *given: Any) -> tuple[Levels, Scales]:
        levels, scales = super().tolerances(*given)
        return levels._replace(low_hill=LOW * scales.spread), scales

    def doubts(self, values: Float[Array, " n"], context: Context) -> Bool[Array, " n"]:
        return may_be_a_valleys_floor(values, context)

    def judge(self, bank: Descents, before: Ends, probed: Array, context: Context) -> Verdict:
        box, xp, scales, first = context.box, context.box.xp, context.scales, before.checks == 0
        converged, stalled = bank.status == CONVERGED, bank.status == STALLED
        confirmed, wanted = upheld(bank, before, scales), bank.value <= scales.cutoff
        finer, too_near_zero = finer_scale(bank, box)
        # On a fine scale, a slope can look flat.
        doubted = self.doubts(bank.value, context) | (wanted & first & ~box.spanned_by(bank.scale))
        again = converged & ~confirmed & doubted
        again |= wanted & may_have_a_poor_gradient(bank, before)
        again |= wanted & too_near_zero & scales.polishing & (converged | (stalled & first))
        again &= before.checks < _CHECKS

        # A finer scale at which nothing converges has resolved nothing: the last error has the old.
        scale = before.error / scales.xtol
        scale = xp.where((confirmed & stalled)[:, None] & (scale > 0), scale, bank.scale)
        scale = xp.where(abs(bank.point) < UNRESOLVED * scale, box.width, scale)
        # It may have climbed many decades, and on its first scale all optima are infinitely far.
        scale = xp.maximum(scale, xp.minimum(abs(bank.point), box.width))
        ends = before._replace(
            point=bank.point,
            value=bank.value,
            solved=converged | confirmed,
            scale=xp.where(again[:, None], finer, scale),
            error=xp.where(scales.polishing, scales.xtol, 1e-4) * scale,
        )
        return Verdict(ends, again, context.estimates)

    def improves(self, ends: Ends, rivals: Solutions, same: Array, context: Context) -> Array:
        # ftol is that of the box's scale, and hides what a far finer one has gained.
        finer = ends.solved & (ends.error < 0.01 * rivals.error).any(1)
        finer &= ends.value < rivals.value - 16 * context.scales.rounding
        return finer | super().improves(ends, rivals, same, context)

    def shows_continuum(self, known: Solutions, ends: Ends, span: Array, context: Context) -> Array:
        """Straight probes leave a curved valley, so a ring shows as many optima with low hills.
        But they come ever closer, until two with no hill are about as far apart as the next is."""
        box, levels, widest = context.box, context.levels, span.argmax()
        low = known.up_to(levels.reported) & (known.barrier <= levels.low_hill)
        gaps = norm(box.shortest(known.scaled - box.scaled(ends.point[widest])))
        return (low.sum() >= CROWD) & ((low & (gaps < 4 * span[widest])).sum() >= 2)

    def on_continuum(
        self, barrier: Array, rivals: Solutions, gap: Array, context: Context
    ) -> Array:
        return (barrier <= context.levels.low_hill) & (gap < _LOOSE)

    def reported(self, known: Solutions, context: Context) -> Bool[Array, " n"]:
        """If most optima agree far more closely than a guessed tol, the rest are local."""
        levels, scales, optima = context.levels, context.scales, super().reported(known, context)
        behind = (known.rank - scales.best - 16 * scales.rounding) / levels.tol
        sharp = (optima & (behind < 1e-4)).sum() >= context.box.xp.maximum(3, 0.6 * optima.sum())
        return optima & ~(sharp & (behind > 1e-2) & scales.polishing & (levels.leeway < np.inf))
