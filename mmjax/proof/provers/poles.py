"""Equations with their denominators cleared.

At a pole, enclosures are unbounded and decide nothing. The numerators are continuous there, and
vanish at every root of the equations.
"""

import functools
import operator
from typing import NamedTuple

from mmjax.proof.graph import Node, in_order

Factors = dict[Node, float]
"""Bases, with exponents that are multiples of a half."""
_MOST_POWER = 64


class _Ratio(NamedTuple):
    above: Node
    below: Factors


def _times(node: Node, factors: Factors) -> Node:
    return functools.reduce(operator.mul, (b**p for b, p in factors.items() if p), node)


def _joined(a: Factors, b: Factors) -> Factors:
    return {base: a.get(base, 0) + b.get(base, 0) for base in a | b}


def _inverse(node: Node) -> _Ratio:
    """Of a product, with each factor that varies apart, so that sums can share them."""
    above, below, pending = node.graph.constant(1), Factors(), [node]
    for part in pending:
        base, exponent = part.as_power()
        if not part.varies:
            above /= part
        elif part.op in ("negative", "scale", "multiply") and len(pending) < _MOST_POWER:
            above = -above if part.op == "negative" else above
            pending += part.args
        elif exponent <= _MOST_POWER and 2 * exponent % 1 == 0:
            below = _joined(below, {base: exponent})
        else:
            below = _joined(below, {part: 1})
    return _Ratio(above, below)


def _ratio(node: Node, parts: list[_Ratio]) -> _Ratio:
    if node.op == "tan":
        return _Ratio(node.args[0].apply("sin"), {node.args[0].apply("cos"): 1})
    if node.op == "reciprocal":
        inverse = _inverse(parts[0].above)
        return _Ratio(_times(inverse.above, parts[0].below), inverse.below)
    if not any(part.below for part in parts):
        return _Ratio(node, {})
    a, b = parts[0], parts[-1]
    if node.op == "negative":
        return _Ratio(-a.above, a.below)
    if node.op in ("scale", "multiply"):
        return _Ratio(a.above * b.above, _joined(a.below, b.below))
    if node.op == "whole_power" and node.number * max(a.below.values()) <= _MOST_POWER:
        return _Ratio(a.above**node.number, {f: p * node.number for f, p in a.below.items()})
    if node.op == "add":
        common = {f: max(a.below.get(f, 0), b.below.get(f, 0)) for f in a.below | b.below}
        first, second = (
            _times(part.above, {f: p - part.below.get(f, 0) for f, p in common.items()})
            for part in parts
        )
        return _Ratio(first + second, common)
    return _Ratio(node, {})


def numerators(outputs: list[Node]) -> list[Node]:
    ratios: dict[Node, _Ratio] = {}
    for node in in_order(outputs):
        parts = [ratios[arg] for arg in node.args]
        ratios[node] = _ratio(node, parts) if node.varies else _Ratio(node, {})
    return [ratios[output].above for output in outputs]
