"""The steps of the two banks. Prospector stops the searches that head for a known optimum."""

import numpy as np

from mmjax.algorithms.prospector import constants as c
from mmjax.algorithms.prospector.archive import Archive, rough_gaps
from mmjax.algorithms.prospector.job import Job, lowest
from mmjax.algorithms.prospector.state import PAUSED, Descending, Evolving, State
from mmjax.core.algorithm import Population, Task
from mmjax.core.backends import NUMPY, Array, backend_of, norm
from mmjax.core.shapes import Bool, Float, Int
from mmjax.local.cmsa import CMSAES, Strategies
from mmjax.local.descent import Descent
from mmjax.local.solver import CONVERGED, RUNNING, stopped
from mmjax.niching.hill_valley import SHARES
from mmjax.problems.context import Context


def _must_halt(task: Task, converged: Bool[Array, " n"], next_step: Array) -> Bool[Array, ""]:
    """Whether the budget would then have no probes left to admit those that have converged."""
    count = converged.sum()
    return (count > 0) & (task.max_evals - task.nfev <= len(SHARES) * count + next_step)


def evolving(state: State) -> Bool[Array, ""]:
    return (state.wave.evolving.bank.status == RUNNING).any()


def _nearby_optima(bank: Strategies, archive: Archive, context: Context) -> Int[Array, " n"]:
    """The better, reported optimum that each strategy is near, or -1."""
    box, xp, scaled = context.box, context.box.xp, context.box.scaled(bank.point)
    ceilings = xp.minimum(bank.value, context.levels.reported)
    rival, found = archive.nearest(box, scaled, archive.known.solved, ceilings)
    gap = norm(box.shortest(archive.known.scaled[rival] - scaled))
    near = found & (gap < c.LOOK_RADII * bank.distribution.radius) & (bank.value < xp.inf)
    return xp.where(near & ~bank.steered, rival, -1)


def propose_generation(state: State, job: Job) -> tuple[State, Array, Array]:
    """Each strategy's samples; and now and then, probes on the way to a nearby optimum."""
    context, own = job.context(state), state.wave.evolving
    box, xp, running = context.box, context.box.xp, own.bank.status == RUNNING
    bank, points, mask = CMSAES(box, context.scales).propose(own.bank, job.task.key)
    joined = box.backend.when(
        own.generation % c.LOOK_EVERY == c.LOOK_EVERY - 1,
        lambda joined: xp.where(running, _nearby_optima(bank, state.archive, context), joined),
        own.joined,
    )
    if box.backend.maybe(probed := running & (joined >= 0)):
        way = box.between(bank.point, state.archive.known.point[joined])[:, None]
        probes = bank.point[:, None] + np.array(SHARES[: c.LOOK_PROBES])[:, None] * way
        points = xp.concatenate([points, probes.reshape(-1, box.dim)])
        mask = xp.concatenate([mask, probed.repeat(c.LOOK_PROBES)])
    return state.with_wave(evolving=own._replace(bank=bank, joined=joined)), points, mask


def _repelled(points: Array, values: Float[Array, "n k"], state: State, context: Context) -> Array:
    """The excess over the best value, divided by a power of the distance to the nearest optimum.

    That levels the funnels around known optima and leaves the others' bottoms where they are.
    Levy and Montalvo, "The tunneling algorithm for the global minimization of functions".
    """
    box, xp, own, known = context.box, context.box.xp, state.wave.evolving, state.archive.known
    rows, used = box.backend.pack(known.rank <= context.levels.ceiling, c.ANCHORS)
    gaps = xp.where(used, rough_gaps(box, box.scaled(points), known.scaled[rows]), box.dim).min(1)
    power, excess = own.searches.take(state.wave.starts.repulsion), values - context.scales.best
    scores = excess * xp.exp(-power[:, None] / 2 * xp.log(gaps.reshape(values.shape) + 1e-20))
    return xp.where(own.bank.steered[:, None], xp.where(excess > 0, scores, excess), values)


