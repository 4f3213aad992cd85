"""A user's function and constraints as the graph that a proof works on, held to the real ones."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from mmjax.core.shapes import Float
from mmjax.proof.graph import Graph, Node, Unfollowable, total
from mmjax.proof.intervals import middle
from mmjax.proof.intervals.boxes import of_points
from mmjax.proof.intervals.derivatives import jacobian
from mmjax.proof.intervals.tape import Tape
from mmjax.proof.recording import jaxprs, vetting
from mmjax.proof.recording.arrays import Symbols, as_symbols
from mmjax.proof.recording.recorder import Recording, Unwelcome, record, record_trusted
from mmjax.proof.recording.symbols import Path, Symbol
from mmjax.statement.agreement import from_jax
from mmjax.statement.calling import Caller
from mmjax.statement.compiled import traced_at
from mmjax.statement.constraints import Constraints
from mmjax.statement.discrete import OneOf
from mmjax.statement.functions import Plain, Points, Spread, block
from mmjax.statement.losses import Loss
from mmjax.statement.readers import Fit, Value, vector_of

_TRIALS = 8  # points inside the box; as many lie on faces, and where the formula is undefined
_TABLE = 2**22  # nodes times points at once
DIFFERS = "the formula that was recorded gives other values than the function"


def _trace(function: Caller, plain: Plain, may_change: bool) -> Any:
    """Of a JAX function. None for any other, whose trace may mean something else than it does."""
    if function.jit is False:
        uses_jax = from_jax(plain.returned(plain.axes.trial_points(1)[0]))
    elif (uses_jax := function.uses_jax) and not function.compiled:
        raise Unfollowable("it computes with JAX, but could not be compiled")
    if not uses_jax:
        return None
    if plain.axes.levels:
        raise Unfollowable("it computes with JAX, which cannot trace discrete axes")
    compiled, watch = function.compiled, function.watch
    with watch:
        same = compiled and plain.read is function.plain.read
        traced = (
            compiled.traced if compiled and same else traced_at(plain, not compiled or compiled.x64)
        )
    for code in watch.codes:
        vetting.vet(code, traced=True)
        for where in () if may_change else vetting.changes(code):
            raise Unwelcome(f"it may change something{where}")
    if traced.code.jaxpr.effects and not may_change:
        raise Unwelcome("it changes something when it is called")
    return traced


def _as_read(outputs: list[Node], plain: Plain) -> list[Node]:
    """With the sign or the weights that the search gives them."""
    if isinstance(plain.read, Value):
        return [node * plain.read.sign for node in outputs]
    vector = vector_of(plain.read)
    assert vector is not None
    if len(outputs) != vector.length * (1 + vector.paired):
        raise Unfollowable(DIFFERS)
    parts = np.array(outputs, object).reshape(vector.length, -1).T
    return dataclasses.replace(vector, paired=False).weighed(parts, np).T.ravel().tolist()


def recording(function: Caller, graph: Graph, may_change: bool, family: bool = False) -> Recording:
    """Of a row, before any loss. For a `family`, the numbers of the first argument are variables
    too, after those of x."""
    read, full = function.plain.read, len(function.plain.axes.pairs)
    plain = dataclasses.replace(function.plain, read=vector_of(read) or read)
    leaves, structure = jax.tree.flatten(plain.args[:family])
    sizes = np.cumsum([full, *(math.prod(np.shape(leaf)) for leaf in leaves)])
    pairs = np.pad(plain.axes.pairs, ((0, sizes[-1] - full), (0, 0)))
    pairs[full:, 1] = 1
    spread = plain.fun if isinstance(plain.fun, Spread) else Spread(plain.fun, lambda x: (x,))

    def varied(x: Symbols) -> list[Any]:
        ends = zip(sizes, sizes[1:], map(np.shape, leaves), strict=False)
        return [x[start:stop].reshape(shape) if shape else x[start] for start, stop, shape in ends]

    def given(x: Symbols, rebind: Any) -> tuple[Any, ...]:
        levels = {
            axis: OneOf._of(rebind(own.choices)) if isinstance(own, OneOf) else own
            for axis, own in plain.axes.levels.items()
        }
        point = dataclasses.replace(plain.axes, levels=levels).given(
            x[None, :full] if plain.vectorized else x[:full]
        )
        return *spread.parts(point), *jax.tree.unflatten(structure, varied(x))

    def by_jaxpr(x: Symbols) -> Any:
        inputs = [x[:full], *varied(x), *traced.arguments[len(leaves) :]]
        return jaxprs.run(traced.code.jaxpr, traced.constants, inputs)[0]

    if traced := _trace(function, plain, may_change):
        return record_trusted(by_jaxpr, pairs, graph)
    recorded = record(spread.fun, pairs, graph, given, plain.args[family:], may_change)
    return Recording(_as_read(recorded.outputs, plain), recorded.dim)


def cost(residuals: list[Node], loss: Loss) -> Node:
    """The sum of squares, or of a robust loss."""
    if not loss.robust:
        return total([each**2 for each in residuals])
    path = Path(residuals[0].graph)
    terms = loss.of(as_symbols([Symbol(each, path) for each in residuals]))
    return total([term.formula for term in terms])


class Formula:
    """Recording vouches for the code that ran. Comparing with real calls is a second guard."""

    def __init__(self, function: Caller, graph: Graph, may_change: bool) -> None:
        self._function, self._axes, read = function, function.plain.axes, function.plain.read
        self._may_change, self._most_nodes = may_change, graph.most_nodes
        self._compared = recorded = recording(function, graph, may_change)
        self.outputs = recorded.outputs
        if isinstance(read, Fit):
            self._compared = Recording([cost(self.outputs, read.loss)], recorded.dim)

    def check(self, points: Points, rows: Float[np.ndarray, "n m"]) -> None:
        read = self._function.plain.read
        if isinstance(read, Fit) and not read.summed:
            rows = np.square(rows).sum(1, keepdims=True)
        if not self._compared.agrees(points[:, self._axes.free], rows):
            raise Unfollowable(DIFFERS)

    def rows(self, points: Points) -> Float[np.ndarray, "n m"]:
        """The function's own, once the graph has been held to them."""
        if not len(points):
            return np.zeros((0, self._function.size))
        self.check(points, rows := block(self._function, points))
        return rows

    def check_all_over(self) -> None:
        """Inside the box, on its faces, and in the holes of the formula's domain."""
        axes, function = self._axes, self._function
        inside, faces, holes = np.tile(axes.trial_points(_TRIALS), (3, 1, 1))
        turn = np.arange(_TRIALS)
        across = axes.free[turn // 2 % len(axes.free)]
        faces[turn, across], faces[-2:] = axes.pairs[across, turn % 2], axes.pairs.T
        found = self._compared.holes(axes.pairs[axes.free], _TRIALS)
        (holes := holes[: len(found)])[:, axes.free] = found
        points = axes.rounded(np.concatenate([inside, faces, holes]))
        rows = np.full((len(points), function.size), np.nan)
        for at in range(len(points)):
            with contextlib.suppress(Exception):  # it has no value there
                rows[at] = block(function, points[at : at + 1])
        self.check(points, rows)
        if function.uses_jax and not function.confirms(points[_TRIALS:][::-1]):
            raise Unfollowable(DIFFERS)

    def derivative(self, points: Points) -> Iterator[np.ndarray]:
        """The Jacobians; NaN at a kink."""
        free, count = self._axes.free, len(self.outputs)
        tape, matrices = Tape(jacobian(self.outputs, len(free)), len(free)), []
        for part in np.array_split(points, len(points) * tape.size // _TABLE + 1):
            ends = tape(of_points(part[:, free]))
            sharp = ends.sum(0) <= 1e-3 * np.maximum(abs(ends).max((0, 1)), 1e-9)
            matrices.append(np.zeros((len(part), count, len(self._axes.pairs))))
            matrices[-1][..., free] = np.where(sharp, middle(ends), np.nan).T.reshape(
                len(part), count, len(free)
            )
        return iter(np.concatenate(matrices))

    def limits(self, constraints: Constraints) -> list[Node]:
        """The equalities, and then what is at most 0 where the inequalities are met."""
        graph, free, raw = self.outputs[0].graph, self._axes.free.tolist(), []
        x = [
            graph.variable(free.index(axis)) if axis in free else graph.constant(low)
            for axis, low in enumerate(self._axes.pairs[:, 0].tolist())
        ]
        for source in constraints.sources:
            if isinstance(source, Caller):
                graph.most_nodes = self._most_nodes
                (own := Formula(source, graph, self._may_change)).check_all_over()
                raw += own.outputs
            else:
                raw += [
                    total([a * b for a, b in zip(x, row, strict=True)]) for row in source.tolist()
                ]
        return constraints.of(np.array(raw, object)).tolist() if raw else []
