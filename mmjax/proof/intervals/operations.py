"""The graph's operations: each one's enclosure, projection and derivative."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mmjax.proof import intervals
from mmjax.proof.graph import Node
from mmjax.proof.intervals import Interval, odd, projections, rising
from mmjax.proof.intervals.projections import Projection, inverse


class Operation(NamedTuple):
    enclose: Callable[..., Interval]
    project: Projection | None = None
    derivatives: Callable[..., tuple[Node | float, ...]] | None = None
    """From the node and its arguments, the partial derivatives. None for a step or a choice."""


def _erf(x: Any) -> Any:
    from scipy import special  # slow to import

    return special.erf(x)


def _erfc(a: Interval) -> Interval:
    """In the tail its error grows with the slope, so the argument is widened too."""
    from scipy import special

    mirrored = intervals.rounded(a[::-1].copy(), intervals.LIBRARY)
    return np.minimum(rising(lambda x: special.erfc(-x), least=0)(mirrored), 2)


def _expit(a: Interval) -> Interval:
    enclose = rising(lambda x: 1 / (1 + np.exp(-x)), least=0, error=2 * intervals.LIBRARY)
    return np.minimum(enclose(a), 1)


def _logit(z: Interval) -> Interval:
    return intervals.add(_log(z), _log1p(z[::-1])[::-1])


def _xlogx(a: Interval, logarithm: Interval) -> Interval:
    """The product has no lower bound beside 0, but x log x is at least -2/e √x."""
    product = intervals.multiply(a, logarithm)
    product[0] = np.minimum(product[0], 0.74 * np.sqrt(np.maximum(a[1], 0)) + intervals.TINY)
    return product


def _erf_derivative(y: Node, a: Node) -> tuple[Node]:
    quarter_pi = a.graph.constant(1).apply("arctan")
    return ((-(a**2)).apply("exp") / quarter_pi**0.5,)


def _real_power_derivative(y: Node, a: Node) -> tuple[Node]:
    lower = y.number - 1  # which is exact only for some exponents
    return (y.number * (a**lower if math.fsum([lower, 1, -y.number]) == 0 else y / a),)


def _arctan2_derivatives(angle: Node, y: Node, x: Node) -> tuple[Node, Node]:
    return x / (x**2 + y**2), -y / (x**2 + y**2)


_exp, _log = rising(np.exp, least=0), rising(np.log, 0)
_expm1, _log1p = rising(np.expm1, least=-1), rising(np.log1p, -1)
_sinh, _arcsinh = odd(np.sinh), odd(np.arcsinh)
_tanh, _arctanh = odd(np.tanh, most=1), odd(np.arctanh, reach=1)

OPERATIONS = {
    "add": Operation(intervals.add, projections.add, lambda y, a, b: (1, 1)),
    "scale": Operation(intervals.scale, projections.scale, lambda y, a, b: (b, a)),
    "multiply": Operation(intervals.multiply, projections.multiply, lambda y, a, b: (b, a)),
    "reciprocal": Operation(intervals.reciprocal, projections.reciprocal, lambda y, a: (-(y**2),)),
    "whole_power": Operation(
        intervals.whole_power,
        projections.whole_power,
        lambda y, a: (y.number * a ** (y.number - 1),),
    ),
    "real_power": Operation(intervals.real_power, projections.real_power, _real_power_derivative),
    "cbrt": Operation(
        odd(np.cbrt), inverse(lambda z: intervals.whole_power(z, 3)), lambda y, a: (y**-2 / 3,)
    ),
    "exp": Operation(_exp, inverse(_log), lambda y, a: (y,)),
    "expm1": Operation(_expm1, inverse(_log1p), lambda y, a: (a.apply("exp"),)),
    "log": Operation(_log, inverse(_exp), lambda y, a: (1 / a,)),
    "log1p": Operation(_log1p, inverse(_expm1), lambda y, a: (1 / (a + 1),)),
    "xlogx": Operation(_xlogx, projections.multiply, lambda y, a, logarithm: (logarithm + 1,)),
    "sin": Operation(intervals.sin, projections.sin, lambda y, a: (a.apply("cos"),)),
    "cos": Operation(intervals.cos, projections.cos, lambda y, a: (-a.apply("sin"),)),
    "tan": Operation(intervals.tan, None, lambda y, a: (y**2 + 1,)),
    "arcsin": Operation(
        odd(np.arcsin, reach=1), inverse(intervals.sin), lambda y, a: ((1 - a**2) ** -0.5,)
    ),
    "arccos": Operation(
        intervals.arccos, inverse(intervals.cos), lambda y, a: (-((1 - a**2) ** -0.5),)
    ),
    "arctan": Operation(odd(np.arctan), inverse(intervals.tan), lambda y, a: (1 / (a**2 + 1),)),
    "arctan2": Operation(intervals.arctan2, projections.arctan2, _arctan2_derivatives),
    "sinh": Operation(_sinh, inverse(_arcsinh), lambda y, a: (a.apply("cosh"),)),
    "cosh": Operation(intervals.cosh, projections.cosh, lambda y, a: (a.apply("sinh"),)),
    "tanh": Operation(_tanh, inverse(_arctanh), lambda y, a: (a.apply("cosh") ** -2,)),
    "arcsinh": Operation(_arcsinh, inverse(_sinh), lambda y, a: ((a**2 + 1) ** -0.5,)),
    "arccosh": Operation(
        rising(np.arccosh, 1, 0), inverse(intervals.cosh), lambda y, a: ((a**2 - 1) ** -0.5,)
    ),
    "arctanh": Operation(_arctanh, inverse(_tanh), lambda y, a: (1 / (1 - a**2),)),
    "erf": Operation(odd(_erf, most=1), None, _erf_derivative),
    "erfc": Operation(_erfc, None, lambda y, a: (-_erf_derivative(y, a)[0],)),
    "expit": Operation(_expit, inverse(_logit), lambda y, a: ((a / 2).apply("cosh") ** -2 / 4,)),
    "absolute": Operation(
        intervals.absolute, projections.absolute, lambda y, a: (a.apply("sign"),)
    ),
    "minimum": Operation(intervals.minimum, projections.minimum),
    "where": Operation(intervals.where, projections.where),
    "sign": Operation(np.sign, projections.sign),
    "floor": Operation(intervals.floor, projections.floor),
    "rint": Operation(intervals.rint, projections.rint),
    "less": Operation(intervals.less, projections.comparison),
    "less_equal": Operation(intervals.less_equal, projections.comparison),
    "clear_of_zero": Operation(intervals.clear_of_zero),
    "steady": Operation(intervals.steady),
}
