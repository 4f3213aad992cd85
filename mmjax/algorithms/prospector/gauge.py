"""The stage that checks the default tolerance against the ground around the first optimum.

In a generous box, a steep function's typical value dwarfs the hills between its optima, and a
millionth of it would merge them. The rise over a short step shows how much finer `tol` must be.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from mmjax.algorithms.prospector.state import Levels, State
from mmjax.core.algorithm import Population, Task
from mmjax.core.arrays import column, index_of_least

_PROBES = 6
_STEP = 2e-4  # along each axis of the unit cube
_RISE = 1e-6
"""The share of a plain bowl's spread that it rises over that step."""
_FINEST = 1e-4
"""The spread shrinks by at most this, so that the first optimum is still polished well enough."""


def due(state: State) -> Bool[Array, ""]:
    return (state.pool.size > 0) & ~state.gauged


def propose(state: State, task: Task) -> tuple[State, Float[Array, "probes d"], bool]:
    centre = column(state.pool.columns, index_of_least(state.pool.values))
    forward = jax.random.bernoulli(task.key, shape=(_PROBES, task.box.dim))
    return state, task.box.from_unit(centre + jnp.where(forward, _STEP, -_STEP)), True


def accept(state: State, batch: Population, task: Task, level: Levels) -> State:
    best, scale = state.pool.best, state.scale
    rise = jnp.abs(batch.values - best).max()  # infinite beside a failed region: nothing changes
    spread = jnp.maximum(rise / _RISE, _FINEST * scale.spread(best))
    scale = scale._replace(typical=jnp.minimum(scale.typical, best + spread))
    return state._replace(scale=scale, gauged=jnp.bool_(True))
