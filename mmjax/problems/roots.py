"""The roots of equations. `is_root` says what counts as one, by the checks above it."""

from typing import Any

import numpy as np

from mmjax.core.backends import Array, Subset, backend_of, dot, length, norm
from mmjax.core.box import Box
from mmjax.core.shapes import Bool, Float
from mmjax.local.bisection import Brackets
from mmjax.local.descent import Descents
from mmjax.local.gauss_newton import LightNewton
from mmjax.local.newton import REDUCED, DampedNewton
from mmjax.local.scales import Scales
from mmjax.local.solver import CONVERGED
from mmjax.local.starts import scale_at
from mmjax.niching.tolerance import APART, FLAT
from mmjax.problems.context import Context, Estimates, Levels
from mmjax.problems.problem import Parting, Verdict, queued
from mmjax.problems.residuals import Residuals, measured_floor, way_to_last_probe
from mmjax.problems.solutions import Candidates, Ends, Match, Probed, Solutions

_DWINDLED = 1e-4  # of the largest coordinate
_CLOUD = 1e-3  # of a singular root's size: how far rounding scatters it
_ERRORS = 5.0  # times their errors, within which two roots are one
_ULPS = 1e3  # of a residual's typical size: the most that is put down to rounding
_JUMP = 2e-3  # of the rise to the last probe: the residual of a point with eight right digits
_REMEMBERED = 100  # searches, in `Estimates.winding`


def is_down_to_noise(bank: Descents, probed: Probed, scales: Scales) -> Array:
    """The residuals are no larger than the noise beside the point, which hides the root."""
    xp, floor = backend_of(probed).xp, measured_floor(bank, probed, scales)
    residuals = xp.where(scales.random, probed.mean(1), bank.here.outputs)
    floor, weights = xp.where(scales.random, 2, 5) * floor, bank.memory.weights
    # One equation's noise keeps the others from being met.
    together = (weights > 0).all(1) & (length(weights * residuals) <= length(weights * floor))
    return (abs(residuals) <= floor).all(1) | (together & scales.noise.any())


def is_a_jump_or_a_pole(bank: Descents, scales: Scales) -> Bool[Array, " n"]:
    """There the Newton steps vanish too, but the residuals do not."""
    sizes = abs(bank.here.outputs)
    return ((sizes > REDUCED * bank.memory.usual) & (sizes > 5 * scales.noise)).any(1)


def straddles_a_jump(
    bank: Descents, ways: Float[Array, "n d"], probed: Probed, scales: Scales
) -> Bool[Array, " n"]:
    """Differences across a small jump show a slope that is not there on the `ways` to the last
    probes. By the slope that is, the zero is still far."""
    xp, here = backend_of(probed).xp, bank.here
    claimed, rise = abs(dot(here.jacobian, ways[:, None])), abs(probed[:, -1] - here.outputs)
    least = xp.maximum(_JUMP * rise, 5 * measured_floor(bank, probed, scales))
    sizes = abs(here.outputs)
    return ((claimed > 3 * rise) & (claimed > sizes) & (sizes > least)).any(1)


def has_underflowed(bank: Descents, fades: Bool[Array, ""]) -> Bool[Array, " n"]:
    """The residuals have only faded away, as on the tail of a Gaussian."""
    slopes = abs(bank.here.jacobian * bank.scale[:, None]).max((1, 2))
    return fades & (slopes < np.finfo(slopes.dtype).tiny ** 0.8)


def is_root(bank: Descents, probed: Array | None, context: Context) -> Bool[Array, " n"]:
    """`probed` are the outputs at `Roots.probing`, if those were paid for. `cancellation` has one
    more check, which is too dear for every end."""
    met, scales = bank.status == CONVERGED, context.scales
    if probed is not None:
        met |= is_down_to_noise(bank, probed, scales)
        met &= ~straddles_a_jump(bank, way_to_last_probe(bank, context), probed, scales)
    return (
        met & ~is_a_jump_or_a_pole(bank, scales) & ~has_underflowed(bank, context.estimates.fades)
    )


def holds_root(brackets: Brackets) -> Bool[Array, " n"]:
    """The same for a change of sign: across a jump the rise stays, and across a pole it grows."""
    return (abs(brackets.values).sum(1) < 0.2 * brackets.rise) | (brackets.values == 0).any(1)


