"""BFGS with a backtracking line search, in the units of each search's scale.

Nocedal and Wright, "Numerical Optimization", chapter 6.
"""

from typing import Any, NamedTuple

from mmjax.core.backends import Array, dot, norm
from mmjax.core.shapes import Bool, Float, Int
from mmjax.local.descent import LONGEST, POLISH, Descent, Descents, Iterate, Outcome
from mmjax.local.solver import CONVERGED, HOPELESS, MAX_STEPS, RUNNING, STALLED

_ARMIJO = 1e-4  # of the gain that the slope promises
_GROWTH = 4.0  # the most that a step may exceed recent ones by
_BACKTRACKS, _RESETS = 8, 3  # in one direction; and of the model, before a search is stuck
_CALM = 5  # steps; fewer are also seen on the floor of a flat valley
_FLATTENED = 1e-3  # of the steepest slope met: at a kink the steps dwindle, but the slope does not
# Of the way to the cutoff:
_HOPELESS = 1e-3  # smaller gains are not worth pursuing
_CRAWL = 0.03  # a search that has long gained less a step costs as much as many other starts


class Memory(NamedTuple):
    inverse: Float[Array, "n d d"]
    """Of the Hessian."""
    fresh: Bool[Array, " n"]
    """Whether `inverse` has learnt nothing yet."""
    resets: Int[Array, " n"]
    backtracks: Int[Array, " n"]
    reach: Float[Array, " n"]
    """The length of recent steps."""
    calm: Int[Array, " n"]
    """The steps in a row that gained too little to matter,"""
    slow: Int[Array, " n"]
    """and those that gained too little ever to reach the cutoff."""
    steepest: Float[Array, " n"]
    pace: Float[Array, " n"]
    """What recent steps have gained."""
    duals: Any = ()
    """What a subclass with constraints keeps of them."""


