"""BFGS with a backtracking line search, in the units of each glide's scale.

Nocedal and Wright, "Numerical Optimization", chapter 6.
"""

from typing import Any, NamedTuple

from jaxtyping import Bool, Float, Int

from mmjax.algorithms.prospector.brief import Brief
from mmjax.core.backends import Array, dot, norm
from mmjax.local.descent import (
    ADRIFT,
    CONVERGED,
    GAVE_UP,
    GOING,
    POLISH,
    STALLED,
    Aim,
    Event,
    Glides,
    Spot,
)

_GROWTH = 4.0  # the most that a step may exceed recent ones by
_LONGEST = 0.25
_CUTS, _RESETS = 8, 3
_CALM = 5  # steps; fewer are also seen on the floor of a flat valley
# Of the way to the best optimum:
_HOPELESS = 1e-3  # smaller gains are not worth pursuing
_CRAWL = 0.03  # a glide that has long gained less a step costs as much as many other starts


class Evidence(NamedTuple):
    """Of whether a descent is over."""

    calm: Int[Array, " n"]
    """The steps in a row that gained too little to matter,"""
    slow: Int[Array, " n"]
    """and those that gained too little ever to reach the best optimum."""
    steepest: Float[Array, " n"]
    pace: Float[Array, " n"]
    """What recent steps have gained."""


class Memory(NamedTuple):
    inverse: Float[Array, "n d d"]
    """Of the Hessian."""
    fresh: Bool[Array, " n"]
    """Whether `inverse` has learnt nothing yet."""
    resets: Int[Array, " n"]
    cuts: Int[Array, " n"]
    """Of the step in the present direction."""
    reach: Float[Array, " n"]
    """The length of recent steps."""
    coarse: Bool[Array, " n"]
    """Whether the glide's scale is that of the box."""
    evidence: Evidence
    prices: Any
    """What a model with constraints keeps of them."""


def _updated(memory: Memory, moved: Array, turned: Array, xp: Any) -> Float[Array, "n d d"]:
    """BFGS, scaled up first where the step shows it too small, as it is slow to grow itself."""
    curvature = dot(moved, turned)[:, None]
    first = xp.eye(moved.shape[1]) * (curvature / dot(turned, turned)[:, None])[..., None]
    inverse = xp.where(memory.fresh[:, None, None], first, memory.inverse)
    image = dot(inverse, turned[:, None])
    expected = dot(turned, image)[:, None]
    grow = xp.maximum(1, curvature / expected)
    half = ((1 + grow * expected / curvature) / 2 * moved - grow * image) / curvature
    # Scaling would multiply any asymmetry that rounding has left.
    lower = grow[..., None] / 2 * inverse + half[..., None] * moved[:, None]
    return lower + lower.mT


def _difference_step(
    value: Array, steepness: Array, memory: Memory, careful: Array, brief: Brief
) -> Float[Array, " n"]:
    """The step that balances curvature against rounding, which grows with a value's offset.

    Towards a kink the slope stays steep, so the step can shrink along with the glide's own.
    """
    xp, level = brief.frame.xp, brief.level
    offset = xp.maximum(abs(xp.minimum(value, brief.lowest)), level.rounding / level.epsilon)
    blur = level.epsilon + xp.fmin(level.epsilon * offset / level.spread, 1e-5)
    usual = xp.where(careful, 1, 0.1) * blur**0.5
    return xp.fmin(usual, xp.maximum(1e3 * blur * level.spread / steepness, 1e-3 * memory.reach))


def _nudges(step: Array, point: Array, scale: Array, brief: Brief) -> Float[Array, "n d"]:
    xp, size, width = brief.frame.xp, abs(point), brief.frame.width
    nudge = step[:, None] * xp.minimum(xp.maximum(scale, size), width)
    return xp.minimum(xp.maximum(nudge, 32 * brief.level.epsilon * size), width / 4)


