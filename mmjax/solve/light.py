"""The light searches: roots, fits and minima of smooth JAX functions, as pure computations."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mmjax import problems
from mmjax.core.box import Box
from mmjax.core.shapes import Array, Float, Int, PRNGKeyArray
from mmjax.drivers.driver import check_budget
from mmjax.drivers.findings import Patience
from mmjax.drivers.implicit import Outputs, with_derivatives
from mmjax.drivers.multistart import Multistart
from mmjax.drivers.objective import as_args, real_values
from mmjax.drivers.output import Output
from mmjax.drivers.sealing import in_callers_mesh, sealed
from mmjax.local.covariance import covariance
from mmjax.solve.pure import check_key, if_in_order
from mmjax.solve.request import is_absolute
from mmjax.statement.constraints import as_list, in_jax
from mmjax.statement.readers import Vector
from mmjax.statement.traceable import Space, whitened

Objective = Callable[..., Float[Array, " m"]]
Budget = int | Int[Array, ""]
_SEARCHES = 16
_EVALS_PER_ROW, _FEWEST_ROWS, _MOST_ROWS, _TRACED_ROWS = 64, 16, 1024, 128
_PATIENCE = Patience(repeats=20, hits=3)


def _rows(budget: Any) -> int:
    if isinstance(budget, jax.core.Tracer):
        return _TRACED_ROWS
    return min(max(budget // _EVALS_PER_ROW, _FEWEST_ROWS), _MOST_ROWS)


def _searched(
    problem: problems.Problem,
    objective: Objective,
    args: Any,
    space: Space,
    key: Array,
    budget: Budget,
    rows: int,
) -> Output:
    check_key(key)

    def search(outputs: Outputs, box: Box, key: Array, guesses: Array, budget: Array) -> Output:
        size = jax.eval_shape(outputs, space.point).size
        multistart = Multistart(
            dataclasses.replace(problem, outputs=size, derivatives=True), _SEARCHES, rows
        )
        found = multistart(lambda x: outputs(box.embed(x)), box, key, budget, guesses)
        own, saturated = found.rows, found.saturated(_PATIENCE) & (box.low <= box.high).all()
        out = Output(
            box.embed(own.points), own.found.value, own.valid, found.nfev, own.found_at, None
        )
        return if_in_order(out, box)._replace(saturated=saturated)

    return sealed(search, objective, space.point, args, space.box, key, space.guesses, budget)


def _residuals(fun: Callable[..., Any], space: Space) -> Objective:
    def residuals(x: Array, sigma: Any, *args: Any) -> Array:
        read = Vector("the function's residuals")
        return whitened(read(fun(space.given(x), *args), None, jnp)[0], sigma)

    return residuals


@in_callers_mesh
def run_roots(
    fun: Callable[..., Any],
    bounds: Any,
    key: PRNGKeyArray,
    *,
    max_evals: Budget,
    args: tuple[Any, ...] = (),
    periodic: Sequence[int | str] | None = None,
    x0: Any = None,
) -> Output:
    """The distinct roots of the JAX function `fun(x, *args)` in a box, as one pure computation.

    It is made for many small, smooth systems under `vmap`, and spends its whole budget on damped
    Newton restarts. A Jacobian counts as one evaluation. There is a row for each 64 evaluations, 16
    at least and 1,024 at most, or 128 if the budget is traced. Unless the output is `saturated`,
    there may be more roots. The points have derivatives with respect to `args`, and the values are
    sums of squares. `bounds` may be a dict, and `x0` is one guess or several.
    """
    space, budget = Space.of(bounds, periodic, x0), check_budget(max_evals)
    residuals, args = _residuals(fun, space), (None, *as_args(args))
    out = _searched(problems.Roots(), residuals, args, space, key, budget, _rows(budget))
    return space.named(with_derivatives(out, lambda x: residuals(x, *args), space.box, None))


@in_callers_mesh
def run_least_squares(
    fun: Callable[..., Any],
    bounds: Any,
    key: PRNGKeyArray,
    *,
    max_evals: Budget,
    args: tuple[Any, ...] = (),
    periodic: Sequence[int | str] | None = None,
    x0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool | None = None,
) -> Output:
    """The best fits of the residuals `fun(x, *args)`, as `run_roots` finds roots.

    The output has 16 rows, with their `covariance` and `stderr`. `sigma` and `absolute_sigma` are
    as in `least_squares`.
    """
    space, budget = Space.of(bounds, periodic, x0), check_budget(max_evals)
    residuals, args = _residuals(fun, space), (sigma, *as_args(args))
    left = jnp.maximum(budget - _FEWEST_ROWS, 0)  # a Jacobian for each row's errors
    out = _searched(problems.Fits(), residuals, args, space, key, left, _FEWEST_ROWS)
    out = with_derivatives(out, lambda x: (residuals(x, *args) ** 2).sum()[None], space.box, 0)
    rescaled = not is_absolute(sigma, absolute_sigma)
    return space.named(_with_errors(out, lambda x: residuals(x, *args), space.box, rescaled))


def _with_errors(out: Output, residuals: Outputs, box: Box, rescaled: bool) -> Output:
    free, valid = np.array(box.free), out.valid[:, None]
    # An empty row is no place to evaluate: a NaN there would spoil the derivatives of the others.
    points = jnp.where(valid, out.points, out.points[out.values.argmin()])
    costs = jnp.where(out.valid, out.values, 1) if rescaled else None
    part, _ = covariance(jax.vmap(jax.jacfwd(residuals))(points)[..., free], costs)
    stderr = jnp.zeros_like(points).at[:, free].set(part.diagonal(axis1=1, axis2=2) ** 0.5)
    whole = jnp.zeros((*points.shape, points.shape[1])).at[:, free[:, None], free].set(part)
    return out._replace(
        covariance=jnp.where(valid[..., None], whole, jnp.nan),
        stderr=jnp.where(valid, stderr, jnp.nan),
        nfev=out.nfev + out.valid.sum(dtype=jnp.int32),
    )


@in_callers_mesh
def run_minimize(
    fun: Callable[..., Any],
    bounds: Any,
    key: PRNGKeyArray,
    *,
    max_evals: Budget,
    args: tuple[Any, ...] = (),
    periodic: Sequence[int | str] | None = None,
    x0: Any = None,
    constraints: Any = (),
) -> Output:
    """The best minima of the smooth JAX function `fun(x, *args)`, as `run_roots` finds roots.

    `constraints` are SciPy's, of JAX functions. Derivatives follow the active ones.
    """
    space, budget = Space.of(bounds, periodic, x0), check_budget(max_evals)
    limits, selection = in_jax(as_list(constraints), space.given, space.point)

    def outputs(x: Float[Array, " full"], *args: Any) -> Float[Array, " m"]:
        return jnp.append(real_values(fun(space.given(x), *args), None, jnp), limits(x))

    kind = problems.ConstrainedMinima if selection.size else problems.Minima
    args, equalities = as_args(args), selection.equalities
    out = _searched(kind(equalities=equalities), outputs, args, space, key, budget, _rows(budget))
    return space.named(with_derivatives(out, lambda x: outputs(x, *args), space.box, equalities))
