"""The light search on a block of problems, as one compiled program."""

import dataclasses
import functools
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mmjax.core import versions
from mmjax.core.backends import Array
from mmjax.core.platform import over_rows
from mmjax.core.shapes import Bool, Float, Int
from mmjax.drivers import programs
from mmjax.drivers.findings import Patience
from mmjax.drivers.multistart import Multistart
from mmjax.local.covariance import covariance
from mmjax.statement.losses import Loss

_REGULAR = 1e-6  # the least sine between a fit's columns; the full search judges smaller ones
Patiences = tuple[Patience, Patience]
"""That at which a search stops; and that which is enough, if the budget ends first."""


class Block(NamedTuple):
    """What the light search has found, with a row for each problem."""

    points: Float[Array, "n k full"]
    values: Float[Array, "n k"]
    hits: Int[Array, "n k"]
    found_at: Int[Array, "n k"]
    covariance: Float[Array, "n k side side"]
    saturated: Bool[Array, " n"]
    barren: Bool[Array, " n"]
    miss: Float[Array, "n full"]
    least: Float[Array, " n"]
    """The best point of all, and its value."""
    gap: Float[Array, " n"]
    """Values that are closer are equally good."""
    spent: Int[Array, " n"]
    njev: Int[Array, " n"]

    @property
    def counts(self) -> Int[Array, " n"]:
        return (self.values < np.inf).sum(1)


class Plan(NamedTuple):
    """What a program depends on, besides the function's code and its arrays' shapes."""

    multistart: Multistart
    free: tuple[int, ...]
    log: tuple[int, ...]
    loss: Loss | None
    """Of a fit."""
    rescaled: bool
    """Whether its errors follow the goodness of the fit."""

    def to_user(self, pairs: Float[Array, "full 2"], point: Float[Array, " d"]) -> Array:
        """As `Axes.to_user` does."""
        if len(self.free) == len(pairs) and not self.log:
            return point
        axes, signs = np.arange(len(pairs)), jnp.sign(pairs[:, 0])
        x, logs = point[np.searchsorted(self.free[:-1], axes)], np.isin(axes, self.log)
        x = jnp.where(logs, signs * jnp.exp(signs * jnp.where(logs, x, 0)), x)
        return jnp.where(np.isin(axes, self.free), x, pairs[:, 0])


def _errors(
    plan: Plan, function: Callable[[Array], Array], points: Array, costs: Array, pairs: Array
) -> tuple[Float[Array, "k d d"], Bool[Array, " k"]]:
    """Each fit's covariance, and whether the data plainly determine it."""
    free: Any = np.array(plan.free) if len(plan.free) < len(pairs) else slice(None)
    jacobians, residuals = jax.vmap(jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True))(points)
    if plan.loss and plan.loss.robust:
        jacobians *= plan.loss.weights(residuals, jnp)[..., None]
    errors, sines = covariance(jacobians[..., free], costs if plan.rescaled else None)
    within = errors.diagonal(axis1=1, axis2=2) < jnp.ptp(pairs, 1)[free] ** 2
    return errors, (sines > _REGULAR) & within.all(1)


def _solved(plan: Plan, patiences: Patiences, shared: Any, own: Any) -> Block:
    (traced, pairs, box, words, guesses, tol), (row, hints, budget) = shared, own
    function, loss = dataclasses.replace(traced, arguments=row).at, plan.loss
    to_user, (patience, enough) = functools.partial(plan.to_user, pairs), patiences

    def outputs(point: Array) -> Array:
        found = function(to_user(point))
        return loss.softened(found, jnp) if loss and loss.robust else found

    key = jax.random.wrap_key_data(words, impl="threefry2x32")
    found = plan.multistart(outputs, box, key, budget, jnp.vstack([hints, guesses]), tol, patience)
    rows, saturated, lowest = found.rows, found.saturated(enough), found.lowest
    points, errors = jax.vmap(to_user)(rows.points), jnp.zeros((len(rows.points), 0, 0))
    if loss:
        errors, determined = _errors(plan, function, points, rows.found.value, pairs)
        saturated &= (determined | ~rows.valid).all()
    gap = found.tol + rows.found.noise.max(where=rows.valid, initial=0)
    njev = jnp.maximum(found.nfev - plan.multistart.problem.sample, 0) // 2
    return Block(
        points, rows.found.value, rows.hits, rows.found_at, errors, saturated,
        found.is_barren(enough), to_user(lowest.points), lowest.values, gap, found.nfev, njev,
    )  # fmt: skip


@functools.lru_cache(maxsize=16)
def program(plan: Plan, structure: Any, types: Any, device: Any, x64: bool) -> Future[Any]:
    """It is traced now, and compiles in the background."""

    def block(patiences: Patiences, shared: Any, own: Any) -> Block:
        return over_rows(functools.partial(_solved, plan, patiences, shared), own)

    where = jax.device_put(0, device).sharding
    arguments = structure.unflatten(jax.ShapeDtypeStruct(*each, sharding=where) for each in types)
    with versions.x64(x64), programs.own_promotion():
        lowered = jax.jit(block).lower(*arguments)
    pool = ThreadPoolExecutor(1)
    compiling = pool.submit(lowered.compile, programs.compiler_options())
    pool.shutdown(wait=False)
    return compiling
