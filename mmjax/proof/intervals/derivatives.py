"""A graph's derivatives and slopes, as more nodes of the graph."""

from collections.abc import Callable

from mmjax.proof.graph import Node, in_order
from mmjax.proof.intervals.operations import OPERATIONS

Gradient = dict[int, Node]
"""By axis. One that is left out is 0."""
_LOW_POWER = 5
_KINKS = "absolute", "minimum"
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
        condition, (a, b) = node.args[0] if node.op == "where" else side_of(node), inner[-2:]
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


def kinks_of(output: Node) -> list[Node]:
    return [node for node in in_order([output]) if node.op in _KINKS and node.varies]


def side_of(kink: Node) -> Node:
    """The kink's derivative in its argument: in a - b, for the minimum of a and b."""
    first = kink.args[0]
    return first.apply("sign") if kink.op == "absolute" else first.apply("less", kink.args[1])


def in_use(output: Node, kinks: list[Node]) -> list[Node]:
    """For each kink, a truth value: whether it is in no branch that is left aside."""
    used, above = {output: output.graph.constant(1)}, set(kinks)
    nodes = in_order([output]) if kinks else []
    for node in nodes:
        above.update([node] * any(arg in above for arg in node.args))
    for node in reversed(nodes):
        for at, arg in enumerate(node.args):
            if arg not in above:
                continue
            here = used[node]
            if node.op == "minimum":
                here = arg.apply("less_equal", node.args[1 - at]).choose(here, 0)
            elif node.op == "where" and at:
                here = node.args[0].choose(*(here, 0)[:: 1 if at == 1 else -1])
            used[arg] = used[arg].choose(1, here) if arg in used else here
    return [used[kink] for kink in kinks]


def apart_from_kinks(output: Node, kinks: list[Node], dim: int) -> tuple[list[Node], ...]:
    """The gradient as g + Σ weight·side·normal, over the kinks that a box holds. Gives g, the
    normals and the weights.

    Each kink has one more variable: its side if it is not in the box, and 0 if it is.
    """
    graph, places = output.graph, {kink: dim + at for at, kink in enumerate(kinks)}
    known, normals, zero = dict[Node, Gradient](), list[Node](), graph.constant(0)
    for node in in_order([output]):
        known[node] = gradient = _gradient(node, known, _derivatives)
        if node.op == "real_power" and node.args[0] in places and node.args[0].op == "absolute":
            # At a cusp, its infinite slope must not meet a zero that has been rounded.
            aside = graph.variable(places[node.args[0]]).apply("absolute")
            gradient.update({key: aside.choose(g, 0) for key, g in gradient.items() if key < dim})
        if node in places:
            a, b = known[node.args[0]], known[node.args[1]] if node.op == "minimum" else {}
            side, gradient[places[node]] = graph.variable(places[node]), graph.constant(1)
            for axis in range(dim):
                first, second = a.get(axis, zero), b.get(axis, zero)
                normals.append(first - second)
                gradient[axis] = (
                    side.choose(first, second) if node.op == "minimum" else side * first
                )
    total = [known[output].get(key, zero) for key in range(dim + len(kinks))]
    return total[:dim], normals, total[dim:]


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
