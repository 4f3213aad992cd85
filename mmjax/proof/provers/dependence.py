"""Equations that follow from the others, as a conservation law makes them.

With more equations than unknowns, no root can be shown to exist. So an equation is left out if it
is exactly a sum of multiples of the others, which their expansions as polynomials show.
"""

import collections
from fractions import Fraction

import numpy as np

from mmjax.proof import intervals
from mmjax.proof.graph import Node, in_order
from mmjax.proof.intervals import boxes as sets
from mmjax.proof.intervals.derivatives import jacobian
from mmjax.proof.intervals.tape import Tape
from mmjax.proof.provers.newton import Points

Polynomial = dict[tuple[int, ...], Fraction]
"""The coefficients of products of nodes, which go by their indices."""
_MOST_TERMS = 64  # of a product that is multiplied out
_ARITHMETIC = "negative", "add", "scale", "multiply", "whole_power"


def is_singular(equations: list[Node], points: Points) -> bool:
    """A guess: whether their Jacobian lacks full rank at one of the points."""
    count, dim = points.shape
    slopes = intervals.middle(Tape(jacobian(equations, dim), dim)(sets.of_points(points)))
    slopes = np.nan_to_num(slopes.T.reshape(count, -1, dim), posinf=0, neginf=0)
    for axis in 1, 2:
        slopes /= np.abs(slopes).max(axis, keepdims=True) + intervals.TINY
    return bool((np.linalg.matrix_rank(slopes, 1e-7) < dim).any())


def _sum(a: Polynomial, b: Polynomial, factor: Fraction | int) -> Polynomial:
    return {term: c for term in a | b if (c := a.get(term, Fraction()) + factor * b.get(term, 0))}


def _expanded(node: Node, parts: list[Polynomial]) -> Polynomial:
    if node.value is not None:
        return _sum({}, {(): Fraction(1)}, Fraction(node.value))
    if node.op in ("negative", "add"):
        return _sum(parts[0], parts[1], 1) if node.op == "add" else _sum({}, parts[0], -1)
    factors = parts * node.number if node.op == "whole_power" and node.number < 8 else parts
    multiplies = node.op in ("scale", "multiply") or factors is not parts
    if not multiplies or np.prod([float(len(part)) for part in factors]) > _MOST_TERMS:
        return {(node.index,): Fraction(1)}
    product: Polynomial = {(): Fraction(1)}
    for factor in factors:
        product, before = collections.defaultdict(Fraction), product
        for first, a in before.items():
            for second, b in factor.items():
                product[tuple(sorted(first + second))] += a * b
    return _sum({}, product, 1)


def independent(equations: list[Node]) -> list[Node]:
    """Those that are left have the same roots, and the same domain."""
    known: dict[Node, Polynomial] = {}
    for node in in_order(equations):
        known[node] = _expanded(node, [known[arg] for arg in node.args])
    kept, pivots = list[Node](), dict[tuple[int, ...], Polynomial]()
    for equation in equations:
        rest = known[equation]
        for term, row in pivots.items():
            rest = _sum(rest, row, -rest.get(term, 0) / row[term])
        if rest:
            pivots[next(iter(rest))] = rest
        if rest or not _partial([equation]) <= _partial(kept):
            kept.append(equation)
    return kept or equations


def _partial(nodes: list[Node]) -> set[Node]:
    """The factors of their terms that may be undefined."""
    seen, pending = set[Node](), list(nodes)
    while pending:
        if not (node := pending.pop()).total and node not in seen:
            seen.add(node)
            pending += node.args if node.op in _ARITHMETIC else ()
    return {node for node in seen if node.op not in _ARITHMETIC}
