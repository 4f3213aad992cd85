"""Truth values, as nodes, that say where a formula is defined and where it is continuous."""

import functools
from collections.abc import Callable, Iterable

from mmjax.proof.graph import Node, in_order

_STARTS = {"real_power": 0, "log": 0, "log1p": -1, "arccosh": 1}
_WITHIN_ONE = {"arcsin", "arccos", "arctanh"}
_STEPS = {"sign", "floor", "rint"}
_TRUTHS = {"less", "less_equal", "clear_of_zero"}


def every(first: Node, others: Iterable[Node]) -> Node:
    for other in others:
        if other.value != 1:
            first = other if first.value == 1 else first.minimum(other)
    return first


def _inside(node: Node, below: str) -> Node:
    """Whether the argument is in the operation's domain, whose edges count if `below` lets them.

    A pole is only "maybe" outside: NumPy goes on with infinity, which may or may not end in NaN.
    """
    constant = node.graph.constant
    if node.op in _STARTS:
        if below == "less_equal" and _STARTS[node.op] <= 0 and node.args[0].never_negative:
            return constant(1)
        return constant(_STARTS[node.op]).apply(below, node.args[0])
    if node.op in _WITHIN_ONE:
        return node.args[0].apply("absolute").apply(below, 1)
    if node.op == "reciprocal" and not node.total:
        return node.args[0].apply("clear_of_zero")
    if node.op == "tan":
        return node.args[0].apply("cos").apply("clear_of_zero")
    return node.apply("steady") if node.op == "infinity" else constant(node.op != "undefined")


def _spread(nodes: list[Node], known: dict[Node, Node], own: Callable[[Node], Node]) -> Node:
    """A node's guard is its `own` and its arguments'. The branch that is not taken has no say."""
    for node in in_order(nodes, known):
        guards = [known[arg] for arg in node.args]
        if node.op == "where":
            guards = [guards[0], node.args[0].choose(*guards[1:])]
        known[node] = every(own(node), () if node.op in _TRUTHS else guards)
    return every(known[nodes[0]], (known[node] for node in nodes[1:]))


def defined(nodes: list[Node]) -> Node:
    """False where NumPy would give NaN for one of the nodes."""
    graph = nodes[0].graph
    if all(node.total for node in nodes):
        return graph.constant(1)
    return _spread(nodes, graph.domains, lambda node: _inside(node, "less_equal"))


def _jumpless(node: Node) -> Node:
    return _unbroken(node) if node.op in {*_STEPS, *_TRUTHS, "arctan2"} else node.graph.constant(1)


def jumpless(node: Node) -> Node:
    """If this is surely true on a box, no step or choice in the node changes on it."""
    return _spread([node], {}, _jumpless)


def _unbroken(node: Node) -> Node:
    if node.op in _STEPS or node.op in _TRUTHS or node.op == "anything":
        return node.apply("steady")
    if node.op == "arctan2":
        y, x = node.args
        return y.apply("clear_of_zero").maximum((-x).apply("less", 0))
    closed = node.op == "real_power" and node.number >= 1
    return _inside(node, "less_equal" if closed else "less")


def _unbroken_along(axis: int, node: Node) -> Node:
    if not node.axes >> axis & 1:
        return node.graph.constant(1)
    closed = node.op in ("real_power", "arcsin", "arccos", "arccosh")
    return _inside(node, "less_equal") if closed else _unbroken(node)


def continuous_along(node: Node, axis: int) -> Node:
    """If this is surely true on a box, the node is continuous on each line along the axis, or
    undefined on all of it. Its derivative may be infinite, but its sign tells which way it goes."""
    return _spread([node], {}, functools.partial(_unbroken_along, axis))


def continuous(nodes: list[Node]) -> Node:
    """If this is surely true on a box, the nodes are defined and continuous on all of it.

    They then obey the mean value theorem with any finite enclosure of their derivatives.
    """
    return _spread(nodes, {}, _unbroken)