class BFGS(Descent):
    """Minimises a function's one output. `SQP` overrides the first five methods."""

    def value(self, outputs: Float[Array, "n m"]) -> Float[Array, " n"]:
        xp = self.box.xp
        return xp.where(xp.isfinite(outputs[:, 0]), outputs[:, 0], xp.inf)

    def _merit(self, outputs: Float[Array, "n m"], memory: Memory) -> Float[Array, " n"]:
        return outputs[:, 0]

    def _gradient(self, at: Iterate, memory: Memory) -> Float[Array, "n d"]:
        return at.jacobian[:, 0]

    def _predicted(self, at: Iterate, step: Array, memory: Memory) -> Float[Array, " n"]:
        """What the merit would gain over `step`, were everything linear."""
        return -dot(at.jacobian[:, 0], step)

    def _direction(
        self, at: Iterate, scale: Array, memory: Memory, reach: Array, wanted: Array
    ) -> tuple[Float[Array, "n d"], Memory]:
        """The Newton step, in units of `scale`. That of a fresh model is `reach` long."""
        xp, held = self.box.xp, self.box.held(at.point, at.jacobian[:, 0])
        gradient = xp.where(held, 0, at.jacobian[:, 0] * scale)
        largest = abs(gradient).max(1)[:, None]
        uphill = gradient / xp.where(largest > 0, largest, 1)
        steepest = uphill * (reach / xp.maximum(norm(uphill), 1))[:, None]
        learnt = xp.where(held, 0, dot(memory.inverse, gradient[:, None]))
        return -xp.where(memory.fresh[:, None], steepest, learnt), memory

    def informed(self, bank: Descents) -> Bool[Array, " n"]:
        return ~bank.memory.fresh

    def _started(self, bank: Descents, reach: Float[Array, " n"]) -> Descents:
        zeros, none = bank.age, self.box.xp.zeros_like(reach)
        inverse = none[:, None, None] + self.box.xp.eye(self.box.dim)
        memory = Memory(inverse, zeros == 0, zeros, zeros, reach, zeros, zeros, none, none)
        share = self._difference_share(none, none, reach, bank.central)
        difference = self._difference(share, bank.point, bank.scale)
        return bank._replace(memory=memory, difference=difference)

    def _passes(self, bank: Descents, trial: Iterate, moved: Float[Array, "n d"]) -> Array:
        gain = self._merit(bank.here.outputs, bank.memory) - self._merit(trial.outputs, bank.memory)
        enough = (gain > 0) & (gain > _ARMIJO * self._predicted(bank.here, moved, bank.memory))
        return enough | ((bank.age == 0) & (moved == 0).all(1))  # for differences taken again

    def _difference_share(
        self, value: Array, steepness: Array, reach: Array, central: Array
    ) -> Array:
        """The share of the scale that balances curvature against rounding.

        Towards a kink the slope stays steep, so it can shrink along with the search's own steps.
        """
        xp, scales = self.box.xp, self.scales
        floor = scales.epsilon + xp.fmin(scales.rounding_at(value) / scales.spread, 1e-5)
        usual = xp.where(central, 1, 0.1) * floor**0.5
        return xp.fmin(usual, xp.maximum(1e3 * floor * scales.spread / steepness, 1e-3 * reach))

    def _difference(self, share: Array, point: Array, scale: Array) -> Float[Array, "n d"]:
        xp, size, width = self.box.xp, abs(point), self.box.width
        step = share[:, None] * xp.minimum(xp.maximum(scale, size), width)
        return xp.minimum(xp.maximum(step, 32 * self.scales.epsilon * size), width / 4)

    def _learnt(self, bank: Descents, outcome: Outcome) -> tuple[Memory, Bool[Array, " n"]]:
        """The BFGS update, and whether the ground curved downwards along the step."""
        xp, memory, scale = self.box.xp, bank.memory, bank.scale
        gradient, s = self._gradient(bank.here, memory), outcome.moved / scale
        y = (gradient - self._gradient(outcome.before, memory)) * scale
        y = xp.where(self.box.held(bank.point, gradient), 0, y)
        stepped, length, sy, yy = outcome.accepted & (bank.age > 0), norm(s), dot(s, y), dot(y, y)
        learns = stepped & (sy > 1e-10 * length * xp.sqrt(yy))
        concave = stepped & ~learns & ~outcome.retried
        first = xp.eye(self.box.dim) * (sy / yy)[:, None, None]
        inverse = xp.where(memory.fresh[:, None, None], first, memory.inverse)
        # It is scaled up first where the step shows it too small, as it is slow to grow itself.
        image, sy = dot(inverse, y[:, None]), sy[:, None]
        expected = dot(y, image)[:, None]
        grow = xp.maximum(1, sy / expected)
        half = ((1 + grow * expected / sy) / 2 * s - grow * image) / sy
        # Scaling would multiply any asymmetry that rounding has left.
        lower = grow[..., None] / 2 * inverse + half[..., None] * s[:, None]
        kept = xp.where(concave, _GROWTH, 1)[:, None, None] * memory.inverse
        inverse = xp.where(learns[:, None, None], lower + lower.mT, kept)
        reach = xp.where(stepped, xp.maximum(length, 0.5 * memory.reach), memory.reach)
        return memory._replace(inverse=inverse, fresh=memory.fresh & ~learns, reach=reach), concave

    def _rescaled(self, bank: Descents, outcome: Outcome) -> tuple[Array, Bool[Array, " n"]]:
        """The scale, and whether it has grown so much that the differences must be taken again.

        A start near zero may owe nothing to that. An axis along which the value hardly changes is
        measured by the length over which it could account for the way down.
        """
        box, xp, scale, here = self.box, self.box.xp, bank.scale, bank.here
        first = outcome.accepted & (bank.age == 0) & ~bank.central
        if not box.backend.maybe(first):
            return scale, first
        height = xp.maximum(here.value - self.scales.lowest, 1e-6 * abs(here.value))
        length = xp.fmin(height[:, None] / abs(here.jacobian[:, 0]), box.width)
        grown = xp.where(first[:, None], xp.maximum(scale, length), scale)
        return grown, (grown > 100 * scale).any(1)

    def _updated(self, bank: Descents, outcome: Outcome) -> Descents:
        box, xp, here, rejected = self.box, self.box.xp, bank.here, outcome.rejected
        gain = self._merit(outcome.before.outputs, bank.memory)
        gain = gain - self._merit(outcome.trial.outputs, bank.memory)
        memory, concave = self._learnt(bank, outcome)
        scale, again = self._rescaled(bank, outcome)
        # Only a search that may be wanted is worth central differences, and many steps.
        close = here.value <= self.scales.cutoff + 10 * (self.scales.cutoff - self.scales.lowest)
        close |= self.scales.cutoff == xp.inf
        struggles = close & ((bank.rejections > 3) | (bank.age > 6 * (5 + box.dim)))
        central = bank.central if self.derivatives else bank.central | struggles
        steepness, last = norm(here.jacobian[:, 0] * scale), norm(bank.step / scale)
        share = self._difference_share(here.value, steepness, memory.reach, central)

        # A line search that has run out resets the model. If that was fresh, the search is stuck.
        too_short = last < xp.where(central, 1e-3, 0.1) * share
        resets = rejected & ((memory.backtracks >= _BACKTRACKS) | too_short)
        stuck, backs = resets & (memory.fresh | (memory.resets >= _RESETS)), rejected & ~resets
        counts = {"resets": memory.resets + resets, "backtracks": (memory.backtracks + 1) * backs}
        memory = memory._replace(fresh=memory.fresh | resets, **counts)
        reach = xp.where(concave, _GROWTH, 1) * memory.reach
        newton, memory = self._direction(here, scale, memory, reach, outcome.accepted | resets)
        longest = _GROWTH * memory.reach / norm(newton)
        newton = newton * scale
        part = xp.fmin(1, xp.minimum(longest, LONGEST / norm(newton / box.width)))
        step = newton * (part * ~again)[:, None]
        if box.backend.maybe(backs):
            # To the bottom of a parabola through what is known of the rejected step.
            # Past the rim of a narrow well that always says a half, so later cuts go deeper.
            predicted = self._predicted(outcome.before, outcome.moved, bank.memory)
            cut = xp.fmax(0.5 * predicted / (predicted - gain), 0.1)
            cut = xp.minimum(cut, xp.where(memory.backtracks > 3, 0.15, 0.5))[:, None]
            step, newton = box.backend.choose(backs, (cut * bank.step, bank.newton), (step, newton))
        bank = bank._replace(
            scale=scale, newton=newton, step=step, sloped=~rejected, central=central, memory=memory,
            difference=self._difference(share, here.point, scale),
        )  # fmt: skip
        bank = self._ended(bank, rejected, abs(gain), last, stuck | ~(abs(step).max(1) > 0))
        old = bank.age > (100 + 30 * box.dim) * xp.where(close, 3, 1)
        status = xp.where(old & (bank.status == RUNNING), MAX_STEPS, bank.status)
        return bank._replace(status=xp.where(again, RUNNING, status))

    def _ended(
        self, bank: Descents, rejected: Array, gain: Array, last: Array, stuck: Array
    ) -> Descents:
        """With a status, from the `gain` and the length of the `last` trial."""
        box, xp, scales, here, memory = self.box, self.box.xp, self.scales, bank.here, bank.memory
        grown, coarse = bank.age > 2, box.spanned_by(bank.scale)
        gradient, gain = self._gradient(here, memory), xp.where(rejected | (bank.age == 0), 0, gain)
        steepness = norm(xp.where(box.held(here.point, gradient), 0, gradient * bank.scale))
        left = xp.maximum(gain, abs(self._predicted(here, bank.newton, memory)))
        # Steps that lengthen have found a valley, whatever they gain.
        length = norm(bank.newton / bank.scale)
        shortens = rejected | (length < xp.where(bank.central, last, memory.reach))
        calm = scales.converged(here.value, 100 * left, 10 * length, coarse) & shortens
        slow = (left < _HOPELESS * (here.value - scales.cutoff)) & grown
        memory = memory._replace(
            calm=(memory.calm + 1) * calm,
            slow=xp.where(rejected, memory.slow, (memory.slow + 1) * slow),
            steepest=xp.maximum(memory.steepest, steepness),
            pace=xp.where(rejected, memory.pace, 0.8 * memory.pace + 0.2 * gain),
        )
        flat = xp.maximum(_FLATTENED * memory.steepest, 1e-4 * scales.spread * coarse)
        smooth = (steepness <= flat) & ((memory.steepest > 0) | ((memory.reach <= POLISH) & coarse))
        way = here.value - xp.minimum(scales.best, scales.lowest)
        crawls = (bank.age > 5 * (2 + box.dim)) & (memory.pace < _CRAWL * way) & ~bank.thorough
        crawls &= (way > 100 * scales.ftol) & (memory.reach > 1e-5)
        matched = grown & coarse & scales.matched(here.value, left, memory.reach)
        matched &= ~(bank.central & scales.polishing & smooth)  # a valley's floor matches too
        status = xp.where((memory.slow >= 3) | crawls, HOPELESS, RUNNING)
        ended = stuck | (memory.calm >= _CALM)
        status = xp.where(ended, xp.where(smooth, CONVERGED, STALLED), status)
        return bank._replace(memory=memory, status=xp.where(matched, CONVERGED, status))
