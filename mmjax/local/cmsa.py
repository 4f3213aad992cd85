"""An elitist CMSA-ES, for rugged funnels, kinks and noise.

Beyer and Sendhoff, "Covariance matrix adaptation revisited: the CMSA evolution strategy". The
elites and the early stop follow Ahrari et al., "Static and dynamic multimodal optimization by
improved covariance matrix self-adaptation evolution strategy with repelling subpopulations".
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mmjax.core.backends import Array, each, take
from mmjax.core.shapes import Bool, Float, Int
from mmjax.local.solver import CONVERGED, HOPELESS, NO_VALUE, RUNNING, STALLED, STOPPED, LocalSolver
from mmjax.operators.gaussian import upper_factors

_TO_CUTOFF, _TO_BEAT = 0.05, 0.08
"""A search gives up when what is left to gain is below these shares of those ways."""
PROMISING = 0.01
"""A search is worth finishing if this share of its way to the cutoff is left."""
_RETRIES, _WIDENING, _TINY = 3, 100.0, 1e-5
"""So often, one that just misses the cutoff at a tiny radius widens by this factor."""
_SWEPT = 0.01  # of its first step size: a slow search has then chosen its dip, and hurries
_CHOSEN = 0.025  # the step size at which a steered search has chosen its funnel


def offspring(dim: int) -> int:
    """λ, the samples of a generation."""
    return int(7 * math.sqrt(dim))


class Samples(NamedTuple):
    scaled: Float[Array, "n k d"]
    sigma: Float[Array, "n k"]
    score: Float[Array, "n k"]
    """What selection minimises."""


class Distribution(NamedTuple):
    mean: Float[Array, "n d"]
    sigma: Float[Array, " n"]
    covariance: Float[Array, "n d d"]
    elites: Samples
    inertia: Float[Array, " n"]
    """Above 1, a search learns that much more slowly and keeps no elites. It then acts as a
    population that many times as large, which sees a rugged funnel and not its first dip."""

    @property
    def radius(self) -> Float[Array, " n"]:
        """The typical distance of a sample from the mean."""
        return self.sigma * self.covariance.trace(axis1=1, axis2=2) ** 0.5


class Progress(NamedTuple):
    recent: Float[Array, "n window"]
    """The best values of the last few generations."""
    widest: Float[Array, " n"]
    """The most that has seemed to be left to gain."""
    age: Int[Array, " n"]
    mark: Float[Array, " n"]
    """The value at the last real progress, `idle` generations ago."""
    idle: Int[Array, " n"]


class Strategies(NamedTuple):
    """A bank of them."""

    point: Float[Array, "n d"]
    """The best point met, exactly as evaluated."""
    value: Float[Array, " n"]
    status: Int[Array, " n"]
    distribution: Distribution
    progress: Progress
    steered: Bool[Array, " n"]
    """Whether it selects by the caller's scores, which it does until it has chosen a funnel."""
    retries: Int[Array, " n"]
    first_sigma: Float[Array, " n"]
    to_beat: Float[Array, " n"]
    """A search gives up sooner if it will not even get below this."""
    sigmas: Float[Array, "n offspring"]
    """The step sizes of the samples that are being evaluated."""


