"""What the solvers that use derivatives share: one trial point a step, and the Jacobian there.

The Jacobian is asked for together with the value, since most trials are accepted. After a rejected
one it waits until a trial has passed. A subclass has the model that chooses the steps.
"""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple

from mmjax.core.backends import Array
from mmjax.core.shapes import Bool, Float, Int
from mmjax.local import differences
from mmjax.local.solver import NO_VALUE, RUNNING, STALLED, STOPPED, LocalSolver

POLISH = 1e-4
"""The first step of a descent that starts at what should be a solution."""
LONGEST = 0.25
"""Of the box: no model is trusted for a longer step."""
_FEW_AXES = 8


class Iterate(NamedTuple):
    point: Float[Array, "n d"]
    value: Float[Array, " n"]
    outputs: Float[Array, "n m"]
    jacobian: Float[Array, "n m d"]


class Descents(NamedTuple):
    """A bank of them."""

    here: Iterate
    status: Int[Array, " n"]
    scale: Float[Array, "n d"]
    """The length by which each axis is measured: the box's side, or less near zero."""
    newton: Float[Array, "n d"]
    """The Newton step: to where the model expects the solution."""
    step: Float[Array, "n d"]
    """The step that is tried,"""
    trial: Float[Array, "n d"]
    """and where it leads in the box."""
    sloped: Bool[Array, " n"]
    """Whether the Jacobian is wanted at the trial."""
    passed: Bool[Array, " n"]
    """Whether the trial has passed already, so that only its Jacobian is due,"""
    trial_outputs: Float[Array, "n m"]
    """and what it gave."""
    difference: Float[Array, "n d"]
    """The step of the next differences."""
    central: Bool[Array, " n"]
    """Whether they are central. Forward ones lose the way in a narrow, curved valley."""
    thorough: Bool[Array, " n"]
    """Whether it goes on though others do better."""
    first_value: Float[Array, " n"]
    age: Int[Array, " n"]
    """The steps accepted,"""
    rejections: Int[Array, " n"]
    """and those rejected since the last of them."""
    memory: Any
    """The model's own."""

    @property
    def point(self) -> Float[Array, "n d"]:
        return self.here.point

    @property
    def value(self) -> Float[Array, " n"]:
        return self.here.value


class Outcome(NamedTuple):
    """What has become of the trials. Those of a search that is over or waits are neither."""

    before: Iterate
    trial: Iterate
    moved: Float[Array, "n d"]
    accepted: Bool[Array, " n"]
    rejected: Bool[Array, " n"]
    retried: Bool[Array, " n"]
    """Whether the trial before was rejected."""


