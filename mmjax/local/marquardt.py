"""Levenberg-Marquardt steps, towards a best fit or a root.

Moré, "The Levenberg-Marquardt algorithm: implementation and theory". The damping follows the square
of the residuals, as in Yamashita and Fukushima, "On the rate of convergence of the
Levenberg-Marquardt method", so it fades near a root whatever the units. A step that fails is bent
by what it showed of the curvature: Transtrum and Sethna, "Geodesic acceleration and the
small-curvature approximation for nonlinear least squares".
"""

from typing import Any, NamedTuple

from jaxtyping import Bool, Float, Int

from mmjax.algorithms.prospector.brief import Brief
from mmjax.core.backends import Array, dot, norm
from mmjax.local.descent import Aim, Event, Glides, Spot

FIRST_DAMPING = 0.1
_LONGEST = 0.25  # of the box
_LONGEST_FINE = 2.0  # of a scale that follows the point
_CUTS = 8
_ULPS = 4


class Memory(NamedTuple):
    damping: Float[Array, " n"]
    weights: Float[Array, "n m"]
    blur: Float[Array, "n m"]
    """What rounding and noise do to each residual."""
    fine: Bool[Array, " n"]
    """Whether the scale follows the point."""
    bent: Float[Array, " n"]
    """The merit of the failed trial from which the present one was bent, or 0."""
    straight: Float[Array, "n d"]
    """The step before it was bent."""
    slow: Int[Array, " n"]
    """The steps in a row that gained little."""
    more: Any
    """What a subclass keeps."""


def length(vectors: Float[Array, "*n d"], xp: Any) -> Float[Array, "*n"]:
    """`norm`, without overflow or underflow."""
    largest = abs(vectors).max(-1)
    return largest * norm(vectors / xp.where(largest > 0, largest, 1)[..., None])


def terms(spot: Spot) -> Float[Array, "n m"]:
    """About the size of what each residual is the sum of."""
    return dot(abs(spot.jacobian), abs(spot.point)[:, None]) + abs(spot.outputs)


def blur_of(spot: Spot, brief: Brief) -> Float[Array, "n m"]:
    return _ULPS * brief.level.epsilon * terms(spot) + brief.terrain.noise


