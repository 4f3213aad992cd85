"""A light search for roots: a bank of damped Newton searches, each restarted when it ends.

It has no branch, and its length depends on the budget alone, so `vmap` wastes nothing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from mmjax.core.arrays import indices, like
from mmjax.core.backends import JAX, norm
from mmjax.core.box import Box
from mmjax.core.rng import key_at, stream_from, uniform
from mmjax.drivers.driver import Output
from mmjax.local.descent import Descents
from mmjax.local.newton import DampedNewton
from mmjax.local.scales import Scales
from mmjax.local.solver import RUNNING
from mmjax.local.starts import over_decades, scale_at
from mmjax.problems.residuals import fades
from mmjax.problems.roots import is_root

_SEARCHES, _FINE = 16, 4
"""The last few start on a logarithmic scale, where an axis spans decades or touches zero."""
_UNSEEN_ULPS = 30.0  # there are no probes to measure the rounding
_EVALS_PER_ROW, _FEWEST_ROWS, _MOST_ROWS, _TRACED_ROWS = 64, 16, 1024, 128
_NEAR, _AIM = 0.02, 0.05
"""A search is dropped if its next step is this short, and misses a known root by this share."""


class _Roots(NamedTuple):
    points: Float[Array, "k d"]
    values: Float[Array, " k"]
    errors: Float[Array, "k d"]
    found_at: Int[Array, " k"]


def _rows(max_evals: Any) -> int:
    if isinstance(max_evals, jax.core.Tracer):
        return _TRACED_ROWS
    return min(max(max_evals // _EVALS_PER_ROW, _FEWEST_ROWS), _MOST_ROWS)


def _collect(
    roots: _Roots, bank: Descents, solved: Bool[Array, " n"], box: Box, nfev: Int[Array, ""]
) -> tuple[_Roots, Bool[Array, " n"]]:
    """Add the new roots, and tell which searches are over."""
    taken, row = roots.values < jnp.inf, indices(_SEARCHES)
    ends, epsilon = bank.point + bank.newton, float(jnp.finfo(bank.point.dtype).eps)
    offsets = abs(box.between(roots.points, ends[:, None]))
    # At a root of multiplicity k, the Newton step is a kth of the way. And a coordinate that should
    # be zero is only as exact as the others.
    size = jnp.minimum(abs(bank.point), box.width)
    shared = (size / bank.scale).max(1, keepdims=True) * bank.scale
    errors = 10 * abs(bank.newton) + max(1e-6, epsilon**0.5) / 2 * size + 30 * epsilon * shared
    fresh = solved & ~(taken & (offsets <= errors[:, None] + roots.errors).all(2)).any(1)
    twins = (abs(box.between(ends, ends[:, None])) <= errors[:, None] + errors).all(2)
    fresh &= ~(twins & fresh & (row < row[:, None])).any(1)
    new = _Roots(bank.point, bank.value, errors, jnp.full(_SEARCHES, nfev))
    step = norm(bank.newton / bank.scale)
    gap = jnp.where(taken, norm(offsets / bank.scale[:, None]), jnp.inf).min(1)
    over = (bank.status != RUNNING) | ((step < _NEAR) & (gap < _AIM * step))
    return JAX.put(roots, taken.sum() + jnp.cumsum(fresh) - 1, fresh, new), over


def find_roots(
    residuals: Callable[[Float[Array, " full"]], Float[Array, " m"]],
    box: Box,
    key: PRNGKeyArray,
    max_evals: Any,
) -> Output:
    """A step costs each search an evaluation and a Jacobian."""
    box, stream, row = jax.tree.map(jnp.asarray, box), stream_from(key), indices(_SEARCHES)
    rows, budget = _rows(max_evals), jnp.asarray(max_evals, jnp.int32)
    function = jax.jit(lambda point: residuals(box.embed(point)))
    both = jax.vmap(jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True))
    sample = jax.vmap(function)(box.sample(key_at(stream, jnp.int32(0)), _SEARCHES))
    scales = Scales.of(sample)._replace(epsilon=jnp.finfo(sample.dtype).eps)
    solver, fading = DampedNewton(box, scales, True, _UNSEEN_ULPS), fades(sample)

    def started(nfev: Array) -> Descents:
        draws = uniform(key_at(stream, nfev), (_SEARCHES, 3 * box.dim + 2))
        points, scale = box.from_unit(draws[:, : box.dim]), jnp.tile(box.width, (_SEARCHES, 1))
        if not all(box.periodic):
            near, fine = over_decades(box, draws), row >= _SEARCHES - _FINE
            points, scale = JAX.choose(fine, (near, scale_at(box, near)), (points, scale))
        return solver.init(points, scale=scale)

    def step(carry: tuple[Array, Descents, _Roots]) -> tuple[Array, Descents, _Roots]:
        nfev, bank, roots = carry
        live, (jacobian, outputs) = row < (budget - nfev) // 2, both(bank.trial)
        nfev, bank = nfev + 2 * live.sum(), solver.accept(bank, bank.trial, outputs, jacobian)
        roots, over = _collect(roots, bank, live & is_root(bank, None, scales, fading), box, nfev)
        return like(carry, (nfev, JAX.choose(over, started(nfev), bank), roots))

    nfev, corner = jnp.minimum(budget, _SEARCHES), jnp.tile(box.low, (rows, 1))
    roots = _Roots(corner, jnp.full(rows, jnp.inf), 0 * corner, jnp.zeros(rows, jnp.int32))
    start = nfev, started(nfev), roots
    nfev, _, roots = lax.while_loop(lambda carry: carry[0] + 2 <= budget, step, like(start, start))
    valid = roots.values < jnp.inf
    return Output(box.embed(roots.points), roots.values, valid, nfev, roots.found_at, None)
