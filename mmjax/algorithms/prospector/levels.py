"""The levels of value that Prospector works to, and the evidence that sets them."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from mmjax.algorithms.prospector.form import Form
from mmjax.core.backends import Array, backend_of
from mmjax.niching.tolerance import Scale, epsilon_of

FEASIBLE = 1e-8
"""The violation that a constraint is allowed, or that share of its typical size if it is small."""
_AT_REST = 1e-5
_PENALTY = 10.0  # spreads of the value, for a violation of typical size


def _median(columns: Float[Array, "n m"]) -> Float[Array, " m"]:
    """Of each column's finite entries, or 0."""
    xp = backend_of(columns).xp
    finite = xp.isfinite(columns)
    ordered = xp.sort(xp.where(finite, columns, xp.inf), 0)
    middle = xp.take_along_axis(ordered, finite.sum(0)[None] // 2, 0)[0]
    return xp.where(middle < xp.inf, middle, 0)


class Terrain(NamedTuple):
    """What the run has seen of the objective's scale."""

    scale: Scale
    sizes: Float[Array, " m"]
    """Each output's typical size; that of a constrained value is its deviation."""
    relief: Float[Array, ""]
    """The highest hill seen between two equally good optima, or 0. In a generous box, a steep
    function's typical value dwarfs those hills, and a millionth of it would merge the optima."""
    noise: Float[Array, " m"]
    """Each output's scatter, where that is more than the rounding of its last digit. Of a
    constraint, its rounding at the optima."""
    random: Bool[Array, ""]
    """Whether one point gave different outputs."""
    floor: Float[Array, ""]
    """What rounding and noise do to the best fit's sum of squares."""
    fades: Bool[Array, ""]
    """Whether the residuals dwindle towards underflow somewhere, where a zero means nothing."""

    @classmethod
    def unknown(cls, form: Form, xp: Any) -> "Terrain":
        zeros, zero = xp.zeros(form.outputs), xp.zeros(())
        return cls(Scale.unknown(xp), zeros, zero, zeros, zero > 0, zero, zero > 0)

    def learn(
        self, form: Form, values: Float[Array, " n"], outputs: Float[Array, "n m"]
    ) -> "Terrain":
        """From a uniform sample."""
        scale = self.scale.learn(values)
        if form.kind == "value" and not form.constrained:
            return self._replace(scale=scale, sizes=abs(scale.typical)[None])
        if form.constrained:
            outputs = outputs - _median(outputs) * (np.arange(form.outputs) == 0)
            return self._replace(scale=scale, sizes=_median(abs(outputs)))
        xp = backend_of(outputs).xp
        sizes = xp.where(xp.isfinite(outputs), abs(outputs), 0).max(1)
        faint = sizes < xp.finfo(sizes.dtype).tiny ** 0.4 * xp.minimum(sizes.max(), 1)
        scale, fades = scale._replace(epsilon=epsilon_of(outputs)), (faint & (sizes > 0)).any()
        return self._replace(scale=scale, sizes=_median(abs(outputs)), fades=fades)

    def hear(self, repeats: Float[Array, "n m"]) -> "Terrain":
        """From the outputs of one point, evaluated several times."""
        xp = backend_of(repeats).xp
        good = xp.isfinite(repeats).all(1)
        first = repeats[good.argmax()]
        offsets, count = xp.where(good[:, None], repeats - first, 0), xp.maximum(good.sum(), 2)
        scatter = (((offsets**2).sum(0) - offsets.sum(0) ** 2 / count) / (count - 1)) ** 0.5
        real = (scatter > 100 * self.scale.epsilon * (abs(first) + self.sizes)) & (scatter < xp.inf)
        return self._replace(noise=xp.where(real, scatter, 0), random=real.any())

    def refine(self, outputs: Float[Array, "n m"]) -> "Terrain":
        """A sample from a plateau fits float32 by chance, as later outputs may show."""
        xp = backend_of(outputs).xp
        outputs = xp.where(xp.isfinite(outputs), outputs, 0)
        epsilon = xp.minimum(self.scale.epsilon, epsilon_of(outputs))
        return self._replace(scale=self.scale._replace(epsilon=epsilon))

    @property
    def penalties(self) -> Float[np.ndarray, " c"]:
        """What a unit of each violation adds to the value, for all searches but glides."""
        sizes = np.where(self.sizes > 0, self.sizes, 1)
        return _PENALTY * sizes[0] / sizes[1:]

    @property
    def allowed(self) -> Float[np.ndarray, " c"]:
        """The most that each constraint may be violated, apart from its rounding."""
        return FEASIBLE * np.minimum(np.where(self.sizes > 0, self.sizes, 1)[1:], 1)

    def feasible(self, form: Form, outputs: Float[np.ndarray, "n m"]) -> Bool[np.ndarray, " n"]:
        return (form.violations(outputs) <= np.maximum(self.allowed, self.noise[1:])).all(-1)


class Levels(NamedTuple):
    tol: Float[Array, ""]
    guessed: Bool[Array, ""]
    """Whether `tol` is the default one, which follows the hills."""
    best: Float[Array, ""]
    ceiling: Float[Array, ""]
    """Optima up to this value are global."""
    reported: Float[Array, ""]
    """Optima up to this value are reported, so a search that gets there finishes its work."""
    leeway: Float[Array, ""]
    """How far above the best point so far a search may end and still be reported."""
    precision: Float[Array, ""]
    """The gain below which a search has converged,"""
    resolution: Float[Array, ""]
    """provided that its steps are shorter than this."""
    noise: Float[Array, ""]
    """The scatter of values at which a search that has stopped gaining counts as converged."""
    spread: Float[Array, ""]
    """How far the best value lies below a typical one."""
    epsilon: Float[Array, ""]
    rounding: Float[Array, ""]

    def converged(self, left: Array, step: Array, coarse: Any = True) -> Bool[Array, " n"]:
        """Whether searches with so much `left` to gain, and steps so long, are done.

        Only those that are `coarse`, on the scale of the box, may go by the box's values alone.
        """
        xp = backend_of(left).xp
        beyond_doubt = left <= xp.maximum(1e-8 * self.precision * coarse, 2 * self.rounding)
        return beyond_doubt | ((left <= self.precision) & (step <= self.resolution))

    def matched(self, value: Array, left: Array, step: Array) -> Bool[Array, " n"]:
        """Whether searches have come to rest at the very value of the best optimum.

        That is no accident, so it needs less other proof of having converged.
        """
        xp = backend_of(left).xp
        near = xp.maximum(abs(value - self.best), left) <= 50 * self.precision
        return near & (step <= xp.minimum(self.resolution, _AT_REST))


def levels(
    terrain: Terrain,
    best: Float[Array, ""],
    lowest: Float[Array, ""],
    form: Form,
    tol: float | Float[Array, ""] | None,
    local: bool,
) -> Levels:
    """`best` is the value of the best optimum, and `lowest` that of the best point."""
    xp, scale, guessed = backend_of(best).xp, terrain.scale, tol is None
    spread, rounding = scale.spread(lowest), scale.rounding(lowest)
    if form.constrained:
        spread = xp.maximum(spread, terrain.sizes[0])
    share, inf = xp.maximum(1e-6, 100 * scale.epsilon), xp.full_like(best, xp.inf)
    if form.kind == "value":
        rounding = xp.maximum(rounding, terrain.noise[0])
        size = xp.where(terrain.relief > 0, xp.minimum(terrain.relief, spread), spread)
        guess = xp.maximum(share * size, 16 * rounding)
    elif form.kind == "fit":
        rounding = xp.maximum(rounding, terrain.floor)
        guess = share * xp.where(lowest < inf, lowest, 0) + 4 * rounding
    else:
        rounding = xp.maximum(rounding, (terrain.noise**2).sum())
        guess = xp.maximum(share * spread, 16 * rounding)
    gap = guess if guessed else xp.maximum(tol, 4 * rounding)
    # A default tolerance is only a guess at the user's needs, so optima are polished past it.
    precision = xp.maximum((1e-6 if guessed else 0.01) * gap, 2 * rounding)
    if form.summed and guessed:  # the fits' own, as far as searches on a value can resolve it
        gap = xp.minimum(gap, share * lowest + 100 * precision)
    ceiling = best + gap
    if form.kind == "roots":  # the pool holds every root at the value 0
        best = ceiling = xp.zeros_like(best)
    blur = 30 * scale.epsilon * spread * (form.kind != "fit")
    return Levels(
        tol=gap,
        guessed=xp.asarray(guessed),
        best=best,
        ceiling=ceiling,
        reported=inf if local else ceiling,
        leeway=inf if local else gap,
        precision=precision,
        resolution=share if guessed else inf,
        noise=xp.maximum(1e-3 * gap, blur) + 16 * rounding if guessed else gap,
        spread=spread,
        epsilon=scale.epsilon,
        rounding=rounding,
    )
