"""NumPy's elementwise functions, by name, in the graph's operations."""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from mmjax.proof import guards
from mmjax.proof.graph import Node


def _compared(op: str) -> Callable[[Node, Node], Node]:
    """As in NumPy, a comparison with NaN is false."""

    def compare(a: Node, b: Node) -> Node:
        truth = a.graph.constant(op == "less_equal") if a is b else a.apply(op, b)
        return guards.defined([a, b]).choose(truth, 0)

    return compare


less, less_equal = _compared("less"), _compared("less_equal")


def equal(a: Node, b: Node) -> Node:
    return guards.every(less_equal(a, b), [less_equal(b, a)])


def negation(truth: Node) -> Node:
    return truth.choose(0, 1)


def where(truth: Node, a: Node, b: Node) -> Node:
    """A branch that is NaN makes a hole in the domain, and adds no values to the enclosure."""
    if a.op == "undefined" and a is not b:
        truth, a, b = negation(truth), b, a
    return a + (truth - 0.5).apply("log") * 0 if b.op == "undefined" else truth.choose(a, b)


def _power(a: Node, b: Node) -> Node:
    if b.value is not None:
        return a**b.value
    if a.value == 1:
        return a
    positive = (b * a.apply("log")).apply("exp")
    if a.value is not None and a.value > 0:
        return positive
    # NumPy has powers of negative numbers, and of NaN, at isolated exponents; and 1**NaN.
    isolated = equal(b.apply("floor"), b).choose(a.graph.node("anything"), math.nan)
    usual = less_equal(a.graph.constant(0), a).choose(positive, isolated)
    return usual if b.total else equal(a, a.graph.constant(1)).choose(1, usual)


def _logarithm(a: Node, base: float) -> Node:
    return a.apply("log") / a.graph.constant(base).apply("log")


def _unless_nan(choice: Callable[[Node, Node], Node]) -> Callable[[Node, Node], Node]:
    return lambda a, b: guards.defined([a]).choose(guards.defined([b]).choose(choice(a, b), a), b)


def _heaviside(a: Node, at_zero: Node) -> Node:
    return a.apply("less", 0).choose(0, (-a).apply("less", 0).choose(1, at_zero)) + a * 0


def _own(op: str) -> Callable[..., Node]:
    return lambda a, *others: a.apply(op, *others)


_OWN = """cbrt exp expm1 log log1p sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh arcsinh
    arccosh arctanh erf erfc expit absolute sign floor rint"""
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "positive": lambda a: a,
    "square": lambda a: a**2,
    "sqrt": lambda a: a**0.5,
    "reciprocal": lambda a: a**-1,
}
REAL: dict[str, Callable[..., Node]] = {
    **{op: _own(op) for op in _OWN.split()},
    **_ARITHMETIC,
    "power": _power,
    "float_power": _power,
    "fabs": _own("absolute"),
    "conjugate": lambda a: a,
    "exp2": lambda a: _power(a.graph.constant(2), a),
    "log2": lambda a: _logarithm(a, 2),
    "log10": lambda a: _logarithm(a, 10),
    "logaddexp": lambda a, b: (
        a.maximum(b) + (-(a - b).apply("absolute")).apply("exp").apply("log1p")
    ),
    "hypot": lambda a, b: (a**2 + b**2) ** 0.5,
    "minimum": Node.minimum,
    "maximum": Node.maximum,
    "fmin": _unless_nan(Node.minimum),
    "fmax": _unless_nan(Node.maximum),
    "clip": lambda a, low, high: a.maximum(low).minimum(high),
    "heaviside": _heaviside,
    "ceil": lambda a: -(-a).apply("floor"),
    "trunc": lambda a: a.apply("sign") * a.apply("absolute").apply("floor"),
    "floor_divide": lambda a, b: (a / b).apply("floor"),
    "remainder": lambda a, b: a - b * (a / b).apply("floor"),
    "fmod": lambda a, b: a - b * REAL["trunc"](a / b),
    **dict.fromkeys(["deg2rad", "radians"], lambda a: a * (math.pi / 180)),
    **dict.fromkeys(["rad2deg", "degrees"], lambda a: a * (180 / math.pi)),
}
COMPARISONS: dict[str, Callable[..., Node]] = {
    "less": less,
    "less_equal": less_equal,
    "greater": lambda a, b: less(b, a),
    "greater_equal": lambda a, b: less_equal(b, a),
    "equal": equal,
    "not_equal": lambda a, b: negation(equal(a, b)),
    "isnan": lambda a: negation(guards.defined([a])),
}
LOGIC: dict[str, Callable[..., Node]] = {
    **dict.fromkeys(["logical_and", "bitwise_and"], Node.minimum),
    **dict.fromkeys(["logical_or", "bitwise_or"], Node.maximum),
    **dict.fromkeys(["logical_xor", "bitwise_xor"], lambda a, b: a.choose(negation(b), b)),
    **dict.fromkeys(["logical_not", "invert"], negation),
}
"""Of truth values."""


