"""Levenberg-Marquardt towards a root, where it becomes Newton's method with damping.

Each equation is divided by the length of its gradient, so that its residual is a distance and its
units do not matter.
"""

from typing import NamedTuple

from mmjax.core.backends import Array, dot, length, norm
from mmjax.core.shapes import Bool, Float, Int
from mmjax.local.descent import Descents, Iterate, Outcome
from mmjax.local.marquardt import FIRST_DAMPING, LevenbergMarquardt, Memory, terms
from mmjax.local.solver import CONVERGED, HOPELESS, MAX_STEPS, RUNNING, STALLED

_EXACT = 1e-10  # the Newton step, relative to each coordinate, at which a search has converged
_CLOSE = 1e-8  # and that which will do for the whole point, if no step gains any more
REDUCED = 1e-3  # of their usual size: the residuals below which short steps are believed
_SLOW, _SLOW_STEPS = 0.025, 4
"""A search ends after so many steps in a row that lower the residuals by less than this share;
later on, by four times that."""
_VALLEY, _LEAP, _LEAPS = 0.02, 0.1, 20
"""Where the residuals are this share of the Newton step, a search that fails is on the floor of a
curved valley. So often, it may leap that far along it, and find the floor again."""
_OLDEST = 60  # steps, besides those for each axis and each leap
_ZIGZAG = 0.01  # the longest step that may be across a kink
_VANISHED = 1e-7  # of the greatest size that a coordinate has had


class Course(NamedTuple):
    usual: Float[Array, "n m"]
    """The size of each residual at the start, or its typical size if that is more."""
    terms: Float[Array, "n m"]
    """Of the residuals. They may only double in a step, since differences across a jump make them
    seem huge."""
    peak: Float[Array, "n d"]
    """Each coordinate's greatest size so far, or its size when exactly zero was tried."""
    stride: Float[Array, " n"]
    """The last step, in Newton steps."""
    order: Float[Array, " n"]
    """The multiplicity of the root, by how the Newton steps shrink."""
    leaps: Int[Array, " n"]
    leaping: Bool[Array, " n"]
    zeroing: Bool[Array, " n"]
    kinked: Bool[Array, " n"]
    """Whether it has zigzagged across a kink, which its differences must then not straddle."""