class CMSAES(LocalSolver):
    """Minimises a function's one output."""

    def _no_progress(self, n: int) -> Progress:
        xp, dim = self.box.xp, self.box.dim
        zeros, inf = xp.zeros(n, xp.int32), xp.full(n, xp.inf, float)
        recent = xp.full((n, 3 + 5 * dim // offspring(dim)), -xp.inf, float)
        return Progress(recent, -inf, zeros, inf, zeros)

    def init(
        self,
        starts: Float[Array, "n d"],
        /,
        live: Any = True,
        scale: Any = None,
        sigma: Any = 0.1,
        inertia: Any = 1.0,
        steered: Any = False,
        to_beat: Any = np.inf,
    ) -> Strategies:
        """The first steps are `sigma` times `scale`. An option is one for all, or one for each."""
        box, xp, n, lam = self.box, self.box.xp, len(starts), offspring(self.box.dim)
        mean, progress, zeros = box.scaled(starts), self._no_progress(n), xp.zeros(n)
        sides = xp.ones_like(starts) if scale is None else scale / box.width
        covariance = xp.eye(box.dim) * xp.fmax(sides / sides.max(1)[:, None], 1e-15)[:, None] ** 2
        sigma, none = sigma * sides.max(1), xp.zeros((n, -(-lam // 10)))
        elites = Samples(mean[:, None] + none[..., None], sigma[:, None] + none, none + xp.inf)
        return Strategies(
            starts, progress.mark, progress.age + xp.where(live, RUNNING, STOPPED),
            Distribution(mean, sigma, covariance, elites, zeros + inertia), progress,
            (zeros > 0) | steered, progress.age, sigma, zeros + to_beat, xp.ones((n, lam)),
        )  # fmt: skip

    def propose(self, bank: Strategies, key: Any) -> tuple[Strategies, Array, Array]:
        box, be, (n, lam) = self.box, self.box.backend, bank.sigmas.shape
        mean, sigma, covariance, *_ = bank.distribution
        noise = be.normal(key, n, lam, box.dim + 1)
        sigmas = sigma[:, None] * be.xp.exp(noise[..., -1] / (2 * box.diagonal))
        steps = sigmas[..., None] * be.times(noise[..., :-1], upper_factors(covariance))
        points = box.unscaled(mean[:, None] + steps).reshape(-1, box.dim)
        return bank._replace(sigmas=sigmas), points, (bank.status == RUNNING).repeat(lam)

    def promising(self, bank: Strategies) -> Bool[Array, " n"]:
        return (bank.value < self.scales.cutoff + PROMISING * self.scales.spread) & ~bank.steered

    def accept(
        self,
        bank: Strategies,
        points: Float[Array, "k d"],
        outputs: Float[Array, "k 1"],
        scores: Float[Array, "n offspring"] | None = None,
    ) -> Strategies:
        box, be, xp, (n, lam) = self.box, self.box.backend, self.box.xp, bank.sigmas.shape
        points, running = points.reshape(n, lam, -1), bank.status == RUNNING
        values = xp.where(xp.isfinite(outputs), outputs, xp.inf).reshape(n, lam)
        samples = Samples(box.scaled(points), bank.sigmas, values if scores is None else scores)
        new, left = self._observed(bank, points, values)
        distribution = self._adapted(bank.distribution, samples)
        radius = distribution.radius
        hurries = radius < _SWEPT * box.diagonal * bank.first_sigma
        distribution = distribution._replace(inertia=xp.where(hurries, 1, distribution.inertia))
        new = new._replace(distribution=distribution)
        status = self._status(new, left, radius)
        # In a rough funnel the last dip may be a near miss, and widening again is cheap.
        widens = (status != RUNNING) & self.promising(new) & (new.value > self.scales.cutoff)
        widens &= running & (radius < _TINY) & (bank.retries < _RETRIES)
        chosen = (radius < _CHOSEN * box.diagonal) | (new.progress.age > 10 + 3 * box.dim)
        new = new._replace(status=xp.where(widens | bank.steered, RUNNING, status))
        if be.maybe(afresh := widens | (bank.steered & chosen)):
            new = self._afresh(new, afresh, widens, radius)
        return be.choose(running, new, bank) if be.maybe(~running) else new

    def _adapted(self, old: Distribution, samples: Samples) -> Distribution:
        """Moved to the best quarter of the samples and elites."""
        box, be, xp = self.box, self.box.backend, self.box.xp
        parents, kept = max(1, round(samples.score.shape[1] / 4)), old.elites.score.shape[1]
        weights = np.log((parents + 1) / np.arange(1, parents + 1))
        weights, rows = weights / weights.sum(), xp.arange(len(old.sigma))[:, None]
        samples = each(lambda a, b: xp.concatenate([a, b], 1), samples, old.elites)
        chosen = take(samples, (rows, be.order(samples.score)[:, :parents]))
        moves = box.shortest(chosen.scaled - old.mean[:, None])
        steps = moves / chosen.sigma[..., None]
        rate = 1 / (old.inertia + box.dim * (box.dim + 1) * float(weights @ weights) / 2)
        learnt = be.times(steps.mT * weights, steps)
        growth = (xp.log(chosen.sigma / old.sigma[:, None]) * weights).sum(1)
        growth -= xp.log(samples.sigma / old.sigma[:, None]).sum(1) / samples.sigma.shape[1]
        elites = take(chosen, np.s_[:, :kept])
        if be.maybe(slow := old.inertia[:, None] > 1):
            sigma = xp.where(slow, old.sigma[:, None], elites.sigma)
            elites = Samples(elites.scaled, sigma, xp.where(slow, xp.inf, elites.score))
        return Distribution(
            old.mean + (weights[:, None] * moves).sum(1) / old.inertia[:, None],
            old.sigma * xp.exp(growth / old.inertia),
            old.covariance + rate[:, None, None] * (learnt - old.covariance),
            elites,
            old.inertia,
        )

    def _observed(
        self, bank: Strategies, points: Float[Array, "n k d"], values: Float[Array, "n k"]
    ) -> tuple[Strategies, Float[Array, " n"]]:
        """With a generation taken in; and what is left to gain, by how the values still differ."""
        xp, scales, old = self.box.xp, self.scales, bank.progress
        order = self.box.backend.order(values)
        rows = xp.arange(len(order))
        top, median = values[rows, order[:, 0]], values[rows, order[:, order.shape[1] // 2]]
        # What a slow or a steered search met on its way lies in other dips: it keeps its latest.
        wanders = (bank.distribution.inertia > 1) | bank.steered
        replaces = top < xp.where(wanders, xp.inf, bank.value)
        value = xp.where(replaces, top, bank.value)
        recent = xp.concatenate([old.recent[:, 1:], top[:, None]], 1)
        # Beside a region that fails, the median may fail too; the recent bests then speak alone.
        left = xp.maximum(xp.where(median < xp.inf, median, value), recent.max(1)) - value
        left = xp.where(value < xp.inf, left, 0)
        gains = value < old.mark - 0.01 * xp.fmax(value - scales.cutoff, 0) - 0.2 * scales.ftol
        widest = xp.where(left < xp.inf, xp.maximum(old.widest, left), old.widest)
        mark, idle = xp.where(gains, value, old.mark), xp.where(gains, 0, old.idle + 1)
        progress = Progress(recent, widest, old.age + 1, mark, idle)
        point = xp.where(replaces[:, None], points[rows, order[:, 0]], bank.point)
        return bank._replace(point=point, value=value, progress=progress), left

    def _status(self, bank: Strategies, left: Array, radius: Array) -> Int[Array, " n"]:
        xp, scales, dim, progress = self.box.xp, self.scales, self.box.dim, bank.progress
        value, grown, behind = bank.value, progress.age > 3, bank.value - scales.cutoff
        way = xp.maximum(_TO_CUTOFF * behind, _TO_BEAT * (value - bank.to_beat))
        # On the flat tail of a well the gains are tiny too, but they grow.
        hopeless = (left < way) & (left <= 0.5 * progress.widest) & (behind > 0)
        # The floor of a long valley can lie below the cutoff, and take ages to follow.
        above = value - xp.minimum(scales.best, scales.lowest)
        crawls = (progress.age > 15 * (2 + dim)) & (radius > _TINY) & (behind <= 0)
        crawls &= (above > 100 * scales.ftol) & (left < _TO_CUTOFF * above)
        hopeless |= crawls & scales.polishing & (scales.cutoff < xp.inf)
        patience = 5 * (10 + 30 * dim // offspring(dim)) * bank.distribution.inertia**0.5
        stuck = progress.idle > patience
        least = xp.finfo(radius.dtype).eps / 2 * xp.minimum(100 * bank.first_sigma, 1)
        converged = scales.converged(value, left, radius) | scales.matched(value, left / 4, radius)
        converged = (grown & converged) | ~(radius > least) | (stuck & (left <= scales.scatter))
        status = xp.where(stuck, STALLED, xp.where(grown & hopeless, HOPELESS, RUNNING))
        return xp.where(converged, xp.where(value < xp.inf, CONVERGED, NO_VALUE), status)

    def _afresh(self, bank: Strategies, rows: Array, widens: Array, radius: Array) -> Strategies:
        """Searches that widen, or are steered no longer, forget all but their best points."""
        box, xp, old = self.box, self.box.xp, bank.distribution
        distribution = old._replace(
            sigma=xp.where(widens, xp.maximum(radius, 1e-11) * _WIDENING / box.diagonal, old.sigma),
            covariance=xp.where(widens[:, None, None], xp.eye(box.dim), old.covariance),
            elites=old.elites._replace(score=xp.where(rows[:, None], xp.inf, old.elites.score)),
        )
        progress = box.backend.choose(rows, self._no_progress(len(rows)), bank.progress)
        bank = bank._replace(steered=bank.steered & ~rows, retries=bank.retries + widens)
        return bank._replace(distribution=distribution, progress=progress)
