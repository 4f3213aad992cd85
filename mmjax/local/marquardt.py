"""The Levenberg-Marquardt method, towards a least sum of squares.

Moré, "The Levenberg-Marquardt algorithm: implementation and theory". The damping follows the square
of the residuals, as in Yamashita and Fukushima, "On the rate of convergence of the
Levenberg-Marquardt method", so it fades near a root whatever the units. A rejected step is bent
by what it showed of the curvature: Transtrum and Sethna, "Geodesic acceleration and the
small-curvature approximation for nonlinear least squares".
"""

from typing import Any, NamedTuple

import numpy as np

from mmjax.core.backends import Array, backend_of, dot, length, norm
from mmjax.core.shapes import Bool, Float, Int
from mmjax.local.descent import LONGEST, Descent, Descents, Iterate, Outcome
from mmjax.local.solver import CONVERGED, HOPELESS, MAX_STEPS, RUNNING, STALLED

FIRST_DAMPING, VAST = 0.1, 1e300
_LONGEST_FINE = 2.0  # of a scale that follows the point
_REJECTIONS = 8  # in a row, before a search is stuck
_ULPS = 4  # the rounding of a residual, in the last digits of its terms
_EXACT = 1e-12  # of the sum of squares: what may be left to gain
_HOPELESS, _HOPELESS_STEPS = 3e-3, 4
"""A search gives up after so many steps that gain less than this share of its way to the cutoff."""


class Memory(NamedTuple):
    damping: Float[Array, " n"]
    weights: Float[Array, "n m"]
    floor: Float[Array, "n m"]
    """The noise floor: what rounding and noise do to each residual."""
    fine: Bool[Array, " n"]
    """Whether the scale follows the point."""
    bent: Float[Array, " n"]
    """The merit of the rejected trial from which the present one was bent, or 0."""
    straight: Float[Array, "n d"]
    """The step before it was bent."""
    slow: Int[Array, " n"]
    """The steps in a row that gained little."""
    course: Any = ()
    """What a subclass keeps."""

    @property
    def usual(self) -> Float[Array, "n m"]:
        return self.course.usual


def sum_of_squares(outputs: Float[Array, "n m"]) -> Float[Array, " n"]:
    """+inf only if a residual is not finite. Beyond `VAST`, which only float64 reaches, it grows as
    a logarithm, so that such points keep their order."""
    xp, total = backend_of(outputs).xp, dot(outputs, outputs)
    if xp is np and (total > VAST).any():
        total = np.where(
            total > VAST, VAST * (2 * np.log(length(outputs)) - np.log(VAST) + 1), total
        )
    return xp.fmin(total, np.inf)


def terms(at: Iterate) -> Float[Array, "n m"]:
    """About the size of what each residual is the sum of."""
    return dot(abs(at.jacobian), abs(at.point)[:, None]) + abs(at.outputs)


def floor_of_sum(outputs: Float[Array, "n m"], floor: Float[Array, "n m"]) -> Float[Array, " n"]:
    """The noise floor of a sum of squares, from those of its residuals."""
    return 2 * norm(outputs * floor) + dot(floor, floor)


def left_to_gain(bank: Descents) -> Float[Array, " n"]:
    """What the linear model promises the sum of squares."""
    change = dot(bank.here.jacobian, bank.newton[:, None])
    return dot(change, change)