class DampedNewton(LevenbergMarquardt):
    def _weights(self, slopes: Float[Array, "n m d"]) -> Float[Array, "n m"]:
        xp, lengths = self.box.xp, length(slopes)
        return xp.where(lengths > xp.finfo(lengths.dtype).tiny, 1 / lengths, 0)

    def _flipped(self, bank: Descents, outcome: Outcome) -> Bool[Array, "n m"]:
        """The equations whose slopes a short step has reversed, with little gain."""
        here, before, scale = bank.here, outcome.before, bank.scale
        short = outcome.accepted & (bank.age > 3) & (norm(outcome.moved / scale) < _ZIGZAG)
        short = (short & (self.box.dim > 1))[:, None]
        short = short & (abs(here.outputs) > 0.3 * abs(before.outputs))
        if not self.box.backend.maybe(short):
            return short
        return short & (dot(here.jacobian * scale[:, None], before.jacobian * scale[:, None]) < 0)

    def _jacobian(self, bank: Descents, outcome: Outcome) -> Float[Array, "n m d"]:
        """Steps that zigzag across a kink get the mean of its two sides, which leads along it."""
        new, flipped = bank.here.jacobian, self._flipped(bank, outcome)[..., None]
        if not self.box.backend.maybe(flipped):
            return new
        return self.box.xp.where(flipped, (new + outcome.before.jacobian) / 2, new)

    def _counted(self, outputs: Float[Array, "n m"], memory: Memory) -> Float[Array, "n m"]:
        # The rounding of an equation that is met must not hide what is left of the others.
        met = abs(outputs) <= memory.floor - self.scales.noise
        return self.box.xp.where(met, 0, memory.weights * outputs)

    def _passes(self, bank: Descents, trial: Iterate, moved: Float[Array, "n d"]) -> Array:
        xp, memory, course = self.box.xp, bank.memory, bank.memory.course
        lower = self._merit(trial.outputs, memory) < self._merit(bank.here.outputs, memory)
        if not self.box.backend.maybe(course.zeroing):
            return lower | course.leaping
        size = xp.nan_to_num(dot(abs(trial.jacobian), abs(trial.point)[:, None]), posinf=0)
        met = (abs(trial.outputs) <= _EXACT * size).all(1)
        return xp.where(course.zeroing, met, lower | course.leaping)

    def _started(self, bank: Descents, reach: Float[Array, " n"]) -> Descents:
        bank, ones, no = super()._started(bank, reach), self.box.xp.ones_like(reach), bank.passed
        zeros = bank.here.outputs
        course = Course(zeros, zeros, abs(bank.point), ones, ones, bank.age, no, no, no)
        return bank._replace(memory=bank.memory._replace(course=course))

    def _difference(self, bank: Descents) -> Float[Array, "n d"]:
        xp, kinked = self.box.xp, bank.memory.course.kinked[:, None]
        step = super()._difference(bank)
        if not self.box.backend.maybe(kinked):
            return step
        short = xp.maximum(0.01 * abs(bank.step), 100 * self.scales.epsilon * abs(bank.point))
        return xp.where(kinked & (short > 0), xp.minimum(step, short), step)

    def _ended(self, bank: Descents, old: Descents, outcome: Outcome, stuck: Array) -> Descents:
        xp, rejected, was = self.box.xp, outcome.rejected, old.memory.course
        bank = self._observed(bank, old, outcome)
        # Beside noise, further steps only follow the noise.
        quiet = (abs(bank.here.outputs) <= 3 * bank.memory.floor).all(1)
        stuck = stuck | ((bank.rejections > 2) & quiet)
        tired = (bank.memory.slow >= _SLOW_STEPS) | stuck
        miss = length(bank.memory.weights * bank.here.outputs)
        way = norm(bank.newton / bank.scale)
        converged = self._converged(bank, tired, xp.maximum(miss, way / 10))
        valley = (miss < _VALLEY * xp.minimum(way, _LEAP)) & (way < 30 * _LEAP)
        valley &= ~self.scales.random & ~bank.memory.course.kinked
        aged = bank.age > _OLDEST + 5 * self.box.dim + 5 * was.leaps
        spent = aged | (tired & ~stuck) | ((was.leaps >= _LEAPS) & (bank.rejections > 2))
        status = xp.where(stuck & ~aged, STALLED, xp.where(tired | aged, HOPELESS, RUNNING))
        status = xp.where(converged, CONVERGED, xp.where(valley & spent, MAX_STEPS, status))

        leaps = (tired | (rejected & (bank.age > 2))) & valley & ~converged & (was.leaps < _LEAPS)
        (step, course), memory = self._extrapolated(bank, old, outcome), bank.memory
        if self.box.backend.maybe(leaps):
            step = xp.where(leaps[:, None], xp.fmin(1, _LEAP / way)[:, None] * bank.newton, step)
            damping = xp.where(leaps, FIRST_DAMPING, memory.damping)
            status = xp.where(leaps, RUNNING, status)
            memory = memory._replace(damping=damping, slow=memory.slow * ~leaps)
        # A guess that is rejected says nothing against the damping.
        guessed = rejected & (was.zeroing | (was.stride > 1))
        damping = xp.where(guessed, old.memory.damping, memory.damping)
        zeroing = course.zeroing & ~leaps
        course = course._replace(leaps=was.leaps + leaps, leaping=leaps, zeroing=zeroing)
        memory = memory._replace(damping=damping, course=course)
        return bank._replace(step=step, status=status, sloped=bank.sloped | leaps, memory=memory)

    def _observed(self, bank: Descents, old: Descents, outcome: Outcome) -> Descents:
        """With what the step has shown of the progress and of the residuals' sizes."""
        xp, here, memory, course = self.box.xp, bank.here, bank.memory, bank.memory.course
        first, rejected = outcome.before.value == xp.inf, outcome.rejected
        before, now = (self._merit(at.outputs, old.memory) for at in (outcome.before, here))
        slow = (now > (1 - _SLOW * (1 + 3 * (bank.age > 20))) * before) & ~first & ~course.leaping
        # Where Newton's step leaves the box far behind, the search is settling short of zero.
        settles = (norm(bank.newton / self.box.width) > 1) & (now > 0.8 * before) & (bank.age > 4)
        slow = xp.maximum((memory.slow + 1) * slow, (memory.slow + 2) * settles)
        sizes = xp.where((bank.age == 1)[:, None], terms(outcome.before), course.terms)
        usual = xp.maximum(abs(here.outputs), self.scales.sizes)
        course = course._replace(
            usual=xp.where(first[:, None], usual, course.usual),
            terms=xp.where(rejected[:, None], course.terms, xp.minimum(terms(here), 2 * sizes)),
            kinked=course.kinked | (self._flipped(bank, outcome).any(1) & ~self.scales.noise.any()),
        )
        slow = xp.where(rejected, memory.slow, slow)
        return bank._replace(memory=memory._replace(slow=slow, course=course))

    def _converged(self, bank: Descents, tired: Array, distance: Array) -> Bool[Array, " n"]:
        """By three tolerances. `distance` is about that to the equations' zeros."""
        xp, epsilon, course = self.box.xp, self.scales.epsilon, bank.memory.course
        sizes, own = abs(bank.here.outputs), xp.minimum(abs(bank.point), self.box.width)
        rounded = (sizes <= xp.minimum(bank.memory.floor, 10 * epsilon * course.terms)).all(1)
        exact = (sizes <= _EXACT * course.terms).all(1) & (abs(bank.newton) <= _EXACT * own).all(1)
        rounding = 300 * epsilon * norm(bank.point / bank.scale)
        near = xp.maximum(_CLOSE * norm(own / bank.scale), rounding)
        small = xp.maximum(1e-6, 1e3 * epsilon) * course.terms
        small = (sizes <= small).all(1)
        close = (tired | (bank.rejections > 2)) & (distance <= near) & small
        # On a steep slope the steps are short long before the residuals are small.
        return rounded | ((exact | close) & (sizes <= REDUCED * course.usual).all(1))

    def _extrapolated(
        self, bank: Descents, old: Descents, outcome: Outcome
    ) -> tuple[Float[Array, "n d"], Course]:
        """The next step, where Newton's would be slow.

        Towards a multiple root, or down an exponential, its steps keep their direction and shrink
        slowly, so they are lengthened. A coordinate that dwindles away is tried at exactly zero.
        """
        box, xp, course, point = self.box, self.box.xp, bank.memory.course, bank.point
        stepped = outcome.accepted & (bank.age > 0)
        new, last, moved = (each / bank.scale for each in (bank.newton, old.newton, outcome.moved))
        size = dot(last, last)
        shrunk, stride = dot(new, last) / size, dot(moved, last) / size
        steady = stepped & (shrunk > 0) & (shrunk**2 * size > 0.98 * dot(new, new)) & (stride > 0.9)
        order = xp.where(steady, stride / xp.maximum(1 - shrunk, 0.01), 1)
        multiple = (order > 1.5) & (course.order > 1.5)
        stride = xp.where(multiple, xp.minimum(0.8 * order, 2 * stride), 1)
        stride = xp.where(stride * norm(bank.newton / box.width) < _LEAP, stride, 1)
        step = xp.where(stride[:, None] > 1, stride[:, None] * bank.newton, bank.step)
        size, unsettled = abs(point), abs(bank.newton) > 1e-3 * abs(point)
        gone = (size < _VANISHED * course.peak) & unsettled & (box.origin == 0)
        zeroing = stepped & gone.any(1) & (gone | (abs(bank.newton) <= 1e-6 * size)).all(1)
        gone &= zeroing[:, None]
        peak = xp.where(gone, size, xp.maximum(course.peak, size))
        tells = steady | (stepped & (dot(new, new) < 1e-3 * dot(moved, moved)))
        order = xp.where(tells & ~course.zeroing, order, course.order)
        course = course._replace(peak=peak, stride=stride, order=order, zeroing=zeroing)
        return xp.where(gone, -point, step), course
