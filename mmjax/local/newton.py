"""Marquardt's glide towards a root.

Each equation is divided by the length of its gradient, so that its residual is a distance and its
scale is nothing. A root is judged by how far its equations' zeros are, beside the point's own size.
"""

from typing import Any, NamedTuple

from jaxtyping import Bool, Float, Int

from mmjax.algorithms.prospector.brief import Brief
from mmjax.core.backends import JAX, Array, dot, norm
from mmjax.local.descent import (
    ADRIFT,
    CONVERGED,
    GAVE_UP,
    GOING,
    STALLED,
    Aim,
    Event,
    Glides,
    Spot,
)
from mmjax.local.marquardt import (
    FIRST_DAMPING,
    Marquardt,
    Memory,
    length,
    terms,
)

EXACT = 1e-10
"""The error, relative to each coordinate, at which a root is finished."""
_CLOSE = 1e-8  # and that which will do for the whole point, if no step gains any more
_SLOW, _SLOW_STEPS = 0.025, 4
"""A search ends after so many steps in a row that lower the residuals by less than this share;
later on, by four times that."""
_VALLEY, _LEAP, _LEAPS = 0.02, 0.1, 20
"""Where the residuals are this share of the Newton step, a search that fails is on the floor of a
curved valley. So often, it may leap that far along it, and find the floor again."""
_OLDEST = 60  # steps, besides those for each axis and each leap
_ZIGZAG = 0.01
_VANISHED = 1e-7  # of the greatest size that a coordinate has had


class Course(NamedTuple):
    first_outputs: Float[Array, "n m"]
    terms: Float[Array, "n m"]
    """Of the residuals. They may only double in a step, since differences across a jump make them
    seem huge."""
    peak: Float[Array, "n d"]
    """Each coordinate's greatest size so far, or 0 once exactly zero has been tried."""
    stride: Float[Array, " n"]
    """The last step, in Newton steps."""
    order: Float[Array, " n"]
    """The multiplicity of the root, by how the Newton steps shrink."""
    leaps: Int[Array, " n"]
    leaping: Bool[Array, " n"]
    zeroing: Bool[Array, " n"]
    kinked: Bool[Array, " n"]
    """Whether it has zigzagged across a kink, which its differences must then not straddle."""


def _flipped(bank: Glides, event: Event, brief: Brief) -> Bool[Array, "n m"]:
    """The equations whose slopes a short step has reversed, with little gain."""
    here, before, scale = bank.here, event.before, bank.aim.scale
    short = event.arrived & (bank.age > 3) & (norm(event.moved / scale) < _ZIGZAG)
    short = short[:, None] & (abs(here.outputs) > 0.3 * abs(before.outputs)) & (brief.frame.dim > 1)
    if not brief.frame.be.maybe(short):
        return short
    return short & (dot(here.jacobian * scale[:, None], before.jacobian * scale[:, None]) < 0)


def underflowed(spot: Spot, brief: Brief) -> Bool[Array, " n"]:
    """Whether the residuals have only faded away there, as on the tail of a Gaussian."""
    slopes = abs(spot.jacobian * brief.frame.width).max((1, 2))
    return brief.terrain.fades & (slopes < brief.frame.xp.finfo(slopes.dtype).tiny ** 0.8)


