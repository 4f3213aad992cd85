"""From a function to the graph of its outputs.

An `if` on a symbol goes one way in one call and the other way in another, until every path has been
taken. The graph chooses among the paths' outputs, so it is the function's formula at every point.
"""

import dataclasses
import dis
import functools
import math
from collections.abc import Callable, Iterator, ValuesView
from typing import Any

import numpy as np

from mmjax.core.shapes import Float
from mmjax.proof import guards, intervals
from mmjax.proof.graph import Graph, Node, Unfollowable
from mmjax.proof.intervals.boxes import Domain
from mmjax.proof.intervals.tape import Boxes, Tape
from mmjax.proof.recording import arrays, formulas, vetting
from mmjax.proof.recording.arrays import Symbols, as_symbols
from mmjax.proof.recording.formulas import Complex
from mmjax.proof.recording.rebinding import Rebinder
from mmjax.proof.recording.symbols import Path, Symbol, formula_of

Bounds = Float[np.ndarray, "full 2"]
Outputs = list[Node] | None
"""None where the function has no value: it raises, or gives a single NaN or infinity."""
_AGREEMENT = {False: 2.0**-40, True: 2.0**-20}
"""How far, relatively, a point is blurred to cover the function's own rounding; or float32's."""
_MOST_PATHS = 4096
_HOLE_ROUNDS = 6  # of three cuts each


class Unwelcome(Unfollowable):
    """The function could be followed, but is not unless the user asks."""


