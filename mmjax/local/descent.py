"""What all glides share: one trial point a step, with the derivatives there.

The derivatives are asked for together with the value, since most trials succeed. After a failure
they wait until a trial has succeeded. A `Model` chooses the steps.
"""

from typing import Any, NamedTuple, Protocol

from jaxtyping import Bool, Float, Int

from mmjax.algorithms.prospector.brief import Brief
from mmjax.core.algorithm import Population, Readings
from mmjax.core.backends import Array, norm

GOING, CONVERGED, GAVE_UP, STALLED, ADRIFT, JOINED = range(6)
"""A glide has STALLED where the ground is not smooth: at a kink, on a step, or in noise. It is
ADRIFT if it ran out of steps on its way to what might have been an optimum."""
POLISH = 1e-4
"""The first step of a glide that starts at what should be an optimum."""
_NEAR, _AIMED = 0.1, 0.3
"""A glide joins a better optimum this near, if it expects to miss it by this share of the way."""


class Spot(NamedTuple):
    """Evaluated points."""

    point: Float[Array, "n d"]
    value: Float[Array, " n"]
    outputs: Float[Array, "n m"]
    jacobian: Float[Array, "n m d"]


class Aim(NamedTuple):
    """What a model makes of the spots that its glides have reached."""

    step: Float[Array, "n d"]
    """To the next trial."""
    bottom: Float[Array, "n d"]
    """To where the model expects the optimum."""
    informed: Bool[Array, " n"]
    """Whether `bottom` is more than a guess."""
    nudge: Float[Array, "n d"]
    """The steps of the next differences."""
    careful: Bool[Array, " n"]
    """Whether they are central. Forward ones lose the way in a narrow, curved valley."""
    sloped: Bool[Array, " n"]
    """Whether to ask for derivatives at the next trial."""
    scale: Float[Array, "n d"]
    """The length by which each axis is measured: the box's side, or less near zero."""
    verdict: Int[Array, " n"]


class Glides(NamedTuple):
    here: Spot
    trial: Spot
    known: Bool[Array, " n"]
    """Whether the trial has succeeded, and only its derivatives are due."""
    aim: Aim
    memory: Any
    """The model's own."""
    thorough: Bool[Array, " n"]
    """Whether it goes on when it heads for a known optimum, as a twin may hide there."""
    joined: Int[Array, " n"]
    first_value: Float[Array, " n"]
    age: Int[Array, " n"]
    """The steps taken."""
    cuts: Int[Array, " n"]
    """The trials in a row that failed."""

    @property
    def live(self) -> Bool[Array, " n"]:
        return self.aim.verdict == GOING


class Event(NamedTuple):
    """What has become of the trials. To a glide that is over or waits, nothing has happened."""

    before: Spot
    moved: Float[Array, "n d"]
    arrived: Bool[Array, " n"]
    failed: Bool[Array, " n"]
    after_cuts: Bool[Array, " n"]
    """Whether the trial before had failed."""


class Model(Protocol):
    """How glides choose their steps."""

    def start(self, bank: Glides, reach: Float[Array, " n"], brief: Brief) -> Glides:
        """With a memory, and the first differences."""

    def accepts(self, bank: Glides, moved: Float[Array, "n d"], brief: Brief) -> Bool[Array, " n"]:
        """Whether each trial is better than where its glide stands."""

    def aim(self, bank: Glides, event: Event, brief: Brief) -> tuple[Any, Aim]:
        """The next memory and aim. A glide that is over keeps its verdict."""


def start(
    model: Model,
    brief: Brief,
    live: Bool[Array, " n"],
    points: Float[Array, "n d"],
    scale: Float[Array, "n d"],
    reach: Float[Array, " n"],
    careful: Bool[Array, " n"],
    thorough: Bool[Array, " n"],
) -> Glides:
    """Glides from `points`, whose first steps are `reach` times `scale`."""
    xp, (n, dim), m = brief.frame.xp, points.shape, brief.form.outputs
    zeros, inf, still = xp.zeros(n, xp.int32), xp.full(n, xp.inf, float), xp.zeros((n, dim))
    spot, no = Spot(points, inf, xp.zeros((n, m)), xp.zeros((n, m, dim))), zeros > 0
    verdict = xp.where(live, GOING, GAVE_UP).astype(xp.int32)
    aim = Aim(still, still, no, still, careful & (not brief.form.slopes), ~no, scale, verdict)
    bank = Glides(spot, spot, no, aim, (), thorough, zeros - 1, inf, zeros, zeros)
    return model.start(bank, reach, brief)


def propose(bank: Glides, brief: Brief) -> tuple[Float[Array, "k d"], Bool[Array, " k"]]:
    """The requests for derivatives, or the points of the differences; and then the trials."""
    frame, trials, live = brief.frame, bank.trial.point, bank.live
    xp, sloped = frame.xp, live & (bank.aim.sloped | bank.known)
    around, masks = [trials], [sloped]
    if not brief.form.slopes:
        # Towards the middle of the box, and for a careful glide the other way too, if it can.
        nudge = frame.inwards(trials, bank.aim.nudge)
        nudges, masks = [nudge], [xp.repeat(sloped, frame.dim)]
        if frame.be.maybe(sloped & bank.aim.careful):
            fits = (trials - nudge >= frame.low) & (trials - nudge <= frame.high)
            nudges.append(xp.where(fits, -nudge, 2 * nudge))
            masks.append(xp.repeat(sloped & bank.aim.careful, frame.dim))
        stencils = (trials[:, None] + each[:, None] * xp.eye(frame.dim) for each in nudges)
        around = [stencil.reshape(-1, frame.dim) for stencil in stencils]
    return xp.concatenate([*around, trials]), xp.concatenate([*masks, live & ~bank.known])


