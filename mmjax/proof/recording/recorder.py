"""From a function to the graph of its residuals, checked against the function itself."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from mmjax.proof import guards, intervals
from mmjax.proof.graph import Graph, Node, Unfollowable
from mmjax.proof.intervals.tape import Tape
from mmjax.proof.recording.formulas import Complex
from mmjax.proof.recording.routines import as_symbols
from mmjax.proof.recording.symbols import Symbol, Symbols, formula_of

_AGREEMENT = {False: 2.0**-40, True: 2.0**-20}
"""How far, relatively, a point is blurred to cover the function's own rounding; or float32's."""


class Failed(Unfollowable):
    """The function raised an error of its own."""


@dataclasses.dataclass(frozen=True)
class Recording:
    outputs: list[Node]
    """A complex residual is two, its real part first."""
    dim: int

    def agrees(self, points: Float[np.ndarray, "n d"], values: Float[np.ndarray, "n m"]) -> bool:
        """Whether the real function's values are the graph's, but for rounding."""
        if values.shape != (len(points), len(self.outputs)):
            return False
        with np.errstate(all="ignore"):
            blur = _AGREEMENT[np.array_equal(values, values.astype(np.float32), equal_nan=True)]
            boxes = intervals.around(points.T, blur * np.abs(points.T))
            ends = Tape([*self.outputs, guards.defined(self.outputs)], self.dim)(boxes)
            allowed = 16 * (ends[0, :-1] + ends[1, :-1]) + blur * np.abs(values.T)
            off = (ends[1, :-1] + allowed < values.T) | (ends[0, :-1] + allowed < -values.T)
        return not (np.isfinite(values).all(1) & (off.any(0) | (ends[1, -1] == 0))).any()


def _outputs(function: Callable[[Symbols], Any], graph: Graph, point: list[Any]) -> list[Node]:
    try:
        with np.errstate(all="ignore"):
            returned = as_symbols(function(as_symbols(point)))
            parts = [formula_of(x, graph) for x in returned.flat]
    except Unfollowable:
        raise
    except Exception as error:
        line = str(error).strip().partition("\n")[0].partition(". ")[0].rstrip(".:")[:120]
        reason = f"on symbols in place of numbers it raised {type(error).__name__} ({line})"
        raise graph.refusal or Failed(reason) from error
    if graph.refusal:
        raise graph.refusal
    return [node for part in parts for node in (part if isinstance(part, Complex) else [part])]


def record(
    function: Callable[[Symbols], Any],
    bounds: Float[np.ndarray, "full 2"],
    most_nodes: float = math.inf,
    twice: bool = True,
) -> Recording:
    """Call `function` on an array with a symbol for each free axis, and a number for each other.

    A function that draws random numbers, or keeps a state, shows it when it is called `twice`.
    """
    graph, free = Graph(most_nodes), np.flatnonzero(bounds[:, 0] < bounds[:, 1]).tolist()
    point: list[Any] = bounds[:, 0].tolist()
    for number, axis in enumerate(free):
        point[axis] = Symbol(graph.variable(number))
    outputs = _outputs(function, graph, point)
    if twice and outputs != _outputs(function, graph, point):
        raise Unfollowable("it gave two different formulas in two calls, as a random one does")
    graph.most_nodes = math.inf
    return Recording(outputs, len(free))
