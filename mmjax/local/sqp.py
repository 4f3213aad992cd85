"""Sequential quadratic programming, with BFGS on the Lagrangian and an l1 merit function.

Nocedal and Wright, "Numerical Optimization", chapter 18.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from mmjax.core.backends import Array, backend_of, dot, norm
from mmjax.core.shapes import Bool, Float
from mmjax.local import quadratic
from mmjax.local.bfgs import BFGS, Memory
from mmjax.local.descent import Descents, Iterate
from mmjax.local.solver import CONVERGED, HOPELESS

_PARALLEL = 1e-5  # the angle below which differences cannot tell two constraints apart
_PENALTY = 10.0  # typical sizes of the objective, for a violation of typical size


class Duals(NamedTuple):
    multipliers: Float[Array, "n c"]
    weights: Float[Array, "n c"]
    """What a unit of each violation adds to the merit."""


def violations(constraints: Float[Array, "*n c"], equalities: int) -> Float[Array, "*n c"]:
    """How far each is from being met. The first `equalities` should be 0, the others at most 0."""
    xp, equal = backend_of(constraints).xp, np.arange(constraints.shape[-1]) < equalities
    return xp.where(equal, abs(constraints), xp.maximum(constraints, 0))


def _repeated(rows: Float[Array, "n e d"]) -> Bool[Array, "n e"]:
    """The equalities that say nothing new. The errors of their differences would make them seem
    to, and leave the step no freedom."""
    xp, tiny, repeated = backend_of(rows).xp, np.finfo(rows.dtype).tiny, []
    rows = rows / xp.maximum(norm(rows), tiny)[..., None]
    rest = rows = rows / xp.maximum(norm(rows.mT), tiny)[:, None]  # so that no axis's unit matters
    for index in range(rows.shape[1]):
        size = norm(rest[:, index])
        repeated.append(~(size > _PARALLEL * norm(rows[:, index])))
        unit = (rest[:, index] / xp.where(repeated[-1], xp.inf, size)[:, None])[:, None]
        rest = rest - dot(rest, unit)[..., None] * unit
    return xp.stack(repeated, 1)


@dataclasses.dataclass(frozen=True)
class SQP(BFGS):
    """The outputs are the objective, then the equalities, then the inequalities."""

    equalities: int = 0

    def violations(self, outputs: Float[Array, "n m"]) -> Float[Array, "n c"]:
        return violations(outputs[:, 1:], self.equalities)

    def value(self, outputs: Float[Array, "n m"]) -> Float[Array, " n"]:
        """With a penalty that is the same for all searches, so that they can be compared."""
        xp = self.box.xp
        sizes = xp.where(self.scales.sizes > 0, self.scales.sizes, 1)
        value = outputs[:, 0] + dot(self.violations(outputs), _PENALTY * sizes[0] / sizes[1:])
        return xp.where(xp.isfinite(outputs).all(1), value, xp.inf)

    def _merit(self, outputs: Float[Array, "n m"], memory: Memory) -> Float[Array, " n"]:
        return outputs[:, 0] + dot(memory.duals.weights, self.violations(outputs))

    def _gradient(self, at: Iterate, memory: Memory) -> Float[Array, "n d"]:
        """Of the Lagrangian."""
        return at.jacobian[:, 0] + dot(at.jacobian[:, 1:].mT, memory.duals.multipliers[:, None])

    def _predicted(self, at: Iterate, step: Array, memory: Memory) -> Float[Array, " n"]:
        change = dot(at.jacobian, step[:, None])
        eased = self.violations(at.outputs) - self.violations(at.outputs + change)
        return dot(memory.duals.weights, eased) - change[:, 0]

    def _direction(
        self, at: Iterate, scale: Array, memory: Memory, reach: Array, wanted: Array
    ) -> tuple[Float[Array, "n d"], Memory]:
        box, xp, limits, e = self.box, self.box.xp, -at.outputs[:, 1:], self.equalities
        slopes, eye = at.jacobian * scale[:, None], xp.eye(box.dim)
        steepness = norm(slopes[:, 0])
        guess = (reach / xp.where(steepness > 0, steepness, 1))[:, None, None] * eye
        inverse = xp.where(memory.fresh[:, None, None], guess, memory.inverse)
        spare = _repeated(slopes[:, 1 : 1 + e]) if e > 1 else xp.zeros((len(scale), e), bool)
        free = xp.hstack([spare, xp.zeros_like(limits[:, e:], bool), box.wraps | (scale < 0)])
        low = xp.hstack([limits[:, :e], limits[:, e:] - xp.inf, (box.low - at.point) / scale])
        high = xp.hstack([limits, (box.high - at.point) / scale])
        rows = xp.concatenate([slopes[:, 1:], 0 * scale[:, None] + eye], 1)
        ends = xp.where(free, -xp.inf, low), xp.where(free, xp.inf, high)
        step, multipliers = quadratic.minimiser(inverse, slopes[:, 0], rows, *ends, wanted)
        multipliers = multipliers[:, : limits.shape[1]]
        needed = 1.5 * abs(multipliers)
        duals = Duals(multipliers, xp.maximum(needed, (memory.duals.weights + needed) / 2))
        return step, memory._replace(duals=box.backend.choose(wanted, duals, memory.duals))

    def _outside(self, bank: Descents, outputs: Float[Array, "n m"]) -> Float[Array, " n"]:
        """About how far `outputs`, taken near where the searches stand, are from feasible."""
        excess, slopes = self.violations(outputs), bank.here.jacobian[:, 1:] * bank.scale[:, None]
        return self.box.xp.where(excess > 0, excess / norm(slopes), 0).max(1)

    def _started(self, bank: Descents, reach: Float[Array, " n"]) -> Descents:
        bank, zeros = super()._started(bank, reach), bank.here.outputs[:, 1:]
        return bank._replace(memory=bank.memory._replace(duals=Duals(zeros, zeros)))

    def _passes(self, bank: Descents, trial: Iterate, moved: Float[Array, "n d"]) -> Array:
        # Along a curved constraint a good step can raise the merit (Maratos's effect).
        change = trial.outputs - bank.here.outputs
        falls = change[:, 0] + dot(bank.memory.duals.multipliers, change[:, 1:]) < 0
        close = self._outside(bank, trial.outputs) < 0.1 * norm(moved / bank.scale)
        return super()._passes(bank, trial, moved) | (falls & close & (bank.rejections == 0))

    def _ended(
        self, bank: Descents, rejected: Array, gain: Array, last: Array, stuck: Array
    ) -> Descents:
        # The Lagrangian is flat all the way to a vertex, which must not pass for a plateau.
        xp, slopes = self.box.xp, norm(bank.here.jacobian * bank.scale[:, None]).sum(1)
        memory = bank.memory._replace(steepest=xp.maximum(bank.memory.steepest, 1e-30 * slopes))
        bank = super()._ended(bank._replace(memory=memory), rejected, gain, last, stuck)
        near = max(1e-6, 10 * np.finfo(slopes.dtype).eps)
        astray = (bank.status == CONVERGED) & ~(self._outside(bank, bank.here.outputs) < near)
        return bank._replace(status=xp.where(astray, HOPELESS, bank.status))