def _differences(
    bank: Glides, points: Float[Array, "k d"], outputs: Float[Array, "k m"], xp: Any
) -> Float[Array, "n m d"]:
    """The Jacobians at the trials: of a line through two points, or a parabola through three."""
    (n, dim), trial = bank.trial.point.shape, bank.trial
    nudges = points.reshape(-1, n, dim, dim).diagonal(axis1=2, axis2=3) - trial.point
    nudges = nudges[:, :, None]
    slopes = (outputs.reshape(len(nudges), n, dim, -1).mT - trial.outputs[..., None]) / nudges
    if len(slopes) == 1:
        return slopes[0]
    central = slopes[0] + (slopes[1] - slopes[0]) * (nudges[0] / (nudges[0] - nudges[1]))
    return xp.where(bank.aim.careful[:, None, None] & xp.isfinite(central), central, slopes[0])


def accept(
    model: Model, bank: Glides, batch: Population, readings: Readings, brief: Brief
) -> Glides:
    frame, n, outputs = brief.frame, len(bank.age), readings.outputs
    value, own = batch.values[-n:], outputs[-n:]
    if frame.be.maybe(bank.known):
        value, own = frame.be.choose(bank.known, bank.trial[1:3], (value, own))
    bank = bank._replace(trial=Spot(bank.trial.point, value, own, readings.slopes))
    if not brief.form.slopes:
        jacobian = _differences(bank, batch.points[:-n], outputs[:-n], frame.xp)
        bank = bank._replace(trial=bank.trial._replace(jacobian=jacobian))
    return _joins(advance(model, bank, brief), brief)


def advance(model: Model, bank: Glides, brief: Brief) -> Glides:
    """Move to the trials that have succeeded, and choose the next."""
    frame, trial, before, live = brief.frame, bank.trial, bank.here, bank.live
    be, xp = frame.be, frame.xp
    first, finite = before.value == xp.inf, trial.value < xp.inf
    moved = frame.way(trial.point - before.point, frame.width)
    good = live & finite & (first | bank.known | model.accepts(bank, moved, brief))
    arrived, failed = good & (bank.aim.sloped | bank.known), live & ~good
    # Beside a region that fails, some differences are not numbers.
    numbers = xp.isfinite(trial.jacobian)
    blind = arrived & ~numbers.all((1, 2)) & ((trial.value > 0) | (brief.form.kind == "value"))
    trial = trial._replace(jacobian=xp.where(numbers, trial.jacobian, 0))
    event = Event(before, moved, arrived, failed, bank.cuts > 0)
    bank = bank._replace(
        here=be.choose(arrived, trial, before),
        trial=trial,
        known=good & ~arrived,
        first_value=xp.where(first & live, trial.value, bank.first_value),
        age=bank.age + (arrived & ~first),
        cuts=xp.where(arrived, 0, bank.cuts + failed),
    )
    memory, aim = model.aim(bank, event, brief)
    verdict = xp.where(first & failed, GAVE_UP, xp.where(blind, STALLED, aim.verdict))
    aim = aim._replace(
        verdict=xp.where(arrived | failed, verdict, bank.aim.verdict).astype(xp.int32)
    )
    new = memory, aim, frame.box.confine(bank.here.point + aim.step)
    old = bank.memory, bank.aim, trial.point
    new = be.when(bank.known.any(), lambda new: be.choose(bank.known, old, new), new)
    return bank._replace(memory=new[0], aim=new[1], trial=trial._replace(point=new[2]))


def _joins(bank: Glides, brief: Brief) -> Glides:
    """Stop those that are plainly on their way to a better optimum that is known."""
    frame, pool, aim, here = brief.frame, brief.pool, bank.aim, bank.here
    xp, entries = frame.xp, pool.entries
    heads = bank.live & aim.informed & ~bank.thorough & ~bank.known & (bank.cuts == 0)
    heads &= norm(aim.bottom / aim.scale) < 2 * _NEAR

    def join(old: tuple[Array, Array]) -> tuple[Array, Array]:
        among = entries.settled | (pool.values > brief.level.reported)
        if brief.form.kind == "roots":  # singular ones may be points of a curve
            among &= entries.barrier > 0
        rival, found = pool.nearest(frame, frame.unit(here.point + aim.bottom), among, here.value)
        way = frame.way(entries.point[rival] - here.point, frame.width)
        gap, off, size = norm(way / aim.scale), abs(way - aim.bottom), abs(entries.point[rival])
        # From afar, all that lies near zero looks like one point.
        resolved = (off < 0.5 * size) | (size <= 100 * entries.error[rival])
        joins = heads & found & (gap < _NEAR) & (norm(off / aim.scale) < _AIMED * gap)
        joins &= resolved.all(1)
        return xp.where(joins, JOINED, old[0]), xp.where(joins, rival, old[1])

    verdict, joined = frame.be.when(heads.any() & (pool.size > 0), join, (aim.verdict, bank.joined))
    return bank._replace(aim=aim._replace(verdict=verdict), joined=joined)
