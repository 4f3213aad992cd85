"""Derivatives of optima and roots, by the implicit function theorem.

A search is never differentiated. Its results solve equations, and move with the arguments so as to
go on solving them. For roots those are the residuals. For minima they say that the Lagrangian is
stationary, and that the active constraints are 0.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from mmjax.core.box import Box
from mmjax.core.shapes import Array, Bool, Float
from mmjax.drivers.output import Output
from mmjax.local.starts import stride

_Pair = tuple[Float[Array, "n full"], Float[Array, " n"]]
Outputs = Callable[[Float[Array, " full"]], Float[Array, " m"]]


def _room(points: Float[Array, "n full"], box: Box) -> Float[Array, "n full"]:
    """Each axis's width; or 0 where it is fixed, or the point is held at a face."""
    free, low, high = np.array(box.free), box.low, box.high
    inside = ((points[:, free] > low) & (points[:, free] < high)) | np.array(box.periodic)
    return jnp.zeros_like(points).at[:, free].set(jnp.where(inside, high - low, 0))


def _inverse(matrix: Float[Array, "m k"], rows: Array, columns: Array) -> Float[Array, "k m"]:
    """The pseudo-inverse of some `rows` and `columns`, balanced so that no unit matters."""
    rows &= jnp.isfinite(matrix).all(1, where=columns > 0)
    matrix = jnp.where(rows[:, None] & (columns > 0), matrix, 0)
    for _ in range(3):
        sizes = jax.lax.stop_gradient(abs(matrix * columns).max(1))
        rows = jnp.where(sizes > 0, 1 / sizes, 0)
        sizes = jax.lax.stop_gradient(abs(matrix * rows[:, None]).max(0))
        columns = jnp.where(sizes > 0, 1 / sizes, 0)
    return columns[:, None] * jnp.linalg.pinv(rows[:, None] * matrix * columns) * rows


def _is_smooth(lagrangian: Callable[[Array], Array], x: Array, room: Array) -> Bool[Array, ""]:
    """Whether the curvature at x holds just beside it, as it does not at a kink or at an edge."""
    epsilon = jnp.finfo(x.dtype).eps
    size = jnp.minimum(jnp.maximum(abs(x), 0.01 * room), room)
    step = size * max(1e-6, 1e3 * epsilon) * (0.5 + stride(len(x)))
    sides = x + jnp.array([[0.0], [-1], [1]]) * step
    (values, slopes), (_, bends) = jax.vmap(
        lambda x: jax.jvp(jax.value_and_grad(lagrangian), (x,), (step,))
    )(sides)
    jump = jnp.where(room > 0, abs(slopes[2] - slopes[1]), 0) @ step
    most = jnp.where(room > 0, abs(bends).max(0), 0) @ step
    return jnp.isfinite(values).all() & (jump <= 10 * most + epsilon * abs(values[0]))


def _conditions(
    outputs: Outputs, x: Array, room: Array, equalities: int | None
) -> tuple[Callable[[Outputs, Array], tuple[Array, Array]], Array, Array, Bool[Array, ""]]:
    """A solution's value and equations, as functions of the outputs and the unknowns; the unknowns,
    which are x and any multipliers; their scales, 0 if they are held; and whether all is smooth."""
    if equalities is None:
        return lambda outputs, x: (0 * x[0], outputs(x)), x, room, jnp.bool_(True)
    dim, limits = len(x), outputs(x)[1:]
    active, multipliers = limits < limits, limits
    if len(limits):
        slopes = jax.jacrev(outputs)(x)
        sizes = abs(slopes[1:]) @ jnp.maximum(abs(x), 0.01 * room)
        near = 10 * jnp.finfo(x.dtype).eps ** 0.6 * sizes
        active = (np.arange(len(limits)) < equalities) | (limits > -near)
        multipliers = -jnp.where(room > 0, slopes[0], 0) @ _inverse(slopes[1:], active, room)

    def lagrangian(outputs: Outputs, x: Array, multipliers: Array) -> Array:
        return (found := outputs(x))[0] + jnp.where(active, found[1:], 0) @ multipliers

    def equations(outputs: Outputs, unknowns: Array) -> tuple[Array, Array]:
        return jax.value_and_grad(lambda z: lagrangian(outputs, z[:dim], z[dim:]))(unknowns)

    smooth = _is_smooth(lambda x: lagrangian(outputs, x, multipliers), x, room)
    return equations, jnp.append(x, multipliers), jnp.append(room, 1.0 * active), smooth


def with_derivatives(out: Output, outputs: Outputs, box: Box, equalities: int | None) -> Output:
    """`out`, differentiable in all that `outputs` closes over.

    Those are residuals if `equalities` is None. Otherwise they are a value, so many equalities, and
    inequalities.
    """
    closed = jax.make_jaxpr(outputs)(out.points[0])
    if not any(isinstance(each, jax.core.Tracer) for each in closed.consts):
        return out
    code = closed.jaxpr

    @jax.custom_jvp
    def solved(found: _Pair, room: Array, constants: list[Any]) -> _Pair:
        return found

    def rule(primals: Any, tangents: Any) -> tuple[_Pair, _Pair]:
        (points, values), (_, room, constants) = solved(*primals), primals
        moved = {i: t for i, t in enumerate(tangents[2]) if not isinstance(t, SymbolicZero)}

        def given(varied: dict[int, Array]) -> Outputs:
            own = [varied.get(i, constant) for i, constant in enumerate(constants)]
            return lambda x: jax.core.eval_jaxpr(code, own, x)[0]

        def row(x: Array, room: Array, valid: Array) -> tuple[Array, Array]:
            equations, unknowns, scales, smooth = _conditions(given({}), x, room, equalities)
            jacobian = jax.jacfwd(lambda z: equations(given({}), z)[1])(unknowns)
            binds = jnp.full(len(jacobian), valid) & (equalities is None or scales > 0)
            response = _inverse(jacobian, binds, scales)[: len(x)]
            # Masked on the way in too, where reverse mode would bring back an invalid row's NaN.
            change = {i: jnp.where(valid, t, 0) for i, t in moved.items()}
            _, (value, changes) = jax.jvp(
                lambda varied: equations(given(varied), unknowns),
                ({i: constants[i] for i in moved},),
                (change,),
            )
            factor = jnp.where(smooth | ~valid, 1, jnp.nan)
            step = -(response * jnp.where(abs(response).max(0) > 0, changes, 0)).sum(1)
            return factor * step, factor * jnp.where(valid, value, 0)

        return (points, values), jax.vmap(row)(points, room, values < jnp.inf)

    solved.defjvp(rule, symbolic_zeros=True)
    room = jax.lax.stop_gradient(_room(out.points, box))
    points, values = solved((out.points, out.values), room, list(closed.consts))
    return out._replace(points=points, values=values)