class Rooting(Marquardt):
    def weights(self, slopes: Float[Array, "n m d"], xp: Any) -> Float[Array, "n m"]:
        lengths = length(slopes, xp)
        return xp.where(lengths > xp.finfo(lengths.dtype).tiny, 1 / lengths, 0)

    def counted(self, outputs: Float[Array, "n m"], memory: Memory, brief: Brief) -> Array:
        # The rounding of an equation that is met must not hide what is left of the others.
        met = abs(outputs) <= memory.blur - brief.terrain.noise
        return brief.frame.xp.where(met, 0, memory.weights * outputs)

    def slopes(self, bank: Glides, event: Event, brief: Brief) -> Float[Array, "n m d"]:
        """Steps that zigzag across a kink get the mean of its two sides, which leads along it."""
        new, flipped = bank.here.jacobian, _flipped(bank, event, brief)[..., None]
        if not brief.frame.be.maybe(flipped):
            return new
        return brief.frame.xp.where(flipped, (new + event.before.jacobian) / 2, new)

    def nudges(self, bank: Glides, brief: Brief) -> Float[Array, "n d"]:
        nudges, kinked = super().nudges(bank, brief), bank.memory.more.kinked[:, None]
        if not brief.frame.be.maybe(kinked):
            return nudges
        xp, least = brief.frame.xp, 100 * brief.level.epsilon * abs(bank.here.point)
        short = xp.maximum(0.01 * abs(bank.aim.step), least)
        return xp.where(kinked & (short > 0), xp.minimum(nudges, short), nudges)

    def start(self, bank: Glides, reach: Float[Array, " n"], brief: Brief) -> Glides:
        bank, ones, no = super().start(bank, reach, brief), 0 * reach + 1, bank.known
        zeros = bank.here.outputs
        course = Course(zeros, zeros, abs(bank.here.point), ones, ones, bank.age, no, no, no)
        return bank._replace(memory=bank.memory._replace(more=course))

    def accepts(self, bank: Glides, moved: Float[Array, "n d"], brief: Brief) -> Bool[Array, " n"]:
        course, xp, trial = bank.memory.more, brief.frame.xp, bank.trial
        good = course.leaping | super().accepts(bank, moved, brief)
        if not brief.frame.be.maybe(course.zeroing):
            return good
        size = xp.nan_to_num(dot(abs(trial.jacobian), abs(trial.point)[:, None]), posinf=0)
        return xp.where(course.zeroing, (abs(trial.outputs) <= EXACT * size).all(1), good)

    def finish(
        self, bank: Glides, old: Glides, event: Event, stuck: Bool[Array, " n"], brief: Brief
    ) -> tuple[Memory, Aim]:
        frame, here, aim, memory = brief.frame, bank.here, bank.aim, bank.memory
        xp, course, failed = frame.xp, memory.more, event.failed
        first = event.before.value == xp.inf
        before, now = (self.merit(s.outputs, old.memory, brief) for s in (event.before, here))
        slow = (memory.slow + 1) * (
            (now > (1 - _SLOW * (1 + 3 * (bank.age > 20))) * before) & ~first & ~course.leaping
        )
        # Where Newton's step leaves the box far behind, the glide is settling short of zero.
        settles = (norm(aim.bottom / frame.width) > 1) & (now > 0.8 * before) & (bank.age > 4)
        slow = xp.where(failed, memory.slow, xp.maximum(slow, (memory.slow + 2) * settles))
        sizes = xp.where((bank.age == 1)[:, None], terms(event.before), course.terms)
        sizes = xp.minimum(terms(here), 2 * sizes)
        course = course._replace(
            first_outputs=xp.where(first[:, None], here.outputs, course.first_outputs),
            terms=xp.where(failed[:, None], course.terms, sizes),
            kinked=course.kinked
            | (_flipped(bank, event, brief).any(1) & ~brief.terrain.noise.any()),
        )
        bank = bank._replace(memory=memory._replace(slow=slow, more=course))
        # Beside noise, further steps only follow the noise.
        stuck = stuck | ((bank.cuts > 2) & (abs(here.outputs) <= 3 * memory.blur).all(1))
        tired = (slow >= _SLOW_STEPS) | stuck
        verdict, valley = self._verdict(bank, stuck, tired, brief)
        leaps = (
            (tired | (failed & (bank.age > 2)))
            & valley
            & (verdict != CONVERGED)
            & (course.leaps < _LEAPS)
        )
        step, course = self._hastened(bank, old, event, brief)
        if frame.be.maybe(leaps):
            share = xp.fmin(1, _LEAP / norm(aim.bottom / aim.scale))
            step = xp.where(leaps[:, None], share[:, None] * aim.bottom, step)
            verdict, slow = xp.where(leaps, GOING, verdict), slow * ~leaps
            memory = memory._replace(damping=xp.where(leaps, FIRST_DAMPING, memory.damping))
        course = course._replace(
            leaps=course.leaps + leaps, leaping=leaps, zeroing=course.zeroing & ~leaps
        )
        # A guess that failed says nothing against the damping.
        guessed = failed & (old.memory.more.zeroing | (old.memory.more.stride > 1))
        damping = xp.where(guessed, old.memory.damping, memory.damping)
        aim = aim._replace(step=step, verdict=verdict, sloped=aim.sloped | leaps)
        return memory._replace(slow=slow, more=course, damping=damping), aim

    def _verdict(
        self, bank: Glides, stuck: Bool[Array, " n"], tired: Bool[Array, " n"], brief: Brief
    ) -> tuple[Int[Array, " n"], Bool[Array, " n"]]:
        """Also whether the glide is in a valley of near-roots."""
        frame, here, aim, memory = brief.frame, bank.here, bank.aim, bank.memory
        xp, course, sizes = frame.xp, memory.more, abs(here.outputs)
        epsilon, own = brief.level.epsilon, xp.minimum(abs(here.point), frame.width)
        # At a jump or a pole the distances vanish too, but the residuals do not.
        usual = xp.maximum(abs(course.first_outputs), brief.terrain.sizes)
        vanishes = (sizes <= 1e-3 * usual).all(1)
        rounded = (sizes <= xp.minimum(memory.blur, 10 * epsilon * course.terms)).all(1)
        exact = (sizes <= EXACT * course.terms).all(1) & (abs(aim.bottom) <= EXACT * own).all(1)
        miss, way = length(memory.weights * here.outputs, xp), norm(aim.bottom / aim.scale)
        allowed = xp.maximum(
            _CLOSE * norm(own / aim.scale), 300 * epsilon * norm(here.point / aim.scale)
        )
        close = (tired | (bank.cuts > 2)) & (xp.maximum(miss, way / 10) <= allowed)
        # JAX has no later look at the noise, so there it is allowed for by the typical sizes.
        hidden = 30 * epsilon * brief.terrain.sizes * (frame.be is JAX)
        close &= (sizes <= xp.maximum(1e-6, 1e3 * epsilon) * course.terms + hidden).all(1)
        root = vanishes & (rounded | exact | close) & ~underflowed(here, brief)
        valley = (
            (miss < _VALLEY * xp.minimum(way, _LEAP))
            & (way < 30 * _LEAP)
            & ~brief.terrain.random
            & ~course.kinked
        )
        verdict = xp.where(stuck, STALLED, xp.where(tired, GAVE_UP, GOING))
        adrift = (tired & ~stuck & valley) | (valley & (course.leaps >= _LEAPS) & (bank.cuts > 2))
        old = bank.age > _OLDEST + 5 * frame.dim + 5 * course.leaps
        verdict, adrift = xp.where(old, GAVE_UP, verdict), adrift | (old & valley)
        return xp.where(root, CONVERGED, xp.where(adrift, ADRIFT, verdict)), valley

    def _hastened(
        self, bank: Glides, old: Glides, event: Event, brief: Brief
    ) -> tuple[Float[Array, "n d"], Course]:
        """The next step, where Newton's would be slow.

        Towards a multiple root, or down an exponential, its steps keep their direction and shrink
        slowly, so they are lengthened. A coordinate that dwindles away is tried at exactly zero.
        """
        frame, aim, course, point = brief.frame, bank.aim, bank.memory.more, bank.here.point
        xp, arrived = frame.xp, event.arrived & (bank.age > 0)
        new, last, moved = (each / aim.scale for each in (aim.bottom, old.aim.bottom, event.moved))
        size = dot(last, last)
        shrunk, stride = dot(new, last) / size, dot(moved, last) / size
        steady = arrived & (shrunk > 0) & (shrunk**2 * size > 0.98 * dot(new, new)) & (stride > 0.9)
        order = xp.where(steady, stride / xp.maximum(1 - shrunk, 0.01), 1)
        stride = xp.where(
            (order > 1.5) & (course.order > 1.5), xp.minimum(0.8 * order, 2 * stride), 1
        )
        stride = xp.where(stride * norm(aim.bottom / frame.width) < _LEAP, stride, 1)
        step = xp.where(stride[:, None] > 1, stride[:, None] * aim.bottom, aim.step)
        size, unsettled = abs(point), abs(aim.bottom) > 1e-3 * abs(point)
        gone = (size < _VANISHED * course.peak) & unsettled & (frame.origin == 0)
        zeroing = arrived & gone.any(1) & (gone | (abs(aim.bottom) <= 1e-6 * size)).all(1)
        gone &= zeroing[:, None]
        peak = xp.where(gone, size, xp.maximum(course.peak, size))
        tells = steady | (arrived & (dot(new, new) < 1e-3 * dot(moved, moved)))
        order = xp.where(tells & ~course.zeroing, order, course.order)
        course = course._replace(peak=peak, stride=stride, order=order, zeroing=zeroing)
        return xp.where(gone, -point, step), course
