"""A formula as a graph of operations on real numbers.

Equal subexpressions are one node. Every rewriting here is exact in real arithmetic, and keeps the
formula's domain: constants are folded only where no rounding occurs.
"""

import math
import operator
from collections.abc import Callable, Container, Iterable
from typing import Any, NoReturn

_TOTAL = {
    "variable", "constant", "negative", "add", "scale", "multiply", "whole_power", "exp", "expm1",
    "sin", "cos", "arctan", "arctan2", "sinh", "cosh", "tanh", "arcsinh", "cbrt", "erf", "erfc",
    "expit", "absolute", "sign", "floor", "rint", "minimum", "less", "less_equal", "where",
}  # fmt: skip
"""The operations that are defined for all real arguments."""
_NEVER_NEGATIVE = {
    "real_power", "exp", "cosh", "erfc", "expit", "absolute", "arccos", "arccosh", "less",
    "less_equal",
}  # fmt: skip
_KEEP_THE_SIGN = {"add", "scale", "multiply", "reciprocal", "whole_power", "minimum", "tanh"}
_THROUGH_ZERO = {"whole_power", "real_power", "expm1", "log1p", "sin", "tan", "sinh", "tanh"}
_REUSE = 0.25  # what it costs to meet a node again, beside making it


class Unfollowable(Exception):
    """The function cannot be turned into a graph. The text completes "No proof, since ..."."""


class TooLarge(Unfollowable):
    pass


class Graph:
    def __init__(self, most_nodes: float = math.inf) -> None:
        self.most_nodes = most_nodes
        self.refusal: Unfollowable | None = None
        """Kept, since the user's function may catch it and go on."""
        self._work = 0.0
        self.domains: dict[Node, Node] = {}
        self._nodes: dict[tuple[Any, ...], Node] = {}

    def __len__(self) -> int:
        return len(self._nodes)

    def refuse(self, reason: str, kind: type[Unfollowable] = Unfollowable) -> NoReturn:
        self.refusal = self.refusal or kind(reason)
        raise self.refusal

    def node(self, op: str, *args: "Node", number: Any = None) -> "Node":
        key = op, args, number
        node = self._nodes.get(key)
        self._work += 1 if node is None else _REUSE
        if self._work > self.most_nodes:
            self.refuse(f"it takes more than {int(self.most_nodes):,} operations", TooLarge)
        if node is None:
            node = self._nodes[key] = Node(self, len(self._nodes), op, args, number)
        return node

    def variable(self, axis: int) -> "Node":
        return self.node("variable", number=axis)

    def constant(self, value: "float | Node") -> "Node":
        if isinstance(value, Node):
            return value
        if math.isnan(value):
            return self.node("undefined")
        if math.isinf(value):
            return self.node("infinity") if value > 0 else -self.node("infinity")
        return self.node("constant", number=float(value) + 0.0)


def _exact_sum(a: float, b: float) -> bool:
    return math.isfinite(a + b) and (a + b) - a == b and (a + b) - b == a


def _exact_product(a: float, b: float) -> bool:
    if not math.isfinite(a * b):
        return False
    (p, q), (r, s), (t, u) = (float(x).as_integer_ratio() for x in (a, b, a * b))
    return p * r * u == t * q * s


def _is_never_negative(op: str, args: tuple["Node", ...], number: Any) -> bool:
    if op == "constant" or (op == "whole_power" and number % 2 == 0):
        return number >= 0
    if op == "negative":  # a maximum, with one side that is never negative
        sides = args[0].args if args[0].op == "minimum" else ()
        return any(
            side.args[0].never_negative if side.op == "negative" else (side.value or 0) <= 0
            for side in sides
            if side.op in ("negative", "constant")
        )
    if op == "where" or op in _KEEP_THE_SIGN:
        return all(arg.never_negative for arg in args[op == "where" :])
    return op in _NEVER_NEGATIVE


