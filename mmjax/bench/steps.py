"""What a program's loops cost on real data: steps one after another, operations and bytes."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal, jaxpr_as_fun

from mmjax.core.algorithm import Algorithm
from mmjax.core.box import make_box
from mmjax.drivers import driver
from mmjax.drivers.fingerprint import equations

Price = Callable[[Any], Any]
"""Of one step of a loop with this body, apart from the loops inside it."""
_BODIES = {"while": "body_jaxpr", "scan": "jaxpr"}


def _loop_bodies(jaxpr: Any) -> list[Any]:
    """Those of the outermost loops."""
    found = ((e, _BODIES.get(e.primitive.name)) for e in equations(jaxpr, tuple(_BODIES)))
    return [equation.params[body] for equation, body in found if body]


def _evaluate(closed: Any, inputs: Sequence[Any], bill: Any, price: Price) -> tuple[Any, Any]:
    given = [*closed.jaxpr.constvars, *closed.jaxpr.invars]
    held = dict(zip(given, [*closed.consts, *inputs], strict=True))

    def read(variables: Any) -> list[Any]:
        return [v.val if isinstance(v, Literal) else held[v] for v in variables]

    for equation in closed.jaxpr.eqns:
        name, settings, inputs = equation.primitive.name, equation.params, read(equation.invars)
        inside = _loop_bodies(closed.jaxpr.replace(eqns=[equation]))
        if name == "while":
            outputs, bill = _loop(settings, inputs, bill, price)
        elif name == "jit" and inside:
            outputs, bill = _evaluate(settings["jaxpr"], inputs, bill, price)
        else:
            if name == "scan":
                inside = _loop_bodies(settings["jaxpr"].jaxpr)
                bill += settings["length"] * price(settings["jaxpr"])
            if inside:
                raise NotImplementedError(f"cannot count the loops inside {name}")
            used = list(dict.fromkeys(v for v in equation.invars if not isinstance(v, Literal)))
            alone = closed.jaxpr.replace(
                constvars=[], invars=used, outvars=equation.outvars, eqns=[equation]
            )
            outputs = jax.core.eval_jaxpr(alone, [], *read(used))
        held.update(zip(equation.outvars, outputs, strict=True))
    return read(closed.jaxpr.outvars), bill


def _loop(settings: Any, inputs: Sequence[Any], bill: Any, price: Price) -> Any:
    test, body = settings["cond_jaxpr"], settings["body_jaxpr"]
    tested, inputs = inputs[: settings["cond_nconsts"]], inputs[settings["cond_nconsts"] :]
    fixed, start = inputs[: settings["body_nconsts"]], inputs[settings["body_nconsts"] :]
    return lax.while_loop(
        lambda carry: _evaluate(test, [*tested, *carry[0]], carry[1], price)[0][0],
        lambda carry: _evaluate(body, [*fixed, *carry[0]], carry[1] + price(body), price),
        (list(start), bill),
    )


def with_steps(function: Callable[..., Any], *arguments: Any, price: Price | None = None) -> Any:
    """`function(*arguments)`, and how often the body of any loop in it ran, or at what `price`."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    nothing = jnp.zeros(3) if price else jnp.int32(0)
    outputs, bill = _evaluate(closed, jax.tree.leaves(arguments), nothing, price or (lambda _: 1))
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs), bill


def work_price() -> Price:
    """A step, with its operations and its bytes read and written, as XLA estimates them."""

    @functools.cache
    def whole(body: Any) -> np.ndarray:
        """XLA counts the body of each inner loop once, however often it runs."""
        shapes = [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in body.in_avals]
        cost: Any = jax.jit(jaxpr_as_fun(body)).lower(*shapes).compile().cost_analysis()
        operations = cost.get("flops", 0) + cost.get("transcendentals", 0)
        return np.array([operations, cost.get("bytes accessed", 0)], float)

    return lambda body: np.append(1, whole(body) - sum(map(whole, _loop_bodies(body.jaxpr))))


def steps_by_generation(
    algorithm: Algorithm,
    fun: Callable[..., Any],
    bounds: Any,
    max_evals: int,
    price: Price | None = None,
) -> list[Any]:
    """The steps of each generation of a whole run, its own turn of the outer loop among them."""
    function = jax.vmap(fun)

    def play(run: driver.Run) -> driver.Run:
        return driver.play_generations(run, function, run.nfev + 1)[0]

    generation = jax.jit(lambda run: with_steps(play, run, price=price))
    run = driver.begin(algorithm, make_box(bounds), jax.random.key(0), max_evals)
    run, bills = jax.jit(driver.play_opening, static_argnums=1)(run, function), []
    while int(run.nfev) < max_evals:
        run, bill = generation(run)
        bills.append(bill.tolist())
    return bills