@dataclasses.dataclass(frozen=True)
class Descent(LocalSolver):
    derivatives: bool = False
    """Whether `accept` is given the Jacobians at `bank.trial`. If not, it takes differences."""

    second_order: ClassVar[bool] = False
    """Whether the model knows the curvature from its first step, and so needs few."""

    @property
    def _room(self) -> float:
        """A factor on the longest step. With many axes, one that moves them all is long."""
        return max(1, (self.box.dim / _FEW_AXES) ** 0.5)

    @abc.abstractmethod
    def value(self, outputs: Float[Array, "n m"]) -> Float[Array, " n"]:
        """The one number to minimise, or +inf."""

    @abc.abstractmethod
    def _started(self, bank: Descents, reach: Float[Array, " n"]) -> Descents:
        """With a memory, and the first difference step."""

    @abc.abstractmethod
    def _passes(self, bank: Descents, trial: Iterate, moved: Float[Array, "n d"]) -> Array:
        """Whether each trial is better than where its search stands."""

    @abc.abstractmethod
    def _updated(self, bank: Descents, outcome: Outcome) -> Descents:
        """With the next memory, steps and status."""

    def informed(self, bank: Descents) -> Bool[Array, " n"] | bool:
        """Whether the Newton step is more than a guess."""
        return True

    def init(
        self,
        starts: Float[Array, "n d"],
        /,
        live: Any = True,
        scale: Any = None,
        reach: Any = 0.01,
        central: Any = False,
        thorough: Any = False,
    ) -> Descents:
        """The first steps are `reach` times `scale`. An option is one for all, or one for each."""
        xp, (n, dim), m = self.box.xp, starts.shape, len(self.scales.sizes)
        zeros, inf, still = xp.zeros(n, xp.int32), xp.full(n, xp.inf, float), xp.zeros((n, dim))
        here, no = Iterate(starts, inf, xp.zeros((n, m)), xp.zeros((n, m, dim))), zeros > 0
        bank = Descents(
            here, zeros + xp.where(live, RUNNING, STOPPED),
            still + (self.box.width if scale is None else scale), still, still, starts, ~no, no,
            here.outputs, still, no | (central & (not self.derivatives)), no | thorough, inf, zeros,
            zeros, (),
        )  # fmt: skip
        return self._started(bank, still[:, 0] + reach)

    def propose(self, bank: Descents, key: Any = None) -> tuple[Descents, Array, Array]:
        """The points of the differences, and then the trials."""
        box, xp, running = self.box, self.box.xp, bank.status == RUNNING
        if self.derivatives:
            return bank, bank.trial, running & ~bank.passed
        masks = [sloped := running & bank.sloped]
        if box.backend.maybe(central := sloped & bank.central):
            masks.append(central)
        around = differences.stencil(bank.trial, bank.difference, box.low, box.high, len(masks))
        masks = [mask.repeat(box.dim) for mask in masks] + [running & ~bank.passed]
        points = xp.concatenate([around.reshape(-1, box.dim), bank.trial])
        return bank, points, xp.concatenate(masks)

    def accept(
        self,
        bank: Descents,
        points: Float[Array, "k d"],
        outputs: Float[Array, "k m"],
        jacobian: Float[Array, "n m d"] | None = None,
    ) -> Descents:
        xp, (n, dim) = self.box.xp, bank.trial.shape
        own = xp.where(bank.passed[:, None], bank.trial_outputs, outputs[-n:])
        if jacobian is None:
            around = points[:-n].reshape(-1, n, dim, dim)
            found = outputs[:-n].reshape(len(around), n, dim, -1)
            jacobian, *better = differences.jacobians(bank.trial, own, around, found)
            for central in better:
                usable = bank.central[:, None, None] & xp.isfinite(central)
                jacobian = xp.where(usable, central, jacobian)
        if self.box.steps:  # a descent leaves the discrete axes as they are
            jacobian = xp.where(self.box.discrete, 0, jacobian)
        return self._advanced(bank, Iterate(bank.trial, self.value(own), own, jacobian))

    def _advanced(self, bank: Descents, trial: Iterate) -> Descents:
        """Move to the trials that have passed, and choose the next."""
        box, be, xp, before = self.box, self.box.backend, self.box.xp, bank.here
        running, first = bank.status == RUNNING, before.value == xp.inf
        moved = box.between(before.point, trial.point)
        good = first | bank.passed | self._passes(bank, trial, moved)
        good &= running & (trial.value < xp.inf)
        accepted, rejected, waits = good & bank.sloped, running & ~good, good & ~bank.sloped
        # Beside a region that fails, some differences are not numbers. A zero residual needs none.
        numbers = xp.isfinite(trial.jacobian)
        blind = accepted & ~numbers.all((1, 2)) & ((trial.value != 0) | (not self.second_order))
        trial = trial._replace(jacobian=xp.where(numbers, trial.jacobian, 0))
        moved_on = bank._replace(
            here=be.choose(accepted, trial, before),
            passed=waits,
            trial_outputs=trial.outputs,
            first_value=xp.where(first & running, trial.value, bank.first_value),
            age=bank.age + (accepted & ~first),
            rejections=(bank.rejections + rejected) * ~accepted,
        )
        outcome = Outcome(before, trial, moved, accepted, rejected, bank.rejections > 0)
        new = self._updated(moved_on, outcome)
        status = xp.where(first & rejected, NO_VALUE, xp.where(blind, STALLED, new.status))
        status, ahead = xp.where(running, status, bank.status), box.confine(new.point + new.step)
        new = new._replace(status=status, trial=ahead, sloped=new.sloped | self.derivatives)
        waiting = not self.derivatives and be.maybe(waits)
        return be.choose(waits, moved_on._replace(sloped=waits), new) if waiting else new
