"""Any algorithm as pure functions, for the caller's own `jit`, `vmap`, `scan` and `grad`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mmjax.core.algorithm import Algorithm
from mmjax.core.box import Box, make_box
from mmjax.core.shapes import Array, Bool, Float, Int, PRNGKeyArray
from mmjax.drivers import stepping
from mmjax.drivers.driver import Monitor, begin, check_algorithm, check_budget, play
from mmjax.drivers.implicit import with_derivatives
from mmjax.drivers.objective import as_args, batched, real_values
from mmjax.drivers.output import Output
from mmjax.drivers.sealing import in_callers_mesh, sealed


def check_key(key: Any) -> None:
    if isinstance(key, int):
        raise TypeError(f"key must be a JAX key such as jax.random.key({key}), not an int")


def if_in_order(out: Output, box: Box) -> Output:
    """Traced bounds cannot be refused, so a box with a reversed axis gets no valid row."""
    valid = out.valid & (box.low <= box.high).all()
    return out._replace(values=jnp.where(valid, out.values, jnp.inf), valid=valid)


@in_callers_mesh
def run(
    algorithm: Algorithm,
    fun: Callable[..., Any],
    bounds: Any,
    key: PRNGKeyArray,
    *,
    max_evals: int | Int[Array, ""],
    args: tuple[Any, ...] = (),
    periodic: Sequence[int] | None = None,
    vectorized: bool = False,
    monitor: Monitor | None = None,
) -> Output:
    """Minimise the JAX function `fun(x, *args)` in a box, as one pure computation.

    It follows the caller's precision. Wrap it in `jit`, or it compiles on every call; `vmap` it
    over `key`, `args` and the algorithm's rates. The output is the algorithm's own, padded: a
    population for the papers' methods, the distinct optima for Prospector. Its points and values
    have the derivatives of optima with respect to `args`.
    """
    check_key(key)
    box, budget = make_box(bounds, periodic), check_budget(max_evals)

    def objective(points: Array, *args: Any) -> Array:
        return batched(fun, args, vectorized)(points)

    def search(function: Any, algorithm: Algorithm, box: Box, key: Array, budget: Array) -> Output:
        return play(begin(algorithm, box, key, budget), jax.jit(function), monitor)

    given, args = (check_algorithm(algorithm), box, key, budget), as_args(args)
    out = if_in_order(sealed(search, objective, jnp.zeros((1, len(box.anchor))), args, *given), box)
    return with_derivatives(out, lambda x: objective(x[None], *args), box, equalities=0)


class Stepper(NamedTuple):
    init: Callable[[PRNGKeyArray], Any]
    """The first state."""
    ask: Callable[[Any], tuple[Float[Array, "n full"], Bool[Array, " n"]]]
    """A batch of one fixed length, and which of its rows are to be evaluated."""
    tell: Callable[[Any, Float[Array, " n"]], Any]
    """The next state, given a value for each row. Those of the other rows are ignored."""
    done: Callable[[Any], Bool[Array, ""]]
    """From then on no row is live, and `tell` changes nothing."""
    output: Callable[[Any], Output]


def stepper(
    algorithm: Algorithm,
    bounds: Any,
    *,
    max_evals: int | Int[Array, ""],
    periodic: Sequence[int] | None = None,
) -> Stepper:
    """`run`, turned inside out: pure functions of a state, for a loop of your own.

    Example:
        steps = mmjax.stepper(mmjax.LMSEDA(), [(-2, 2)], max_evals=2000)
        state = steps.init(jax.random.key(0))
        while not steps.done(state):
            points, live = steps.ask(state)
            state = steps.tell(state, (points[:, 0] ** 2 - 1) ** 2)
        steps.output(state)
    """
    box, budget = make_box(bounds, periodic), check_budget(max_evals)
    count = len(stepping.stages(check_algorithm(algorithm)))

    def init(key: PRNGKeyArray) -> stepping.Step:
        check_key(key)
        return _first(algorithm, box, key, budget)

    def tell(state: stepping.Step, values: Float[Array, " n"]) -> stepping.Step:
        return _advance(state, real_values(values, len(state.mask), jnp, "tell()"), True)

    return Stepper(
        init,
        lambda state: (state.run.box.embed(state.points), state.mask),
        tell,
        lambda state: state.stage >= count,
        jax.jit(lambda state: if_in_order(state.run.output(), state.run.box)),
    )


_advance = jax.jit(stepping.advance)


def _first(algorithm: Algorithm, box: Box, key: Array, budget: Any) -> stepping.Step:
    run, zero = jax.jit(begin)(algorithm, box, key, budget), jnp.int32(0)
    rows = max(stepping.batch_rows(run))
    none = stepping.Step(run, zero, zero, jnp.tile(run.box.low, (rows, 1)), jnp.zeros(rows, bool))
    return _advance(none, jnp.zeros(rows), False)