class Node:
    """`number` is a variable's axis, a constant's value or a power's exponent."""

    __slots__ = "args", "axes", "graph", "index", "never_negative", "number", "op", "total", "value"

    def __init__(
        self, graph: Graph, index: int, op: str, args: tuple["Node", ...], number: Any
    ) -> None:
        self.graph, self.index, self.op, self.args, self.number = graph, index, op, args, number
        self.value: float | None = number if op == "constant" else None
        self.never_negative: bool = _is_never_negative(op, args, number)
        """Whether its form shows that."""
        self.total: bool = op in _TOTAL or (op == "real_power" and args[0].never_negative)
        """Whether it is defined everywhere."""
        self.axes: int = 1 << number if op == "variable" else 0
        """A bit for each variable that it depends on."""
        for arg in args:
            self.total &= arg.total
            self.axes |= arg.axes

    @property
    def varies(self) -> bool:
        return self.axes != 0

    def apply(self, op: str, *others: "Node | float") -> "Node":
        return self.graph.node(op, self, *map(self.graph.constant, others))

    def __neg__(self) -> "Node":
        if self.value is not None:
            return self.graph.constant(-self.value)
        return self.args[0] if self.op == "negative" else self.graph.node("negative", self)

    def __add__(self, other: "Node | float") -> "Node":
        a, b = self, self.graph.constant(other)
        if a.value == 0 or b.value == 0:
            return b if a.value == 0 else a
        if a.value is not None and b.value is not None and _exact_sum(a.value, b.value):
            return self.graph.constant(a.value + b.value)
        if a is b:
            return a * 2
        a, b = (a, b) if a.index < b.index else (b, a)
        if b.op == "negative" and b.args[0] is a and a.total:
            return self.graph.constant(0)
        return self.graph.node("add", a, b)

    def __sub__(self, other: "Node | float") -> "Node":
        return self + -other

    def __rsub__(self, other: float) -> "Node":
        return -self + other

    def __mul__(self, other: "Node | float") -> "Node":
        a, b = self, self.graph.constant(other)
        if a.op == "negative":
            return -(a.args[0] * b)
        if b.op == "negative":
            return -(a * b.args[0])
        if b.value is not None:
            return a._scaled(b.value)
        if a.value is not None:
            return b._scaled(a.value)
        for one, another in (a, b), (b, a):
            if one.op == "scale" and one.args[0]._combines_with(another):
                return one.args[0] * another * one.args[1]
            if another._is_log_of(one):
                return one.apply("xlogx", another)
        (base, p), (other_base, q) = a.as_power(), b.as_power()
        if base is other_base and _exact_sum(p, q):
            return base._power(p + q, "real_power" in (a.op, b.op))
        return self.graph.node("multiply", *((a, b) if a.index < b.index else (b, a)))

    __radd__, __rmul__ = __add__, __mul__

    def _is_log_of(self, other: "Node") -> bool:
        return self.op == "log" and self.args[0] is other

    def _combines_with(self, other: "Node") -> bool:
        """Whether their product is one operation, which a factor must not keep apart."""
        return self.as_power()[0] is other.as_power()[0] or other._is_log_of(self)

    def _scaled(self, factor: float) -> "Node":
        graph = self.graph
        if self.value is not None and _exact_product(self.value, factor):
            return graph.constant(self.value * factor)
        if factor == 0:
            return graph.constant(0) if self.total else self.apply("multiply", 0)
        if factor < 0:
            return -self._scaled(-factor)
        if self.op == "scale" and _exact_product(self.args[1].number, factor):
            return self.args[0] * (self.args[1].number * factor)
        return self if factor == 1 else self.apply("scale", factor)

    def reciprocal(self) -> "Node":
        if self.op == "negative":
            return -self.args[0].reciprocal()
        if self.value and abs(math.frexp(self.value)[0]) == 0.5 and math.isfinite(1 / self.value):
            return self.graph.constant(1 / self.value)
        inverse = self.apply("reciprocal")
        inverse.total = bool(self.value)
        return inverse

    def __truediv__(self, other: "Node | float") -> "Node":
        return self * self.graph.constant(other).reciprocal()

    def __rtruediv__(self, other: float) -> "Node":
        return self.reciprocal() * other

    def as_power(self) -> tuple["Node", float]:
        return (self.args[0], self.number) if self.op.endswith("_power") else (self, 1)

    def __pow__(self, exponent: float) -> "Node":
        """A negative base has whole powers only."""
        if exponent <= 0:
            return (self**-exponent).reciprocal() if exponent else self.graph.constant(1)
        if exponent != int(exponent):
            return self._power(exponent, real=True)
        if self.op == "negative":
            return -(self.args[0] ** exponent) if exponent % 2 else self.args[0] ** exponent
        if self.op == "absolute" and exponent % 2 == 0:
            return self.args[0] ** exponent
        base, inner = self.as_power()
        if _exact_product(inner, exponent):
            return base._power(inner * exponent, self.op == "real_power")
        return self._power(exponent, real=False)

    def _power(self, exponent: float, real: bool) -> "Node":
        if real:
            return self.graph.node("real_power", self, number=float(exponent))
        if exponent == 1:
            return self
        if self.value is not None and exponent == 2:
            return self * self
        return self.graph.node("whole_power", self, number=int(exponent))

    def minimum(self, other: "Node | float") -> "Node":
        a, b = self, self.graph.constant(other)
        if a is b or "infinity" in (a.op, b.op):
            return b if a.op == "infinity" else a
        return a.apply("minimum", b)

    def maximum(self, other: "Node | float") -> "Node":
        return -(-self).minimum(-other)

    def choose(self, a: "Node | float", b: "Node | float") -> "Node":
        """`a` where this truth value is 1, and `b` where it is 0."""
        a, b = self.graph.constant(a), self.graph.constant(b)
        if self.value is not None or a is b:
            return a if self.value else b
        return self.apply("where", a, b)


def total(terms: list[Node]) -> Node:
    """Summed in pairs, which keeps the graph shallow."""
    half = len(terms) // 2
    return total(terms[:half]) + total(terms[half:]) if half else terms[0]


_REBUILT: dict[str, Callable[..., Node]] = {
    "negative": operator.neg, "add": operator.add, "scale": operator.mul, "multiply": operator.mul,
}  # fmt: skip


def substituted(outputs: list[Node], fixed: dict[int, float]) -> list[Node]:
    """With numbers for some variables. The others close ranks."""
    graph, new = outputs[0].graph, dict[Node, Node]()
    for node in in_order(outputs):
        args = [new[arg] for arg in node.args]
        if node.op == "variable":
            rank = node.number - sum(axis < node.number for axis in fixed)
            new[node] = (
                graph.constant(fixed[node.number]) if node.number in fixed else graph.variable(rank)
            )
        elif node.op in _REBUILT:
            new[node] = _REBUILT[node.op](*args)
        elif args and args[0].value == 0 and node.op in _THROUGH_ZERO:
            new[node] = args[0]
        elif node.op == "reciprocal":
            new[node] = args[0].reciprocal()
        else:
            new[node] = graph.node(node.op, *args, number=node.number)
    return [new[output] for output in outputs]


def in_order(nodes: Iterable[Node], known: Container[Node] = ()) -> list[Node]:
    """The nodes and all that they depend on, arguments first, but for those that are `known`."""
    found: set[Node] = set()
    pending = list(nodes)
    while pending:
        node = pending.pop()
        if node not in found and node not in known:
            found.add(node)
            pending += node.args
    return sorted(found, key=lambda node: node.index)