class LevenbergMarquardt(Descent):
    """The outputs are residuals. `DampedNewton` overrides the first five private methods."""

    second_order = True

    def value(self, outputs: Float[Array, "n m"]) -> Float[Array, " n"]:
        return sum_of_squares(outputs)

    def _weights(self, slopes: Float[Array, "n m d"]) -> Float[Array, "n m"]:
        xp, size = self.box.xp, length(slopes.reshape(len(slopes), -1)) / self.box.diagonal
        return xp.ones(slopes.shape[1]) / xp.where(size > 0, size, 1)[:, None]

    def _jacobian(self, bank: Descents, outcome: Outcome) -> Float[Array, "n m d"]:
        """The one to go by."""
        return bank.here.jacobian

    def _counted(self, outputs: Float[Array, "n m"], memory: Memory) -> Float[Array, "n m"]:
        """The residuals that are to be made small."""
        return memory.weights * outputs

    def _passes(self, bank: Descents, trial: Iterate, moved: Float[Array, "n d"]) -> Array:
        return (trial.value < bank.value) | (bank.step == 0).all(1)  # for differences taken again

    def _ended(self, bank: Descents, old: Descents, outcome: Outcome, stuck: Array) -> Descents:
        """With a status, given a bank that has its next steps."""
        box, xp, scales, here, memory = self.box, self.box.xp, self.scales, bank.here, bank.memory
        value, left = here.value, left_to_gain(bank)
        floor = floor_of_sum(here.outputs, memory.floor)
        enough = xp.maximum(_EXACT * value, floor)
        exact = (left <= enough) & (scales.polishing | (left <= scales.ftol))
        gain, behind = outcome.before.value - value, value - scales.cutoff
        lagging = (left < behind) | ((bank.age > 20 + 5 * box.dim) & (behind > 0.1 * value))
        idle = (gain <= enough) | ((gain < _HOPELESS * behind) & lagging)
        slow = xp.where(outcome.rejected, memory.slow, (memory.slow + 1) * idle)
        stuck = stuck | ((slow >= _HOPELESS_STEPS) & (behind <= 0))
        # Where the residuals stay large, the linear model may promise gains that do not exist.
        gradient = dot(here.jacobian.mT, here.outputs[:, None])
        steepness = norm(xp.where(box.held(here.point, gradient), 0, gradient * bank.scale))
        smooth = ((steepness <= 1e-3 * value) | (left <= 1e-6 * value)) & (steepness > 0)
        status = xp.where(slow >= _HOPELESS_STEPS, HOPELESS, RUNNING)
        status = xp.where(bank.age > 200 + 50 * box.dim, MAX_STEPS, status)
        status = xp.where(stuck, xp.where(smooth, CONVERGED, STALLED), status)
        status = xp.where(exact & ((left > 0) | (value <= floor) | stuck), CONVERGED, status)
        # Forward differences cannot see along a flat valley, so they get no last word.
        again = stuck & ~exact & (behind <= value * 1e-3) & ~bank.central & (not self.derivatives)
        damping = xp.where(again, FIRST_DAMPING, memory.damping)
        return bank._replace(
            status=xp.where(again, RUNNING, status),
            central=bank.central | again,
            step=xp.where(again[:, None], 0, bank.step),
            sloped=bank.sloped | again,
            memory=memory._replace(slow=slow * ~again, damping=damping),
        )

    def _merit(self, outputs: Float[Array, "n m"], memory: Memory) -> Float[Array, " n"]:
        return length(self._counted(outputs, memory))

    def _started(self, bank: Descents, reach: Float[Array, " n"]) -> Descents:
        box, xp, scales, zeros = self.box, self.box.xp, self.scales, bank.here.outputs
        fine, none = ~box.spanned_by(bank.scale), xp.zeros_like(reach)
        memory = Memory(none + FIRST_DAMPING, zeros + 1, zeros, fine, none, bank.step, bank.age)
        noise = xp.where(scales.sizes > 0, scales.noise / scales.sizes, 0).max()
        size = xp.maximum(abs(bank.point), bank.scale / 4)
        step = (size * xp.minimum(size, box.width) * scales.epsilon) ** 0.5
        step = xp.maximum(step, bank.scale * xp.minimum(0.1 * noise**0.5, 0.01))
        return bank._replace(memory=memory, difference=step)

    def _rescaled(self, bank: Descents, outcome: Outcome) -> Float[Array, "n d"]:
        """A fine scale is the point's own size, or the way that an axis would need to go alone."""
        box, xp, here, scale = self.box, self.box.xp, bank.here, bank.scale
        if not box.backend.maybe(follows := bank.memory.fine & outcome.accepted):
            return scale
        weights = self._weights(here.jacobian * scale[:, None])
        columns = length((weights[..., None] * here.jacobian).mT)
        way = length(weights * here.outputs)[:, None] / columns
        own = xp.fmin(xp.maximum(4 * abs(here.point), xp.fmin(way, 100 * scale)), box.width)
        return xp.where(follows[:, None] & (own > 0), own, scale)

    def _difference(self, bank: Descents) -> Float[Array, "n d"]:
        """Long enough to move the most sensitive residual well past its noise floor."""
        width, xp, epsilon = self.box.width, self.box.xp, self.scales.epsilon
        size, slopes = abs(bank.point + bank.step), abs(bank.here.jacobian)
        grain = xp.where(slopes > 0, bank.memory.floor[..., None] / slopes, xp.inf).min(1)
        step = grain**0.5 * xp.minimum(grain / (_ULPS * epsilon), 0.2 * width) ** 0.5 / 2
        # Constants that cancel, as in exp(x) - 1, make more rounding than the floor knows of.
        least = xp.minimum(1e-3 * abs(bank.step), epsilon**0.5 * bank.scale)
        step = xp.where(grain < xp.inf, xp.maximum(step, least), 1e3 * bank.difference)
        most = width * xp.where(self.scales.noise.any(), 0.01, 10 * epsilon**0.5)
        step = xp.minimum(xp.where(bank.central[:, None], 100, 1) * step, most)
        step = xp.maximum(step, 1e3 * epsilon * size)
        return xp.where(step > 0, xp.minimum(step, width / 4), bank.difference)

    def _solved(
        self, bank: Descents, outcome: Outcome, memory: Memory, scale: Array, bends: Array
    ) -> Float[Array, "2 n d"]:
        """The damped step, in units of `scale`. Then Newton's; or for a search that `bends`, the
        damped step that allows for the curvature which its rejected trial showed."""
        box, xp, here, weights = self.box, self.box.xp, bank.here, memory.weights
        residuals = second = self._counted(here.outputs, memory)
        slopes = weights[..., None] * self._jacobian(bank, outcome) * scale[:, None]
        held = box.held(here.point, dot(slopes.mT, residuals[:, None]))
        slopes = xp.where(held[:, None], 0, slopes)
        if box.backend.maybe(bends):
            linear = here.outputs + dot(here.jacobian, outcome.moved[:, None])
            curved = xp.where(bends[:, None], outcome.trial.outputs - linear, 0)
            second = residuals + weights * curved
        # What is weaker than this is lost in the differences, or in rounding.
        size, columns = length(residuals)[:, None], norm(slopes.mT)
        least = self.scales.epsilon ** (0.8 if self.derivatives else 0.6)
        least = least * xp.where(columns > 0, columns, 1)
        weaker = xp.where(bends, memory.damping, 1e-6 * xp.minimum(memory.damping, 1))
        dampings = [size * each[:, None] ** 0.5 + least for each in (memory.damping, weaker)]
        both = [slopes, slopes], [-residuals, -second], dampings
        return box.backend.damped(*map(xp.concatenate, both)).reshape(2, len(size), -1)

    def _updated(self, bank: Descents, outcome: Outcome) -> Descents:
        box, xp, here = self.box, self.box.xp, bank.here
        old, rejected = bank.memory, outcome.rejected
        scale, missed = self._rescaled(bank, outcome), self._merit(outcome.trial.outputs, old)
        bends = rejected & (missed < xp.where(bank.rejections == 1, xp.inf, 0.3 * old.bent))
        raised = old.damping * 4.0 ** xp.where(bends, 0, xp.clip(bank.rejections - 1, 1, 4))
        damping = xp.where(rejected, raised, old.damping / xp.where(outcome.retried, 1.5, 5))
        weights = self._weights(here.jacobian * scale[:, None])
        floor = _ULPS * self.scales.epsilon * terms(here) + self.scales.noise
        memory = old._replace(damping=damping, weights=weights, floor=floor)
        step, newton = self._solved(bank, outcome, memory, scale, bends)
        longest = xp.where(old.fine, _LONGEST_FINE, LONGEST) * self._room
        if box.backend.maybe(rejected):
            # The bend is added to the step as it was taken, and must be the smaller part.
            bend, last = newton - step, outcome.moved / scale
            straight = xp.where((bank.rejections == 1)[:, None], last, old.straight)
            memory, fits = memory._replace(straight=straight), norm(bend) < 0.75 * norm(straight)
            damping, bends = xp.where(bends & ~fits, 4 * damping, damping), bends & fits
            longest = xp.where(rejected, xp.where(bends, xp.inf, 0.5 * norm(last)), longest)
            step = xp.where(bends[:, None], straight + bend, step)
            newton = xp.where(rejected[:, None], bank.newton / scale, newton)
        step = step * xp.fmin(1, longest / norm(step))[:, None] * scale
        step = step * xp.fmin(1, 2 * LONGEST * self._room / norm(step / box.width))[:, None]
        stuck = (here.point + step == here.point).all(1) | ~xp.isfinite(step).all(1)
        memory = memory._replace(damping=xp.fmax(damping, 1e-12), bent=xp.where(bends, missed, 0))
        new = bank._replace(step=step, newton=newton * scale, scale=scale, memory=memory)
        new = new._replace(sloped=~rejected | bends)
        new = self._ended(new, bank, outcome, stuck | (bank.rejections > _REJECTIONS))
        return new if self.derivatives else new._replace(difference=self._difference(new))
