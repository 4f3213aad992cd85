"""The rule of feasibility: a constraint is met if the point's own error explains its violation."""

from typing import Any

from mmjax.core.backends import Array, backend_of, dot
from mmjax.core.shapes import Bool, Float
from mmjax.local.sqp import violations


def slack(slopes: Float[Array, "n c d"], error: Float[Array, "n d"]) -> Float[Array, "n c"]:
    """What each constraint changes by, as a point moves within its error."""
    return dot(abs(slopes), error[:, None])


def most_slack(sizes: Float[Array, " c"]) -> Float[Array, " c"]:
    """1e-8; or that share of a constraint's typical size, if that is below 1."""
    xp = backend_of(sizes).xp
    return 1e-8 * xp.where(sizes > 0, xp.minimum(sizes, 1), 1)


def feasible(constraints: Float[Array, "*n c"], equalities: int, slack: Any) -> Bool[Array, "*n"]:
    """A point whose error is not known has no slack."""
    return (violations(constraints, equalities) <= slack).all(-1)