def accept_generation(state: State, batch: Population, job: Job) -> State:
    state, values = job.read(state, batch)
    context, own = job.context(state), state.wave.evolving
    be, xp, solver = context.box.backend, context.box.xp, CMSAES(context.box, context.scales)
    (n, lam), running = own.bank.sigmas.shape, own.bank.status == RUNNING
    points, samples = batch.points[: n * lam], values[: n * lam].reshape(n, lam)
    repels = (running & own.bank.steered).any() & (state.best < xp.inf)
    scores = be.when(repels, lambda values: _repelled(points, values, state, context), samples)
    bank, joined = solver.accept(own.bank, points, samples, scores), own.joined
    if be.maybe(probed := running & (joined >= 0)):
        no_hill = values[n * lam :].reshape(n, -1).max(1) <= own.bank.value + context.levels.tol
        bank, joined = stopped(bank, probed & no_hill), xp.where(probed & ~no_hill, -1, joined)
    # One that has found a promising dip pauses, so that a descent can try to finish its work.
    radius, last = bank.distribution.radius, own.paused_at
    pauses = (radius < xp.minimum(c.FIRST_PAUSE, c.NEXT_PAUSE * last)) & (last > c.LAST_PAUSE)
    pauses &= (bank.status == RUNNING) & solver.promising(bank) & (bank.progress.age > c.PAUSE_AGE)
    bank = stopped(bank, pauses, PAUSED)
    halts = _must_halt(job.task, bank.status == CONVERGED, (bank.status == RUNNING).sum() * lam)
    bank, paused_at = stopped(bank, halts), xp.where(pauses, radius, last)
    own = Evolving(bank, own.searches, joined, paused_at, own.generation + 1)
    return state.with_wave(evolving=own)


def descending(state: State) -> Bool[Array, ""] | bool:
    """Not if it is time to admit the ends, or for NumPy to drop the rows that have ended."""
    own = state.wave.descending
    running = own.bank.status == RUNNING
    if backend_of(running) is NUMPY and len(running) > c.THINNED * max(running.sum(), c.THINNED_TO):
        return False
    return running.any() & (own.waited < c.LONGEST_WAIT)


def propose_step(state: State, job: Job) -> tuple[State, Array, Array]:
    """With derivatives, the first half of the rows ask for those."""
    box, bank = job.task.box, state.wave.descending.bank
    _, points, mask = job.problem.solver(box, state.wave.scales).propose(bank)
    if job.problem.derivatives:
        sloped = bank.sloped & (bank.status == RUNNING)
        points, mask = box.xp.concatenate([bank.trial, points]), box.xp.concatenate([sloped, mask])
    return state, points, mask


def _joined(own: Descending, solver: Descent, archive: Archive, context: Context) -> Descending:
    """With the descents stopped that are plainly on their way to a better optimum that is known."""
    box, xp, bank, known = context.box, context.box.xp, own.bank, archive.known
    heads = (bank.status == RUNNING) & (bank.rejections == 0) & ~(bank.thorough | bank.passed)
    heads &= solver.informed(bank) & (norm(bank.newton / bank.scale) < 2 * c.JOIN_NEAR)

    def look(joined: Array) -> Array:
        # A singular solution may be one point of a curve.
        among = (known.solved | (known.rank > context.levels.reported)) & (known.barrier > 0)
        rival, found = archive.nearest(box, box.scaled(bank.point + bank.newton), among, bank.value)
        way, size = box.between(bank.point, known.point[rival]), abs(known.point[rival])
        gap, off = norm(way / bank.scale), abs(way - bank.newton)
        # From afar, all that lies near zero looks like one point.
        resolved = ((2 * off < size) | (size <= c.RESOLVED * known.error[rival])).all(1)
        aimed = (gap < c.JOIN_NEAR) & (norm(off / bank.scale) < c.JOIN_AIM * gap)
        aimed &= box.alike(bank.point, known.point[rival])
        return xp.where(heads & found & resolved & aimed, rival, joined)

    joined = box.backend.when(heads.any() & (archive.size > 0), look, own.joined)
    if joined is own.joined:
        return own
    return own._replace(bank=stopped(bank, joined >= 0), joined=joined)


def accept_step(state: State, batch: Population, job: Job) -> State:
    state, problem, task = job.read(state, batch)[0], job.problem, job.task
    context, own, outputs = job.context(state), state.wave.descending, job.outputs(batch)
    solver, slopes = problem.solver(task.box, context.scales), None
    if task.readings and problem.derivatives:
        slopes = task.readings.slopes
        asked = np.count_nonzero(np.ravel(task.evaluated)[: len(slopes)])
        state = state._replace(njev=state.njev + asked)
    bank = solver.accept(own.bank, batch.points, outputs, slopes)
    if problem.constraints:  # only a descent knows the slopes, and so the slack
        state = state._replace(record=lowest(state.record, problem.attained(bank, context.scales)))
    waiting = (bank.status == CONVERGED) & own.searches.used
    halts = _must_halt(task, waiting, (bank.status == RUNNING).sum() * (task.box.dim + 1))
    bank = stopped(bank, halts) if task.box.backend.maybe(halts) else bank
    own = own._replace(bank=bank, waited=own.waited + waiting.any())
    return state.with_wave(descending=_joined(own, solver, state.archive, context))
