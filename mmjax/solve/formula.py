"""A user's function as the graph that a proof works on."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from mmjax.proof.recording import jaxprs
from mmjax.proof.recording.rebinding import Rebinder
from mmjax.proof.recording.recorder import Failed, Recording, record
from mmjax.proof.recording.symbols import Symbols
from mmjax.statement.agreement import from_jax
from mmjax.statement.calling import Caller
from mmjax.statement.compiled import traced_at
from mmjax.statement.functions import unrolled
from mmjax.statement.leaks import untouched


def recording(function: Caller, most_nodes: float, asked: bool, family: bool = False) -> Recording:
    """For a `family`, the numbers of the first argument are variables too, after those of x."""
    plain, full = function.plain, len(function.plain.axes.pairs)
    leaves, structure = jax.tree.flatten(plain.args[:family])
    sizes = np.cumsum([full, *(math.prod(np.shape(leaf)) for leaf in leaves)])
    pairs = np.pad(plain.axes.pairs, ((0, sizes[-1] - full), (0, 0)))
    pairs[full:, 1] = 1

    def varied(x: Symbols) -> list[Any]:
        ends = zip(sizes, sizes[1:], map(np.shape, leaves), strict=False)
        return [x[start:stop].reshape(shape) if shape else x[start] for start, stop, shape in ends]

    def by_symbols(fun: Callable[..., Any]) -> Recording:
        def at(x: Symbols) -> Any:
            point = plain.axes.given(x[None, :full] if plain.vectorized else x[:full])
            row = jax.tree.unflatten(structure, varied(x))
            return unrolled(fun(point, *row, *plain.args[family:]))

        with untouched(plain.fun, plain.args):
            return record(at, pairs, most_nodes)

    if function.compiled:
        traced = function.compiled.traced
    elif asked and from_jax(plain.returned(plain.axes.trial_points(1)[0])):
        traced = traced_at(plain, True)
    else:
        try:
            return by_symbols(Rebinder().called(plain.fun))
        except Failed:  # perhaps its arrays of constants went to a library that wants floats
            return by_symbols(plain.fun)

    def by_jaxpr(x: Symbols) -> Any:
        given = [x[:full], *varied(x), *traced.arguments[len(leaves) :]]
        return jaxprs.run(traced.code.jaxpr, traced.constants, given)[0]

    return record(by_jaxpr, pairs, most_nodes, twice=False)