class Complex(NamedTuple):
    real: Node
    imag: Node

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __add__(self, other: "Complex") -> "Complex":  # type: ignore[override]
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return self + -other

    def __mul__(self, other: "Complex") -> "Complex":  # type: ignore[override]
        (a, b), (c, d) = self, other
        return Complex(a * c - b * d, a * d + b * c)

    def __truediv__(self, other: "Complex") -> "Complex":
        if other.imag.value == 0:
            return self.scaled(other.real.reciprocal())
        return (self * other.conjugate()).scaled(other.squared_size().reciprocal())

    def __pow__(self, exponent: float) -> "Complex":
        one = Complex(*map(self.real.graph.constant, (1, 0)))
        if exponent % 1:
            return _unit(self.angle() * exponent).scaled(self.squared_size() ** (exponent / 2))
        if exponent < 0:
            return one / self**-exponent
        if exponent < 2:
            return self if exponent else one
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    def scaled(self, factor: Node) -> "Complex":
        return Complex(self.real * factor, self.imag * factor)

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)

    def squared_size(self) -> Node:
        return self.real**2 + self.imag**2

    def angle(self) -> Node:
        return self.imag.apply("arctan2", self.real)

    def turned(self) -> "Complex":
        """Times i."""
        return Complex(-self.imag, self.real)


def _unit(angle: Node) -> Complex:
    return Complex(angle.apply("cos"), angle.apply("sin"))


def _exp(z: Complex) -> Complex:
    return _unit(z.imag).scaled(z.real.apply("exp"))


def _log(z: Complex) -> Complex:
    return Complex(z.squared_size().apply("log") * 0.5, z.angle())


def _sinh(z: Complex) -> Complex:
    cos, sin = _unit(z.imag)
    return Complex(z.real.apply("sinh") * cos, z.real.apply("cosh") * sin)


def _cosh(z: Complex) -> Complex:
    cos, sin = _unit(z.imag)
    return Complex(z.real.apply("cosh") * cos, z.real.apply("sinh") * sin)


def _complex_power(z: Complex, w: Complex) -> Complex:
    if w.real.value is not None and w.imag.value == 0:
        return z**w.real.value
    power = _exp(w * _log(z))
    if z.real.value or z.imag.value:
        return power
    # 0**w is defined, although its logarithm is not.
    clear = less(z.real.graph.constant(0), z.squared_size())
    return Complex(*(clear.choose(part, clear.graph.node("anything") + part) for part in power))


COMPLEX: dict[str, Callable[..., Complex | Node]] = {
    **_ARITHMETIC,
    "power": _complex_power,
    "conjugate": Complex.conjugate,
    "absolute": lambda z: z.squared_size() ** 0.5,
    "exp": _exp,
    "log": _log,
    "log10": lambda z: _log(z).scaled(1 / z.real.graph.constant(10).apply("log")),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": lambda z: _sinh(z) / _cosh(z),
    "sin": lambda z: -_sinh(z.turned()).turned(),
    "cos": lambda z: _cosh(z.turned()),
    "tan": lambda z: -_sinh(z.turned()).turned() / _cosh(z.turned()),
}
