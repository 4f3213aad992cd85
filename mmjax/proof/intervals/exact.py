"""A graph's values in rational arithmetic.

Intervals cannot tell a root on a face from one just outside, or a pole from a root beside it.
Such points mostly have simple coordinates, at which the formula can be worked out exactly.
"""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from mmjax.core.shapes import Float
from mmjax.proof.graph import Node, in_order

POLE = "pole"
Value = Fraction | str | None
"""None is a real number that is not known. POLE follows from a division by zero."""
_MOST_BITS = 8192
_SIMPLE = 2**12

_RATIONAL: dict[str, Callable[..., Any]] = {
    "negative": operator.neg, "add": operator.add, "scale": operator.mul, "multiply": operator.mul,
    "reciprocal": lambda a: 1 / a, "absolute": abs, "minimum": min, "floor": math.floor,
    "sign": lambda a: (a > 0) - (a < 0), "less": operator.lt, "less_equal": operator.le,
    "clear_of_zero": lambda a: 1 if a else None, "rint": round,
}  # fmt: skip
_THROUGH_ZERO = "expm1 log1p sin tan arcsin arctan sinh tanh arcsinh arctanh erf cbrt"
_SPECIAL = {
    **{(op, 0): 0 for op in _THROUGH_ZERO.split()},
    **{(op, 0): 1 for op in ("exp", "cos", "cosh", "erfc")},
    ("expit", 0): 0.5,
    **{(op, 1): 0 for op in ("log", "xlogx", "arccos", "arccosh")},
}


def _bits(value: Fraction) -> int:
    return value.numerator.bit_length() + value.denominator.bit_length()


def _power(base: Fraction, exponent: float) -> Fraction | None:
    if base in (0, 1):
        return base
    if exponent % 1 == 0.5 and base > 0:
        root = Fraction(math.isqrt(base.numerator), math.isqrt(base.denominator))
        return _power(root, 2 * exponent) if root * root == base else None
    return (
        base ** int(exponent) if exponent % 1 == 0 and exponent * _bits(base) < _MOST_BITS else None
    )


def _value(node: Node, args: list[Any]) -> Any:
    if node.op == "where":
        return args[1 if args[0] else 2] if isinstance(args[0], Fraction) else None
    if any(arg is POLE for arg in args):
        return None if node.op in ("less", "less_equal", "clear_of_zero") else POLE
    if node.op in ("multiply", "reciprocal") and 0 in args:
        return 0 if node.op == "multiply" else POLE
    if not args or None in args:
        return node.value
    if node.op.endswith("_power"):
        return _power(args[0], node.number)
    if node.op in _RATIONAL:
        return _RATIONAL[node.op](*args) if max(map(_bits, args)) < _MOST_BITS else None
    return _SPECIAL.get((node.op, args[0]))


def values(outputs: list[Node], point: dict[int, Fraction]) -> list[Value]:
    """With the coordinates that `point` lacks unknown. A number holds wherever it is defined."""
    known: dict[Node, Value] = {}
    for node in in_order(outputs):
        if node.op == "variable":
            known[node] = point.get(node.number)
        else:
            value = _value(node, [known[arg] for arg in node.args])
            known[node] = value if value is None or value is POLE else Fraction(value)
    return [known[output] for output in outputs]


def landmarks(outputs: list[Node], dim: int) -> list[set[Fraction]]:
    """For each axis, the zeros of the nodes that are linear in it alone, such as `x - 1 + mu`."""
    axes: dict[Node, set[int]] = {}
    linear: list[list[Node]] = [[] for _ in range(dim)]
    for node in in_order(outputs):
        varying = [arg for arg in node.args if arg.varies]
        straight = node.op in ("negative", "add", "scale") or (
            node.op == "multiply" and len(varying) == 1
        )
        if node.op == "variable":
            axes[node] = {node.number}
        elif straight and all(arg in axes for arg in varying):
            axes[node] = set().union(*(axes[arg] for arg in varying))
        if len(axes.get(node, ())) == 1:
            linear[min(axes[node])].append(node)
    zeros = []
    for axis, nodes in enumerate(linear):
        pairs = zip(*(values(nodes, {axis: Fraction(x)}) for x in (0, 1)), strict=True)
        zeros.append(
            {
                a / (a - b)
                for a, b in pairs
                if isinstance(a, Fraction) and isinstance(b, Fraction) and a != b
            }
        )
    return zeros


def simple_point(box: Float[np.ndarray, "2 d"], marks: list[set[Fraction]]) -> dict[int, Fraction]:
    """Coordinates within a small box that a root or a pole may well have, for some of its axes."""
    point = {}
    for axis, (low, high) in enumerate(zip((-box[0]).tolist(), box[1].tolist(), strict=True)):
        near = Fraction(low / 2 + high / 2).limit_denominator(_SIMPLE)
        if within := [x for x in [*sorted(marks[axis]), near] if low <= x <= high]:
            point[axis] = within[0]
    return point