def _spread(boxes: Boxes, most: int) -> Boxes:
    return boxes[..., :: boxes.shape[-1] // (most + 1) + 1][..., :most]


@dataclasses.dataclass(frozen=True)
class Recording:
    outputs: list[Node]
    """A complex residual is two, its real part first."""
    dim: int

    @functools.cached_property
    def _tape(self) -> Tape:
        return Tape([*self.outputs, guards.defined(self.outputs)], self.dim)

    def holes(self, bounds: Float[np.ndarray, "d 2"], most: int) -> Float[np.ndarray, "n d"]:
        """Points of boxes, large and small, on which the formula is surely undefined."""
        if (defined := guards.defined(self.outputs)).value == 1:
            return bounds.T[:0]
        boxes, tape = intervals.between(bounds[:, :1], bounds[:, 1:]), Tape([defined], self.dim)
        domain, found = Domain(boxes, np.zeros((self.dim, 1), bool)), []
        for _ in range(_HOLE_ROUNDS):
            boxes = domain.cut(boxes, domain.shares(boxes), 8 * boxes.shape[-1])
            ends = tape(boxes)[:, 0]
            found.append(_spread(boxes[..., ends[1] == 0], most // 2))
            if not (boxes := _spread(boxes[..., ends.sum(0) != 0], 32)).size:
                break
        return intervals.middle(_spread(np.concatenate(found, -1), most)).T

    def agrees(self, points: Float[np.ndarray, "n d"], values: Float[np.ndarray, "n m"]) -> bool:
        """Whether the real function's values are the graph's, but for rounding."""
        if values.shape != (len(points), len(self.outputs)):
            return False
        with np.errstate(all="ignore"):
            blur = _AGREEMENT[np.array_equal(values, values.astype(np.float32), equal_nan=True)]
            boxes = intervals.around(points.T, blur * np.abs(points.T))
            ends = self._tape(boxes)
            allowed = 16 * (ends[0, :-1] + ends[1, :-1]) + blur * np.abs(values.T)
            off = (ends[1, :-1] + allowed < values.T) | (ends[0, :-1] + allowed < -values.T)
        return not (np.isfinite(values).all(1) & (off.any(0) | (ends[1, -1] == 0))).any()


def _outputs(function: Callable[[Symbols], Any], bounds: Bounds, path: Path) -> Outputs:
    point: list[Any] = bounds[:, 0].tolist()
    for number, axis in enumerate(np.flatnonzero(bounds[:, 0] < bounds[:, 1]).tolist()):
        point[axis] = Symbol(path.graph.variable(number), path)
    try:
        with np.errstate(all="ignore"):
            parts = [formula_of(x, path) for x in as_symbols(function(as_symbols(point))).flat]
    except Unfollowable:
        raise
    except Exception as error:
        _allow_a_raise(error, path)
        parts = [path.graph.node("undefined")]
    path.over = True
    if path.graph.refusal:
        raise path.graph.refusal
    for frame, _, line in path.texts:
        where = vetting.place(frame.f_code, line)
        raise Unfollowable(vetting.reason("text that is made of x", "", where))
    _check_integers(path, bounds[bounds[:, 0] < bounds[:, 1]])
    nodes = [node for part in parts for node in (part if isinstance(part, Complex) else [part])]
    sizes = [node.args[0] if node.op == "negative" else node for node in nodes]
    return None if any(node.op in ("undefined", "infinity") for node in sizes) else nodes


def _allow_a_raise(error: Exception, path: Path) -> None:
    """The user's own `raise` or `assert` does the same on numbers. Any other error may not."""
    trace: Any = error.__traceback__
    frame, where = trace.tb_frame, ""
    while trace.tb_next:
        trace = trace.tb_next
        if vetting.is_vetted(frame := trace.tb_frame):
            where = vetting.place(frame.f_code, trace.tb_lineno)
    raised = frame.f_code.co_code[trace.tb_lasti] == dis.opmap["RAISE_VARARGS"]
    if raised and vetting.is_vetted(frame) and path.chosen:
        return path.shown(frame, trace.tb_lasti)
    words = str(error).strip().partition("\n")[0].partition(". ")[0].rstrip(".:")[:120]
    reason = f"on symbols in place of numbers it raised {type(error).__name__}{where} ({words})"
    raise path.graph.refusal or Unfollowable(reason) from error


def _check_integers(path: Path, bounds: Bounds) -> None:
    if path.integers:
        nodes, types = zip(*dict.fromkeys(path.integers), strict=True)
        with np.errstate(all="ignore"):
            ends = Tape(list(nodes), len(bounds))(intervals.between(bounds[:, :1], bounds[:, 1:]))
        limits = np.array([(0.5 - np.iinfo(kind).min, np.iinfo(kind).max) for kind in types], float)
        if not (ends[..., 0] < limits.T).all():
            raise Unfollowable("one of NumPy's integers may wrap round: write 1.0 for 1")


def _merged(truth: Node, a: Outputs, b: Outputs) -> Outputs:
    if a is None and b is None:
        return None
    none = [truth.graph.node("undefined")] * len(a or b or ())
    if len(a or none) != len(b or none):
        raise Unfollowable("the length or the type of its result depends on x")
    return [formulas.where(truth, *pair) for pair in zip(a or none, b or none, strict=True)]


def _on_all_paths(along: Callable[[Path], Outputs], graph: Graph) -> list[Node]:
    count = 0

    def from_here(chosen: dict[Node, bool]) -> Outputs:
        nonlocal count
        if (count := count + 1) > _MOST_PATHS:
            graph.refuse(f"its `if`s make more than {_MOST_PATHS:,} paths: write np.where")
        outputs = along(path := Path(graph, dict(chosen)))
        while len(path.chosen) > len(chosen):
            truth, _ = path.chosen.popitem()
            outputs = _merged(truth, outputs, from_here(path.chosen | {truth: False}))
        return outputs

    return from_here({}) or graph.refuse("it has no value at any point")


def _finished(outputs: list[Node], bounds: Bounds) -> Recording:
    outputs[0].graph.most_nodes = math.inf
    return Recording(outputs, int((bounds[:, 0] < bounds[:, 1]).sum()))


def record_trusted(function: Callable[[Symbols], Any], bounds: Bounds, graph: Graph) -> Recording:
    """For code of our own, which needs no stand-ins."""
    return _finished(_on_all_paths(lambda path: _outputs(function, bounds, path), graph), bounds)


def record(
    function: Callable[..., Any],
    bounds: Bounds,
    graph: Graph | None = None,
    given: Callable[[Symbols, Rebinder], tuple[Any, ...]] = lambda x, _: (x,),
    args: tuple[Any, ...] = (),
    may_change: bool = True,
) -> Recording:
    """`function(*given(x, rebind), *args)`, where x has a symbol for each free axis and a number
    for each other. The function gets a fresh copy of its surroundings after each change that it
    makes."""
    graph, rebind, changed, fresh = Graph() if graph is None else graph, Rebinder(), False, True

    def at(x: Symbols) -> Any:
        returned = rebind(function)(*given(x, rebind), *map(rebind, args))
        return list(returned) if isinstance(returned, Iterator | ValuesView) else returned

    def along(path: Path) -> Outputs:
        nonlocal rebind, changed
        rebind.path = path
        outputs = _outputs(at, bounds, path)
        if path.plain:
            vetting.forbid(rebind.codes, arrays.UNFIT_FOR_PLAIN, "turn lists of x into arrays")
        if rebind.changed():
            if not may_change:
                raise Unwelcome("it changes something when it is called")
            rebind, changed = Rebinder() if fresh else rebind, True
        return outputs

    outputs, fresh = _on_all_paths(along, graph), False
    # A log or a counter is harmless. What is read again shows when the changes are left to pile up.
    if changed and any(_on_all_paths(along, graph) != outputs for _ in range(2)):
        raise Unfollowable("its formula changes from one call to the next")
    return _finished(outputs, bounds)
