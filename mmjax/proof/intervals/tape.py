"""A graph, laid out to be enclosed on many boxes at once.

NumPy's cost is mostly per call, so the nodes of one operation and depth make one step. A table
holds a row for each end of each node, and a column for each box. A negation swaps two rows.
"""

import collections
import dataclasses
import functools
import itertools

import numpy as np

from mmjax.core.shapes import Float, Int
from mmjax.proof.graph import Node, in_order
from mmjax.proof.intervals import HUGE, Interval, Mask, is_empty
from mmjax.proof.intervals.operations import OPERATIONS, Operation

Boxes = Float[np.ndarray, "2 d n"]
Table = Float[np.ndarray, "rows n"]
Rows = Int[np.ndarray, "2 k"]
_LEAVES = {"undefined": (0.0, 0.0), "anything": (np.inf, np.inf), "infinity": (-HUGE, np.inf)}


@dataclasses.dataclass
class _Step:
    operation: Operation
    exponent: tuple[float, ...]
    args: list[Rows]
    rows: slice
    binding: bool
    """Whether the nodes must be defined at a root, so that they may narrow their arguments."""

    @functools.cached_property
    def turns(self) -> list[list[tuple[slice | list[int], Rows]]]:
        """For each argument, its nodes in sets that hold none twice."""
        turns: list[list[tuple[slice | list[int], Rows]]] = []
        for rows in self.args:
            seen: dict[int, int] = {}
            sets = collections.defaultdict(list)
            for place, row in enumerate(rows.min(0).tolist()):
                seen[row] = seen.get(row, 0) + 1
                sets[seen[row]].append(place)
            whole = len(sets) == 1
            turns.append([(slice(None) if whole else s, rows[:, s]) for s in sets.values()])
        return turns


def _binding(nodes: list[Node], outputs: list[Node]) -> set[Node]:
    """A branch may be undefined where it is not taken, and so may the sides of a comparison."""
    binding = set(outputs)
    for node in reversed(nodes):
        if node.op in ("less", "less_equal") and not node.total:
            binding.discard(node)
        if node in binding and node.args and (node.op == "negative" or OPERATIONS[node.op].project):
            binding.update(node.args[:1] if node.op == "where" else node.args)
    return binding


class Tape:
    def __init__(self, outputs: list[Node], dim: int, narrows: bool = False) -> None:
        nodes = in_order(outputs)
        binding = _binding(nodes, outputs) if narrows else set()
        depths: dict[Node, int] = {}
        groups, constants = collections.defaultdict(list), []
        for node in nodes:
            if not node.args:
                depths[node] = 0
                constants += [node] * (node.op != "variable")
            elif node.op == "negative":
                depths[node] = depths[node.args[0]]
            else:
                depths[node] = 1 + max([depths[arg] for arg in node.args])
                groups[depths[node], node.op, node.number or 0, node in binding].append(node)
        self._dim, self._height = dim, 0
        self._places: dict[Node, tuple[int, int]] = {}
        self._place([outputs[0].graph.variable(axis) for axis in range(dim)])
        self._constant_rows = self._place(constants)
        pairs = [_LEAVES.get(node.op) or (-node.number, node.number) for node in constants]
        self._constants = np.array(pairs).T.reshape(-1, 1)
        self._steps = []
        for (_, op, exponent, binds), members in sorted(groups.items()):
            args = [self._rows(column) for column in zip(*(m.args for m in members), strict=True)]
            step = _Step(
                OPERATIONS[op], (exponent,) * bool(exponent), args, self._place(members), binds
            )
            self._steps.append(step)
        self._outputs = self._rows(outputs)
        self.size, self.steps = self._height // 2 + len(outputs), len(self._steps)

    def _place(self, nodes: list[Node]) -> slice:
        start, self._height = self._height, self._height + 2 * len(nodes)
        for row, node in enumerate(nodes, start):
            self._places[node] = row, row + len(nodes)
        return slice(start, self._height)

    def _rows(self, nodes: tuple[Node, ...] | list[Node]) -> Rows:
        places = self._places
        return np.array(
            [places[n.args[0]][::-1] if n.op == "negative" else places[n] for n in nodes]
        ).T.copy()

    def _table(self, boxes: Boxes) -> Table:
        count = boxes.shape[-1]
        table = np.empty((self._height, count))
        table[: 2 * self._dim] = boxes.reshape(2 * self._dim, count)
        table[self._constant_rows] = self._constants
        for step in self._steps:
            args = [table.take(rows, 0) for rows in step.args]
            block = step.operation.enclose(*args, *step.exponent)
            table[step.rows] = block.reshape(2 * block.shape[1], count)
        return table

    def __call__(self, boxes: Boxes) -> Float[np.ndarray, "2 outputs n"]:
        return self._table(boxes).take(self._outputs, 0)

    def narrowed(self, boxes: Boxes, targets: Interval) -> Boxes:
        """What is left of the boxes, without points at which an output surely misses its target.

        The targets are pushed back through the graph: HC4, from Benhamou, Goualard, Granvilliers
        and Puget, "Revising hull and box consistency".
        """
        table = self._table(boxes)
        reached = np.fmin(table.take(self._outputs, 0), targets)
        table[self._outputs] = reached
        table = table.compress(~is_empty(reached).any(0), 1)
        count = table.shape[1]
        if not count:
            return boxes[..., :0]
        empty: Mask = np.zeros(count, bool)
        for step in reversed(self._steps):
            if not step.binding:
                continue
            result = table[step.rows].reshape(2, -1, count)
            empty |= is_empty(result).any(0)
            if step.operation.project:
                args = [table.take(rows, 0) for rows in step.args]
                narrower = step.operation.project(result, *args, *step.exponent)
                for limits, turns in zip(narrower, step.turns, strict=False):
                    for places, rows in turns:
                        table[rows] = np.fmin(table.take(rows, 0), limits[:, places])
        boxes = table[: 2 * self._dim].reshape(2, self._dim, count)
        return boxes.compress(~(empty | is_empty(boxes).any(0)), -1)


class Groups:
    """A tape whose enclosures come in groups, which may be empty."""

    def __init__(self, dim: int, *groups: list[Node]) -> None:
        outputs = [node for group in groups for node in group]
        self._tape, self._ends = outputs and Tape(outputs, dim), np.cumsum([0, *map(len, groups)])
        self.size, self.steps = (self._tape.size, self._tape.steps) if self._tape else (0, 0)

    def __call__(self, boxes: Boxes) -> list[Float[np.ndarray, "2 k n"]]:
        ends = self._tape(boxes) if self._tape else boxes
        return [ends[:, start:stop] for start, stop in itertools.pairwise(self._ends)]