class QuasiNewton:
    """A model with constraints overrides the methods that come before `start`."""

    def prices(self, count: int, brief: Brief) -> Any:
        return ()

    def merit(
        self, outputs: Float[Array, "n m"], memory: Memory, brief: Brief
    ) -> Float[Array, " n"]:
        return outputs[:, 0]

    def gradient(self, spot: Spot, memory: Memory) -> Float[Array, "n d"]:
        return spot.jacobian[:, 0]

    def expected(self, spot: Spot, step: Array, memory: Memory, brief: Brief) -> Float[Array, " n"]:
        """What the merit would gain over `step`, were everything linear."""
        return -dot(spot.jacobian[:, 0], step)

    def direction(
        self, spot: Spot, scale: Array, memory: Memory, reach: Array, wanted: Array, brief: Brief
    ) -> tuple[Float[Array, "n d"], Memory]:
        """To the model's bottom, in units of `scale`; a fresh model has it at `reach`."""
        xp, stays = brief.frame.xp, brief.frame.held(spot.point, spot.jacobian[:, 0])
        gradient = xp.where(stays, 0, spot.jacobian[:, 0] * scale)
        largest = abs(gradient).max(1)[:, None]
        downhill = gradient / xp.where(largest > 0, largest, 1)
        steepest = downhill * (reach / xp.maximum(norm(downhill), 1))[:, None]
        learnt = xp.where(stays, 0, dot(memory.inverse, gradient[:, None]))
        return -xp.where(memory.fresh[:, None], steepest, learnt), memory

    def accepts(self, bank: Glides, moved: Float[Array, "n d"], brief: Brief) -> Bool[Array, " n"]:
        here, memory = bank.here, bank.memory
        gain = self.merit(here.outputs, memory, brief) - self.merit(
            bank.trial.outputs, memory, brief
        )
        retaken = (bank.age == 0) & (moved == 0).all(1)
        return retaken | (gain > 0) & (gain > 1e-4 * self.expected(here, moved, memory, brief))

    def start(self, bank: Glides, reach: Float[Array, " n"], brief: Brief) -> Glides:
        xp, aim, zeros, none = brief.frame.xp, bank.aim, bank.age, 0 * reach
        coarse, eye = brief.frame.coarse(aim.scale), xp.eye(brief.frame.dim)
        evidence, prices = Evidence(zeros, zeros, none, none), self.prices(len(reach), brief)
        inverse = none[:, None, None] + eye
        memory = Memory(inverse, zeros == 0, zeros, zeros, reach, coarse, evidence, prices)
        step = _difference_step(bank.here.value, none, memory, aim.careful, brief)
        nudge = _nudges(step, bank.here.point, aim.scale, brief)
        return bank._replace(memory=memory, aim=aim._replace(nudge=nudge))

    def _learnt(self, bank: Glides, event: Event, brief: Brief) -> tuple[Memory, Bool[Array, " n"]]:
        """The memory after a step, and whether the ground curved downwards along it."""
        xp, memory, scale = brief.frame.xp, bank.memory, bank.aim.scale
        gradient, moved = self.gradient(bank.here, memory), event.moved / scale
        turned = (gradient - self.gradient(event.before, memory)) * scale
        turned = xp.where(brief.frame.held(bank.here.point, gradient), 0, turned)
        stepped, length = event.arrived & (bank.age > 0), norm(moved)
        learns = stepped & (dot(moved, turned) > 1e-10 * length * norm(turned))
        strides = stepped & ~learns & ~event.after_cuts
        inverse = xp.where(strides, _GROWTH, 1)[:, None, None] * memory.inverse
        inverse = xp.where(learns[:, None, None], _updated(memory, moved, turned, xp), inverse)
        reach = xp.where(stepped, xp.maximum(length, 0.5 * memory.reach), memory.reach)
        return memory._replace(inverse=inverse, fresh=memory.fresh & ~learns, reach=reach), strides

    def aim(self, bank: Glides, event: Event, brief: Brief) -> tuple[Memory, Aim]:
        frame, level, here, old, failed = (
            brief.frame,
            brief.level,
            bank.here,
            bank.aim,
            event.failed,
        )
        xp, memory = frame.xp, bank.memory
        gain = self.merit(event.before.outputs, memory, brief)
        gain = gain - self.merit(bank.trial.outputs, memory, brief)
        expected = self.expected(event.before, event.moved, memory, brief)
        memory, strides = self._learnt(bank, event, brief)
        scale, again = _rescaled(bank, event, brief)
        close = here.value <= brief.hope + 10 * level.tol
        struggles = close & ((bank.cuts > 3) | (bank.age > 6 * (5 + frame.dim)))
        careful = old.careful | (struggles & (not brief.form.slopes))
        rise = norm(here.jacobian[:, 0] * scale)
        nudge, last = (
            _difference_step(here.value, rise, memory, careful, brief),
            norm(old.step / scale),
        )
        too_short = last < xp.where(careful, 1e-3, 0.1) * nudge
        exhausted = failed & ((memory.cuts >= _CUTS) | too_short)
        stuck = exhausted & (memory.fresh | (memory.resets >= _RESETS))
        backs = failed & ~exhausted
        memory = memory._replace(
            coarse=frame.coarse(scale),
            fresh=memory.fresh | exhausted,
            resets=memory.resets + exhausted,
            cuts=(memory.cuts + 1) * backs,
        )
        reach = xp.where(strides, _GROWTH, 1) * memory.reach
        wanted = event.arrived | exhausted
        bottom, memory = self.direction(here, scale, memory, reach, wanted, brief)
        longest = _GROWTH * memory.reach / norm(bottom)
        bottom = bottom * scale
        share = xp.fmin(1, xp.minimum(longest, _LONGEST / norm(bottom / frame.width)))
        step = bottom * (share * ~again)[:, None]
        if frame.be.maybe(backs):
            # The bottom of a parabola through what is known of the failed step.
            # Past the rim of a narrow well that always says a half, so later cuts go deeper.
            cut = xp.fmax(0.5 * expected / (expected - gain), 0.1)
            cut = xp.minimum(cut, xp.where(memory.cuts > 3, 0.15, 0.5))[:, None]
            step, bottom = frame.be.choose(backs, (cut * old.step, old.bottom), (step, bottom))
        nudges = _nudges(nudge, here.point, scale, brief)
        aim = Aim(step, bottom, ~memory.fresh, nudges, careful, ~failed, scale, old.verdict)
        bank, stuck = bank._replace(memory=memory, aim=aim), stuck | ~(abs(step).max(1) > 0)
        evidence, verdict = self.judge(bank, failed, abs(gain), last, stuck, brief)
        spent = bank.age > (100 + 30 * frame.dim) * xp.where(close, 3, 1)
        verdict = xp.where(spent & (verdict == GOING), ADRIFT, verdict)
        aim = aim._replace(verdict=xp.where(again, GOING, verdict))
        return memory._replace(evidence=evidence), aim

    def judge(
        self, bank: Glides, failed: Array, gain: Array, last: Array, stuck: Array, brief: Brief
    ) -> tuple[Evidence, Int[Array, " n"]]:
        """From the `gain` and the length of the `last` trial, and what the model thinks is left."""
        frame, level, here, aim, memory = brief.frame, brief.level, bank.here, bank.aim, bank.memory
        xp, old, grown = frame.xp, memory.evidence, bank.age > 2
        gradient, gain = self.gradient(here, memory), xp.where(failed | (bank.age == 0), 0, gain)
        steepness = norm(xp.where(frame.held(here.point, gradient), 0, gradient * aim.scale))
        change = xp.maximum(gain, abs(self.expected(here, aim.bottom, memory, brief)))
        # Steps that lengthen have found a valley, whatever they gain.
        length, behind = norm(aim.bottom / aim.scale), here.value - brief.hope
        shortens = failed | (length < xp.where(aim.careful, last, memory.reach))
        tiny = level.converged(100 * change, 10 * length, memory.coarse) & shortens
        slow = (change < _HOPELESS * behind) & grown
        evidence = Evidence(
            calm=(old.calm + 1) * tiny,
            slow=xp.where(failed, old.slow, (old.slow + 1) * slow),
            steepest=xp.maximum(old.steepest, steepness),
            pace=xp.where(failed, old.pace, 0.8 * old.pace + 0.2 * gain),
        )
        # At a kink the steps dwindle too, but the slope does not.
        flat = 1e-4 * level.spread * memory.coarse
        smooth = steepness <= xp.maximum(1e-3 * evidence.steepest, flat)
        smooth &= (evidence.steepest > 0) | ((memory.reach <= POLISH) & memory.coarse)
        way = here.value - xp.minimum(level.best, brief.lowest)
        crawls = (bank.age > 5 * (2 + frame.dim)) & (evidence.pace < _CRAWL * way) & ~bank.thorough
        crawls &= (way > 100 * level.precision) & (memory.reach > 1e-5)
        verdict = xp.where((evidence.slow >= 3) | crawls, GAVE_UP, GOING)
        ended = stuck | (evidence.calm >= _CALM)
        verdict = xp.where(ended, xp.where(smooth, CONVERGED, STALLED), verdict)
        matched = grown & memory.coarse & level.matched(here.value, change, memory.reach)
        matched &= ~(aim.careful & level.guessed & smooth)  # a valley's floor matches too
        return evidence, xp.where(matched, CONVERGED, verdict)


def _rescaled(bank: Glides, event: Event, brief: Brief) -> tuple[Array, Bool[Array, " n"]]:
    """The scale, and whether it has grown so much that the differences must be taken again.

    A start near zero may owe nothing to that. An axis along which the value hardly changes is
    measured by the length over which it could account for the way down.
    """
    frame, scale, here = brief.frame, bank.aim.scale, bank.here
    fresh = event.arrived & (bank.age == 0) & ~bank.memory.coarse & ~bank.aim.careful
    if not frame.be.maybe(fresh):
        return scale, fresh
    xp = frame.xp
    height = xp.maximum(here.value - brief.lowest, 1e-6 * abs(here.value))
    length = xp.fmin(height[:, None] / abs(here.jacobian[:, 0]), frame.width)
    grown = xp.where(fresh[:, None], xp.maximum(scale, length), scale)
    return grown, (grown > 100 * scale).any(1)