class Roots(Residuals):
    """A constraint is one more equation: that its violation is 0."""

    name = "roots"
    descent = DampedNewton
    paired = True  # at a fold or a pole
    bisects = True
    sample = 16
    joins = 0.02, 0.05

    @property
    def slacks(self) -> int:
        return self.outputs

    def rank(self, solved: Bool[Array, " n"], values: Float[Array, " n"]) -> Float[Array, " n"]:
        """All roots are equally good, and better than all else."""
        xp = backend_of(values).xp
        return xp.where(solved, 0, xp.maximum(values, 1e-300))

    def _default_tol(
        self, estimates: Estimates, lowest: Array, share: Array
    ) -> tuple[Array, Array]:
        xp = backend_of(share).xp
        rounding = xp.maximum(estimates.scale.rounding(lowest), (estimates.noise**2).sum())
        return xp.maximum(share * self._spread(estimates, lowest), 16 * rounding), rounding

    def tolerances(self, *given: Any) -> tuple[Levels, Scales]:
        levels, scales = super().tolerances(*given)
        zero = levels.low_hill
        return levels._replace(ceiling=zero, reported=zero), scales._replace(best=zero)

    def _unmeasured_noise(self, scales: Scales) -> Float[Array, " m"]:
        """The largest residuals that a closer look may show to be noise."""
        return backend_of(scales.sizes).xp.maximum(1e-4 * scales.sizes, 5 * scales.noise)

    def _suspects(self, bank: Descents, context: Context) -> Bool[Array, " n"]:
        """A root's own noise says how well it is known."""
        small = (abs(bank.here.outputs) <= self._unmeasured_noise(context.scales)).all(1)
        faded = has_underflowed(bank, context.estimates.fades)
        return (small | (bank.status == CONVERGED)) & ~faded

    def judge(self, bank: Descents, before: Ends, probed: Array, context: Context) -> Verdict:
        roots = Subset.of(solved := is_root(bank, probed, context))
        ends = before._replace(solved=solved, scale=bank.scale)
        if context.box.backend.maybe(solved):
            appraised = self._with_errors(*roots.take((ends, bank, probed)), context)
            ends = roots.put(ends, roots.used, appraised)
        leapt = bank.memory.course.leaps > 1
        winding = context.estimates.winding
        winding = (_REMEMBERED * winding + leapt.sum()) / (_REMEMBERED + len(leapt))
        return self._verdict(bank, ends, context.estimates._replace(winding=winding), context)

    def judge_brackets(self, brackets: Brackets, context: Context) -> Verdict:
        """A descent looks at zeros and steps that may be rounding, and at systems."""
        box, xp, scales, points = context.box, context.box.xp, context.scales, brackets.point
        steep = brackets.rise > _ULPS * scales.epsilon * scales.sizes[0]
        narrow = (xp.diff(brackets.ends) < 1e-9 * abs(points))[:, 0]
        sharp = (brackets.value != 0) | (steep & narrow)
        solved = holds_root(brackets) & sharp & (self.outputs == 1) & ~scales.random
        small = brackets.value <= self._unmeasured_noise(scales)[0]
        again = ~solved & (holds_root(brackets) | small)
        scale = xp.where(scales.random, box.width, scale_at(box, points))
        ends = Ends.at(points, scale, self.slacks)._replace(error=xp.spacing(abs(points)))
        slack = ends.slack + abs(brackets.values).sum(1)[:, None]
        value = xp.where(solved, brackets.value**2, np.inf)
        ends = ends._replace(value=value, solved=solved, slack=slack)
        return Verdict(ends, again, context.estimates)

    def light_solver(self, box: Box, scales: Scales) -> LightNewton:
        return LightNewton(box, scales)

    def best_starts(self, sample: Float[Array, "n d"], outputs: Float[Array, "n m"]) -> Array:
        return sample[:0]  # a small residual says little of where a root is

    def candidates(self, bank: Descents, context: Context) -> Candidates:
        xp, epsilon = context.box.xp, context.scales.epsilon
        solved = is_root(bank, None, context)
        # At a root of multiplicity k, the Newton step is a kth of the way. And a coordinate that
        # should be zero is only as exact as the others.
        size = xp.minimum(abs(bank.point), context.box.width)
        shared = ((size / bank.scale).max(1, keepdims=True) + epsilon) * bank.scale
        error = 10 * abs(bank.newton) + xp.maximum(1e-6, epsilon**0.5) / 2 * size
        error += 30 * epsilon * shared
        return Candidates(xp.where(solved, bank.value, np.inf), solved, error, 0 * size[:, 0])

    def lacks(self, ends: Float[Array, "2 m"], count: Array) -> Any:
        signs = backend_of(ends).xp.sign(ends).prod()
        return (self.outputs == 1) & (signs * (-1.0) ** count < 0)

    def _with_errors(self, ends: Ends, bank: Descents, probed: Array, context: Context) -> Ends:
        xp, scales = context.box.xp, context.scales
        size, order = abs(bank.point), bank.memory.course.order
        floor = measured_floor(bank, probed, scales)
        slack = xp.maximum(xp.where(floor >= 0, floor, bank.memory.floor), abs(bank.here.outputs))
        response, singular = self._response(bank.here.jacobian, bank.scale)
        # At a root of multiplicity k, the Newton step is a kth of the way.
        error = (abs(response) * slack[:, None]).sum(2) * order[:, None] + xp.spacing(size)
        multiple = (order > 1.5) & ~scales.noise.any()
        error = xp.maximum(error, multiple[:, None] * xp.minimum(bank.difference, size))
        # Differences may be all rounding. The way to the last probe gives a slope that is not.
        way = abs(way_to_last_probe(bank, context))
        rounding = xp.minimum(slack, _ULPS * scales.epsilon * scales.sizes)
        error = xp.fmax(error, way * xp.minimum((rounding / abs(probed[:, -1])).min(1), 1)[:, None])
        # Where the slopes leave a root free, a coordinate that has dwindled is as good as zero.
        shares = size / bank.scale
        dwindled = singular[:, None] & (shares < _DWINDLED * shares.max(1, keepdims=True))
        most = xp.where(scales.random, 0.02, APART) * bank.scale
        error = xp.fmin(xp.maximum(error, dwindled * size), most)
        return ends._replace(error=error, slack=slack, singular=singular | multiple)

    def match(
        self, ends: Ends, live: Array, rival: Array, gap: Array, known: Solutions, context: Context
    ) -> Match:
        """Roots are one if their errors overlap. If they are near, or singular, probes decide."""
        box, xp = context.box, context.box.xp
        usual = super().match(ends, live, rival, gap, known, context)
        rows, used = box.backend.pack(known.up_to(0.0), len(known.rank))
        offsets, size = abs(box.between(ends.point[:, None], known.point[rows])), abs(ends.point)
        allowed = _ERRORS * (ends.error[:, None] + known.error[rows])
        allowed = allowed + 1e-9 * xp.minimum(size, box.width)[:, None]
        gaps, singular = xp.where(used, norm(offsets / box.width), np.inf), known.barrier[rows] == 0
        vague = (ends.singular | (ends.error > 1e-9 * size).all(1)) & (box.dim > 1)
        cloud = _CLOUD * norm(xp.minimum(size / box.width, 1)) + 1e-7
        overlaps = (offsets <= allowed).all(2)
        overlaps |= (gaps < cloud[:, None]) & vague[:, None] & singular
        doubts = (gaps < APART) | (known.extent[rows] > FLAT) | (ends.singular[:, None] & singular)
        doubts |= (offsets <= 10 * allowed).all(2)
        nearest = xp.where(overlaps, -1 / gaps, xp.where(doubts, gaps, gaps + box.dim)).argmin(1)
        at, roots = (xp.arange(len(live)), nearest), live & ends.solved
        same = used[0] & overlaps[at]
        radius = xp.maximum(APART, 100 * norm(ends.error / box.width))
        radius = xp.where(ends.singular, gaps[at], radius)
        waits = queued(ends._replace(scale=0 * size + box.width), roots & ~same, radius, box)
        own = Match(rows[nearest], gaps[at], same, used[0] & doubts[at] & ~same, waits)
        return box.backend.choose(roots, own, usual)

    def parted(
        self, ends: Ends, rivals: Solutions, gap: Array, between: Probed, context: Context
    ) -> Parting:
        """Whether some point between each root and its rival is no root."""
        xp, scales, sizes = context.box.xp, context.scales, abs(between)
        hill, slack = sizes.max(1), xp.maximum(ends.slack, rivals.slack)
        # Where the slopes vanish, they tell nothing of the rounding. But a real hill rises gently.
        gentle = (sizes > 0).all(1) & (5 * sizes[:, -2:].max(1) < hill)
        share = xp.where(gap > APART, 1e-7, 1e-12)[:, None]
        rounding = (hill <= share * scales.sizes + 5 * scales.noise) & ~gentle
        return ~((hill <= 5 * slack) | rounding).all(1), xp.full(len(gap), np.inf)

    def improves(self, ends: Ends, rivals: Solutions, same: Array, context: Context) -> Array:
        errors = [norm(each.error / context.box.width) for each in (ends, rivals)]
        sharper = ends.solved & same & (errors[0] < 0.1 * errors[1])
        return sharper | super().improves(ends, rivals, same, context)
