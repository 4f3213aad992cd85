"""A light search for roots: Prospector's Levenberg-Marquardt glides, restarted in lock step.

It has no branch, and its length depends on the budget alone, so `vmap` wastes nothing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from mmjax.algorithms.prospector.brief import Brief
from mmjax.algorithms.prospector.form import Form
from mmjax.algorithms.prospector.frame import Frame
from mmjax.algorithms.prospector.levels import Terrain, levels
from mmjax.algorithms.prospector.moves.magnitudes import scale_at, scattered
from mmjax.algorithms.prospector.moves.move import anywhere
from mmjax.core.arrays import indices, like
from mmjax.core.backends import JAX, norm
from mmjax.core.box import Box
from mmjax.core.rng import key_at, stream_from, uniform
from mmjax.drivers.driver import Output
from mmjax.local import descent as glide
from mmjax.local.descent import CONVERGED, Glides, Spot
from mmjax.local.newton import Rooting

_LANES, _FINE_LANES = 16, 4
"""The last few start on a logarithmic scale, where an axis spans decades or touches zero."""
_EVALS_PER_ROW, _FEWEST_ROWS, _MOST_ROWS, _TRACED_ROWS = 64, 16, 1024, 128
_NEAR, _AIM = 0.02, 0.05
"""A glide is dropped if its next step is this short, and misses a known root by this share."""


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
    roots: _Roots, bank: Glides, live: Bool[Array, " n"], frame: Frame, nfev: Int[Array, ""]
) -> tuple[_Roots, Bool[Array, " n"]]:
    """Add the new roots, and tell which glides are over."""
    aim, here, taken = bank.aim, bank.here, roots.values < jnp.inf
    ends, epsilon = here.point + aim.bottom, float(jnp.finfo(here.point.dtype).eps)
    offsets = abs(frame.way(ends[:, None] - roots.points, frame.width))
    # At a root of multiplicity k, the Newton step is a kth of the way. And a coordinate that should
    # be zero is only as exact as the others.
    size = jnp.minimum(abs(here.point), frame.width)
    shared = (size / aim.scale).max(1, keepdims=True) * aim.scale
    errors = 10 * abs(aim.bottom) + max(1e-6, epsilon**0.5) / 2 * size + 30 * epsilon * shared
    known = (taken & (offsets <= errors[:, None] + roots.errors).all(2)).any(1)
    fresh = live & (aim.verdict == CONVERGED) & ~known
    twins = (abs(frame.way(ends[:, None] - ends, frame.width)) <= errors[:, None] + errors).all(2)
    fresh &= ~(twins & fresh & (indices(_LANES) < indices(_LANES)[:, None])).any(1)
    places = jnp.where(fresh, taken.sum() + jnp.cumsum(fresh) - 1, len(taken))
    new = _Roots(here.point, here.value, errors, jnp.full(_LANES, nfev))
    roots = jax.tree.map(lambda old, rows: old.at[places].set(rows, mode="drop"), roots, new)
    step = norm(aim.bottom / aim.scale)
    gap = jnp.where(taken, norm(offsets / aim.scale[:, None]), jnp.inf).min(1)
    return roots, ~bank.live | ((step < _NEAR) & (gap < _AIM * step))


def find_roots(
    residuals: Callable[[Float[Array, " full"]], Float[Array, " m"]],
    box: Box,
    key: PRNGKeyArray,
    max_evals: Any,
) -> Output:
    """A step costs each lane an evaluation and a Jacobian."""
    box, stream, lanes = jax.tree.map(jnp.asarray, box), stream_from(key), indices(_LANES)
    rows, budget, zero = _rows(max_evals), jnp.asarray(max_evals, jnp.int32), jnp.zeros(())
    function = jax.jit(lambda point: residuals(box.embed(point)))
    sample = jax.vmap(function)(box.sample(key_at(stream, jnp.int32(0)), _LANES))
    form = Form("roots", sample.shape[1], slopes=True)
    terrain = Terrain.unknown(form, jnp).learn(form, form.value(sample), sample)
    terrain = terrain._replace(
        scale=terrain.scale._replace(epsilon=zero + jnp.finfo(zero.dtype).eps)
    )
    frame, level, model = Frame(box), levels(terrain, zero, zero, form, None, False), Rooting()
    brief = Brief(frame, form, level, terrain, None, zero, None)  # type: ignore[arg-type]

    def started(nfev: Array) -> Glides:
        draws, fine = (
            uniform(key_at(stream, nfev), (_LANES, 3 * box.dim + 2)),
            lanes >= _LANES - _FINE_LANES,
        )
        points, scale = anywhere(frame, draws[:, : box.dim]), jnp.tile(frame.width, (_LANES, 1))
        if not all(box.periodic):
            near = scattered(frame, draws)
            points, scale = JAX.choose(fine, (near, scale_at(frame, near)), (points, scale))
        return glide.start(
            model, brief, lanes >= 0, points, scale, scale[:, 0], lanes < 0, lanes < 0
        )

    def advance(bank: Glides) -> Glides:
        both = jax.vmap(jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True))
        jacobian, outputs = both(bank.trial.point)
        trial = Spot(bank.trial.point, form.value(outputs), outputs, jacobian)
        aim = bank.aim._replace(sloped=lanes >= 0)
        return glide.advance(model, bank._replace(trial=trial, aim=aim), brief)

    def step(carry: tuple[Array, Glides, _Roots]) -> tuple[Array, Glides, _Roots]:
        nfev, bank, roots = carry
        live = lanes < (budget - nfev) // 2
        nfev, bank = nfev + 2 * live.sum(dtype=jnp.int32), advance(bank)
        roots, over = _collect(roots, bank, live, frame, nfev)
        return like(carry, (nfev, JAX.choose(over, started(nfev), bank), roots))

    nfev, none, corner = (
        jnp.minimum(budget, _LANES),
        jnp.full(rows, jnp.inf),
        jnp.tile(box.low, (rows, 1)),
    )
    roots = _Roots(corner, none, 0 * corner, jnp.zeros(rows, jnp.int32))
    start = nfev, started(nfev), roots
    nfev, _, roots = lax.while_loop(lambda carry: carry[0] + 2 <= budget, step, like(start, start))
    valid = roots.values < jnp.inf
    return Output(box.embed(roots.points), roots.values, valid, nfev, roots.found_at, None)
