"""Banks of small convex quadratic programmes, by way of non-negative least squares.

Lawson and Hanson, "Solving least squares problems", chapter 23.
"""

import contextlib

import numpy as np

from mmjax.core.backends import NUMPY, Array, backend_of, dot, norm
from mmjax.core.shapes import Bool, Float
from mmjax.operators.gaussian import upper_factors

_EASINGS = 1.0, 0.3, 0.03, 0.0  # of the violations, which a step is to mend if it can


def _active_set(matrix: Float[Array, "n m r"], target: Array, wanted: Array) -> Array:
    """Lawson and Hanson's iteration, all rows at once."""
    be, (n, _, r) = backend_of(matrix), matrix.shape
    xp, epsilon = be.xp, np.finfo(matrix.dtype).eps

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, going, x, free = carry
        z = be.damped(matrix * free[:, None], target, xp.where(free, epsilon, 1.0)) * free
        # Go towards z as far as x stays positive. If that is all the way, free one more.
        shares = xp.where(free & (z <= 0), x / xp.maximum(x - z, epsilon**2), 1)
        share = shares.min(1, keepdims=True)
        x, free = x + share * (z - x), free & ((shares > share) | (z > 0))
        pull = xp.where(free, 0, dot(matrix.mT, (target - dot(matrix, x[:, None]))[:, None]))
        pulled = pull.max(1) > 10 * epsilon
        enters = (share == 1) & pulled[:, None] & (xp.arange(r) == pull.argmax(1)[:, None])
        x, free = be.choose(going, (x * free, free | enters), carry[2:])
        return count + 1, going & ((share[:, 0] < 1) | pulled), x, free

    start = xp.int32(0), wanted, xp.zeros((n, r)), xp.zeros((n, r), bool)
    return be.loop(lambda carry: carry[1].any() & (carry[0] < 3 * r), step, start)[2]


def nonnegative(matrix: Float[Array, "n m r"], target: Array, wanted: Bool[Array, " n"]) -> Array:
    """The x ≥ 0 that minimises |matrix x - target|, in the rows that are `wanted`."""
    if backend_of(matrix) is not NUMPY:
        return _active_set(matrix, target, wanted)
    from scipy.optimize import nnls  # slow to import

    x = np.full(matrix.shape[::2], np.nan)
    for row in np.flatnonzero(wanted):
        with contextlib.suppress(RuntimeError, ValueError):
            x[row] = nnls(matrix[row], target[row], maxiter=30 * x.shape[1])[0]
    return x


def _least_distance(
    rows: Float[Array, "n r d"], limits: Float[Array, "n r"], wanted: Bool[Array, " n"]
) -> tuple[Float[Array, "n d"], Float[Array, "n r"], Bool[Array, " n"]]:
    """The shortest z with rows @ z ≤ limits, its multipliers, and whether there is one."""
    xp, lengths = backend_of(rows).xp, norm(rows)
    lengths = xp.where(lengths > 0, lengths, 1)
    size = -(limits / lengths).min(1, keepdims=True)
    binds, used = size > 0, (limits < xp.inf)[..., None]
    last = xp.minimum(limits / lengths / size, 1e8)[..., None]
    system = xp.where(used, -xp.concatenate([rows / lengths[..., None], last], 2), 0).mT
    target = xp.zeros(system.shape[:2]) + xp.eye(system.shape[1])[-1]
    weights = nonnegative(system, target, wanted & binds[:, 0])
    miss = dot(system, weights[:, None]) - target
    factor = -size / miss[:, -1:]
    solved = ~binds[:, 0] | (miss[:, -1] < -max(1e-12, 10 * np.finfo(miss.dtype).eps))
    found = factor * miss[:, :-1], factor * weights / lengths
    return xp.where(binds, found[0], 0), xp.where(binds, found[1], 0), solved


def minimiser(
    inverse: Float[Array, "n d d"],
    gradient: Float[Array, "n d"],
    rows: Float[Array, "n r d"],
    low: Float[Array, "n r"],
    high: Float[Array, "n r"],
    wanted: Bool[Array, " n"],
) -> tuple[Float[Array, "n d"], Float[Array, "n r"]]:
    """The step that minimises the model with low ≤ rows @ step ≤ high, and its multipliers.

    Where the rows contradict each other, the step mends only a part of the violations.
    """
    be, factor, r = backend_of(rows), upper_factors(inverse), rows.shape[1]
    xp, free = be.xp, -dot(inverse, gradient[:, None])
    both, limits = xp.concatenate([rows, -rows], 1), xp.concatenate([high, -low], 1)
    # The slack keeps an equality from contradicting itself.
    slack = 4 * np.finfo(free.dtype).eps * dot(abs(both), abs(free)[:, None])
    gives, reached = (limits < 0) | xp.tile(low == high, 2), dot(both, free[:, None])
    whitened = be.times(both, factor.mT)

    def attempt(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, left, *found = carry
        eased = xp.where(gives, xp.asarray(_EASINGS)[count] * limits, limits)
        z, duals, solved = _least_distance(whitened, eased - reached + slack, left)
        new = free + dot(factor.mT, z[:, None]), duals[:, :r] - duals[:, r:]
        return count + 1, left & ~solved, *be.choose(left & solved, new, tuple(found))

    start = xp.int32(0), wanted, xp.zeros_like(free), xp.zeros_like(high)
    end = be.loop(lambda carry: carry[1].any() & (carry[0] < len(_EASINGS)), attempt, start)
    return end[2], end[3]
