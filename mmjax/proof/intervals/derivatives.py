"""A graph's derivatives and slopes, as more nodes of the graph."""

from collections.abc import Callable

from mmjax.proof.graph import Node, in_order
from mmjax.proof.intervals.operations import OPERATIONS

Gradient = dict[int, Node]
"""By axis. One that is left out is 0."""
_LOW_POWER = 5
Partials = Callable[[Node], tuple[Node | float, ...]]


def _derivatives(node: Node) -> tuple[Node | float, ...]:
    rule = OPERATIONS[node.op].derivatives
    return rule(node, *node.args) if rule else ()


def _gradient(node: Node, known: dict[Node, Gradient], partials: Partials) -> Gradient:
    if node.op == "variable":
        return {node.number: node.graph.constant(1)}
    if not node.varies:
        return {}
    inner = [known[arg] for arg in node.args]
    if node.op == "negative":
        return {axis: -slope for axis, slope in inner[0].items()}
    if node.op in ("where", "minimum"):
        # At a kink the condition is "maybe", and the enclosure holds the slopes of both sides.
        first, (a, b) = node.args[0], inner[-2:]
        condition = first if node.op == "where" else first.apply("less", node.args[1])
        return {axis: condition.choose(a.get(axis, 0), b.get(axis, 0)) for axis in a | b}
    gradient: Gradient = {}
    for outer, each in zip(partials(node), inner, strict=False):
        for axis, slope in each.items():
            term = slope if outer == 1 else slope * outer
            gradient[axis] = gradient[axis] + term if axis in gradient else term
    return gradient


def jacobian(outputs: list[Node], dim: int, partials: Partials = _derivatives) -> list[Node]:
    """Row by row."""
    known: dict[Node, Gradient] = {}
    for node in in_order(outputs):
        known[node] = _gradient(node, known, partials)
    zero = outputs[0].graph.constant(0)
    return [known[output].get(axis, zero) for output in outputs for axis in range(dim)]


def expansion(outputs: list[Node], dim: int) -> tuple[list[Node], list[Node]]:
    """The outputs at a centre c, which is `dim` more variables; and S with f(x) - f(c) = S·(x - c).

    For products and low powers these slopes vary half as much over a box as the derivatives do
    (Krawczyk and Neumaier, "Interval slopes for rational functions and associated centered
    forms"). Elsewhere they are the derivatives, which is right once x ranges over a box with c.
    """
    graph, centred = outputs[0].graph, dict[Node, Node]()
    for node in in_order(outputs):
        number = node.number + dim if node.op == "variable" else node.number
        centred[node] = graph.node(node.op, *(centred[arg] for arg in node.args), number=number)

    def slopes(node: Node) -> tuple[Node | float, ...]:
        if node.op == "multiply":
            return centred[node.args[1]], node.args[0]
        if node.op == "reciprocal":
            return (-node * centred[node],)
        if node.op == "whole_power" and node.number <= _LOW_POWER:
            a, c = node.args[0], centred[node.args[0]]
            slope = a + c
            for power in range(2, node.number):
                slope = slope * a + c**power
            return (slope,)
        return _derivatives(node)

    return [centred[output] for output in outputs], jacobian(outputs, dim, slopes)
