"""When two values count as equally good, and when many optima are really one curve."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from mmjax.core.algorithm import Population
from mmjax.core.backends import Array, backend_of, norm
from mmjax.core.shapes import Bool, Float

SHARE = 1e-6
"""Of the values that matter: the default `tol`."""
APART = 1e-3
"""Of the unit cube's side: rough results that are closer are one optimum."""
FLAT = 1e-2
"""Converged points in one valley that are farther apart show a plateau."""
CROWD, LOW = 8, 0.05
"""So many optima, parted by hills below this share of the spread, may be one curve."""
_STANDS_FOR = 0.2  # the distance within which one point of a continuum stands for the others


def epsilon_of(values: Float[Array, "..."]) -> Float[Array, ""]:
    """The relative rounding of values: float32's if they all fit it."""
    xp = backend_of(values).xp
    single = (values == values.astype(xp.float32).astype(values.dtype)).all()
    single &= xp.isfinite(values).any()
    return xp.where(single, xp.finfo(xp.float32).eps, xp.finfo(values.dtype).eps)


def tie(best: float, typical: float) -> float:
    """The gap within which values that no search has had to polish are equal, but for rounding."""
    return 1e-14 * abs(best) + 1e-15 * abs(typical)


class Scale(NamedTuple):
    """What a uniform sample shows of the objective's values."""

    typical: Float[Array, ""]
    """The lower quartile, which poles and failed regions do not move; +inf until it is known."""
    epsilon: Float[Array, ""]
    """The relative rounding of the values."""

    @classmethod
    def unknown(cls, xp: Any = jnp) -> "Scale":
        return cls(xp.asarray(xp.inf, float), xp.asarray(xp.finfo(xp.zeros(()).dtype).eps, float))

    def learn(self, values: Float[Array, " n"]) -> "Scale":
        """Fix the scale from the first sample that has a finite value."""
        values, be = values[:128], backend_of(values)
        typical = values[be.order(values[None])[0, (values < be.xp.inf).sum() // 4]]
        return be.choose(self.typical < be.xp.inf, self, Scale(typical, epsilon_of(values)))

    def spread(self, best: Float[Array, ""]) -> Float[Array, ""]:
        """How far the best value lies below a typical one."""
        xp = backend_of(best).xp
        return xp.where(xp.isfinite(self.typical - best), xp.maximum(self.typical - best, 0), 0)

    def rounding(self, best: Float[Array, ""]) -> Float[Array, ""]:
        """The rounding error of values near the best."""
        xp = backend_of(best).xp
        return xp.where(best < xp.inf, self.epsilon * abs(best), 0)

    def tolerance(self, best: Float[Array, ""], share: float) -> Float[Array, ""]:
        """A share of the spread, but well above the rounding error."""
        share_ = jnp.maximum(share, 100 * self.epsilon)
        return jnp.maximum(share_ * self.spread(best), 16 * self.rounding(best))


def thin_continua(unit: Population, loose: Bool[Array, " n"]) -> Bool[Array, " n"]:
    """The optima to report, where a few must stand for all the `loose` points of a continuum."""
    be, (points, values) = backend_of(loose), unit
    xp = be.xp

    def keep_best(masks: tuple[Array, Array]) -> tuple[Array, Array]:
        left, kept = masks
        best = xp.where(left, values, xp.inf).argmin()
        near = norm(points - points[best]) <= _STANDS_FOR
        return left & ~near, kept | (xp.arange(len(left)) == best)

    real = values < xp.inf
    return be.loop(lambda masks: masks[0].any(), keep_best, (real & loose, real & ~loose))[1]