class Marquardt:
    """A subclass says how residuals count, and when a glide is over."""

    def weights(self, slopes: Float[Array, "n m d"], xp: Any) -> Float[Array, "n m"]:
        raise NotImplementedError

    def slopes(self, bank: Glides, event: Event, brief: Brief) -> Float[Array, "n m d"]:
        """The Jacobian to go by."""
        return bank.here.jacobian

    def counted(self, outputs: Float[Array, "n m"], memory: Memory, brief: Brief) -> Array:
        """The residuals that are to be made small."""
        return memory.weights * outputs

    def finish(
        self, bank: Glides, old: Glides, event: Event, stuck: Bool[Array, " n"], brief: Brief
    ) -> tuple[Memory, Aim]:
        """Judge glides that have a new memory and aim."""
        raise NotImplementedError

    def merit(self, outputs: Float[Array, "n m"], memory: Memory, brief: Brief) -> Array:
        return length(self.counted(outputs, memory, brief), brief.frame.xp)

    def start(self, bank: Glides, reach: Float[Array, " n"], brief: Brief) -> Glides:
        frame, terrain, scale, xp = brief.frame, brief.terrain, bank.aim.scale, brief.frame.xp
        zeros, fine = 0 * bank.here.outputs, ~frame.coarse(scale)
        memory = Memory(
            0 * reach + FIRST_DAMPING, zeros + 1, zeros, fine, 0 * reach, 0 * scale, bank.age, ()
        )
        noise = xp.where(terrain.sizes > 0, terrain.noise / terrain.sizes, 0).max()
        size = xp.maximum(abs(bank.here.point), scale / 4)
        nudge = (size * xp.minimum(size, frame.width) * brief.level.epsilon) ** 0.5
        nudge = xp.maximum(nudge, scale * xp.minimum(0.1 * noise**0.5, 0.01))
        return bank._replace(memory=memory, aim=bank.aim._replace(nudge=nudge))

    def accepts(self, bank: Glides, moved: Float[Array, "n d"], brief: Brief) -> Bool[Array, " n"]:
        here, trial = (self.merit(s.outputs, bank.memory, brief) for s in (bank.here, bank.trial))
        return trial < here

    def _scale(self, bank: Glides, event: Event, brief: Brief) -> Float[Array, "n d"]:
        """A fine scale is the point's own size, or the way that an axis would need to go alone."""
        frame, here, scale, xp = brief.frame, bank.here, bank.aim.scale, brief.frame.xp
        follows = bank.memory.fine & event.arrived
        if not frame.be.maybe(follows):
            return scale
        weights = self.weights(here.jacobian * scale[:, None], xp)
        way = length(weights * here.outputs, xp)[:, None]
        way = way / length((weights[..., None] * here.jacobian).mT, xp)
        own = xp.fmin(xp.maximum(4 * abs(here.point), xp.fmin(way, 100 * scale)), frame.width)
        return xp.where(follows[:, None] & (own > 0), own, scale)

    def nudges(self, bank: Glides, brief: Brief) -> Float[Array, "n d"]:
        """Long enough to move the most sensitive residual well past its blur."""
        frame, here, xp = brief.frame, bank.here, brief.frame.xp
        blur, step = bank.memory.blur, bank.aim.step
        epsilon, size, slopes = brief.level.epsilon, abs(here.point + step), abs(here.jacobian)
        grain = xp.where(slopes > 0, blur[..., None] / slopes, xp.inf).min(1)
        nudge = grain**0.5 * xp.minimum(grain / (_ULPS * epsilon), 0.2 * frame.width) ** 0.5 / 2
        # Constants that cancel, as in exp(x) - 1, make more rounding than `blur` knows of.
        least = xp.minimum(1e-3 * abs(step), epsilon**0.5 * bank.aim.scale)
        nudge = xp.where(grain < xp.inf, xp.maximum(nudge, least), 1e3 * bank.aim.nudge)
        most = frame.width * xp.where(brief.terrain.noise.any(), 0.01, 10 * epsilon**0.5)
        nudge = xp.minimum(xp.where(bank.aim.careful[:, None], 100, 1) * nudge, most)
        nudge = xp.maximum(nudge, 1e3 * epsilon * size)
        return xp.where(nudge > 0, xp.minimum(nudge, frame.width / 4), bank.aim.nudge)

    def _solved(
        self, bank: Glides, event: Event, memory: Memory, scale: Array, bends: Array, brief: Brief
    ) -> Float[Array, "2 n d"]:
        """The damped step, in units of `scale`. Then Newton's; or for a glide that `bends`, the
        damped step that allows for the curvature which its failed trial showed."""
        frame, here, weights, xp = brief.frame, bank.here, memory.weights, brief.frame.xp
        residuals = second = self.counted(here.outputs, memory, brief)
        slopes = weights[..., None] * self.slopes(bank, event, brief) * scale[:, None]
        stays = frame.held(here.point, dot(slopes.mT, residuals[:, None]))
        slopes = xp.where(stays[:, None], 0, slopes)
        if frame.be.maybe(bends):
            curved = bank.trial.outputs - (here.outputs + dot(here.jacobian, event.moved[:, None]))
            second = residuals + xp.where(bends[:, None], weights * curved, 0)
        # What is weaker than this is lost in the differences, or in rounding.
        size, columns = length(residuals, xp)[:, None], norm(slopes.mT)
        least = brief.level.epsilon ** (0.8 if brief.form.slopes else 0.6)
        least = least * xp.where(columns > 0, columns, 1)
        weaker = xp.where(bends, memory.damping, 1e-6 * xp.minimum(memory.damping, 1))
        dampings = [size * each[:, None] ** 0.5 + least for each in (memory.damping, weaker)]
        both = [slopes, slopes], [-residuals, -second], dampings
        return frame.be.damped(*map(xp.concatenate, both)).reshape(2, len(size), -1)

    def aim(self, bank: Glides, event: Event, brief: Brief) -> tuple[Memory, Aim]:
        frame, here, old, failed = brief.frame, bank.here, bank.memory, event.failed
        xp, scale = frame.xp, self._scale(bank, event, brief)
        missed = self.merit(bank.trial.outputs, old, brief)
        bends = failed & (missed < xp.where(bank.cuts == 1, xp.inf, 0.3 * old.bent))
        raised = old.damping * 4.0 ** xp.where(bends, 0, xp.clip(bank.cuts - 1, 1, 4))
        damping = xp.where(failed, raised, old.damping / xp.where(event.after_cuts, 1.5, 5))
        weights = self.weights(here.jacobian * scale[:, None], xp)
        memory = old._replace(damping=damping, weights=weights, blur=blur_of(here, brief))
        step, bottom = self._solved(bank, event, memory, scale, bends, brief)
        longest = xp.where(old.fine, _LONGEST_FINE, _LONGEST)
        if frame.be.maybe(failed):
            # The bend is added to the step as it was taken, and must be the smaller part.
            bend, last = bottom - step, event.moved / scale
            straight = xp.where((bank.cuts == 1)[:, None], last, old.straight)
            memory, fits = memory._replace(straight=straight), norm(bend) < 0.75 * norm(straight)
            damping, bends = xp.where(bends & ~fits, 4 * damping, damping), bends & fits
            longest = xp.where(failed, xp.where(bends, xp.inf, 0.5 * norm(last)), longest)
            step = xp.where(bends[:, None], straight + bend, step)
            bottom = xp.where(failed[:, None], bank.aim.bottom / scale, bottom)
        step = step * xp.fmin(1, longest / norm(step))[:, None] * scale
        step = step * xp.fmin(1, 2 * _LONGEST / norm(step / frame.width))[:, None]
        stuck = (here.point + step == here.point).all(1) | ~xp.isfinite(step).all(1)
        stuck |= bank.cuts > _CUTS
        bent = xp.where(bends, missed, 0)
        memory = memory._replace(damping=xp.maximum(damping, 1e-12), bent=bent)
        aim = bank.aim._replace(
            step=step,
            bottom=bottom * scale,
            informed=bank.age >= 0,
            sloped=~failed | bends | brief.form.slopes,
            scale=scale,
        )
        memory, aim = self.finish(bank._replace(memory=memory, aim=aim), bank, event, stuck, brief)
        if brief.form.slopes:
            return memory, aim
        return memory, aim._replace(nudge=self.nudges(bank._replace(memory=memory, aim=aim), brief))
