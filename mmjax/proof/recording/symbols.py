"""Stand-ins for numbers, which record what a function does with them."""

import dataclasses
import functools
import operator
import sys
from collections.abc import Callable
from types import FrameType
from typing import Any, NoReturn

import numpy as np

from mmjax.proof.graph import Graph, Node
from mmjax.proof.recording import formulas, kinds, vetting
from mmjax.proof.recording.formulas import Complex
from mmjax.proof.recording.kinds import Kinds

_MOST_CHOICES = 64  # on one path
_OPPOSITE = {"less": "less_equal", "less_equal": "less"}


@dataclasses.dataclass(eq=False)
class Path:
    """One call of a function on symbols, and what remains to be checked when it has returned."""

    graph: Graph
    chosen: dict[Node, bool] = dataclasses.field(default_factory=dict)
    """How each `if` goes. One that is new is taken to hold."""
    integers: list[tuple[Node, type]] = dataclasses.field(default_factory=list)
    """NumPy's, which must not wrap round."""
    texts: list[tuple[FrameType, int, int]] = dataclasses.field(default_factory=list)
    """The instructions that made text of a symbol, and their lines. It may only be shown."""
    plain: bool = False
    """Whether an operator has made a plain array of symbols, which has no hooks."""
    unsure: bool = False
    """Whether an array may be of integers at some points, so that a store would round."""
    over: bool = False

    def refuse(self, what: str, remedy: str = "") -> NoReturn:
        self.graph.refuse(vetting.reason(what, remedy))

    def holds(self, truth: Node) -> bool:
        if self.over:
            self.refuse("a value that is kept from one call to the next")
        if truth.value is not None:
            return bool(truth.value)
        if truth.op in _OPPOSITE and truth.total:
            opposite = self.graph.node(_OPPOSITE[truth.op], *truth.args[::-1])
            if opposite in self.chosen:
                return not self.chosen[opposite]
        if len(self.chosen) > _MOST_CHOICES:
            self.refuse("a loop whose end depends on x")
        return self.chosen.setdefault(truth, True)

    def shown(self, frame: FrameType, instruction: int) -> None:
        """That instruction prints or raises its operands."""
        self.texts = [
            (maker, at, line)
            for maker, at, line in self.texts
            if maker is not frame or not vetting.is_within(frame.f_code, at, instruction)
        ]


def _operator(ufunc: np.ufunc, python: Any, reflected: bool = False) -> Callable[..., Any]:
    def method(self: "Symbol", *others: Any) -> Any:
        operands = (*others, self) if reflected else (self, *others)
        if not others or is_scalar(others[0]):
            return apply(ufunc, *operands, python=python)
        if not isinstance(others[0], np.ndarray | list | tuple):
            self.path.refuse(f"an operation with a {type(others[0]).__name__}")
        return self.__array_ufunc__(ufunc, "__call__", *operands)

    return method


def _both_ways(ufunc: np.ufunc, python: Any) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(ufunc, python), _operator(ufunc, python, reflected=True)


class Symbol:
    """A number that depends on the unknowns. `arrays` gives it NumPy's hooks and attributes."""

    __slots__ = "formula", "kinds", "path"
    __array_ufunc__: Callable[..., Any]
    __array_function__: Callable[..., Any]
    __getattr__: Callable[..., Any]

    def __init__(self, formula: Node | Complex, path: Path, kinds: Kinds = kinds.FLOAT64) -> None:
        self.formula, self.path, self.kinds = formula, path, kinds

    __add__, __radd__ = _both_ways(np.add, operator.add)
    __sub__, __rsub__ = _both_ways(np.subtract, operator.sub)
    __mul__, __rmul__ = _both_ways(np.multiply, operator.mul)
    __truediv__, __rtruediv__ = _both_ways(np.divide, operator.truediv)
    __floordiv__, __rfloordiv__ = _both_ways(np.floor_divide, operator.floordiv)
    __mod__, __rmod__ = _both_ways(np.remainder, operator.mod)
    __pow__, __rpow__ = _both_ways(np.power, operator.pow)
    __and__, __rand__ = _both_ways(np.bitwise_and, operator.and_)
    __or__, __ror__ = _both_ways(np.bitwise_or, operator.or_)
    __xor__, __rxor__ = _both_ways(np.bitwise_xor, operator.xor)
    __lt__, __le__ = _operator(np.less, operator.lt), _operator(np.less_equal, operator.le)
    __gt__, __ge__ = _operator(np.greater, operator.gt), _operator(np.greater_equal, operator.ge)
    __eq__, __ne__ = _operator(np.equal, operator.eq), _operator(np.not_equal, operator.ne)
    __neg__, __pos__ = _operator(np.negative, operator.neg), _operator(np.positive, operator.pos)
    __abs__, __invert__ = _operator(np.absolute, abs), _operator(np.invert, operator.invert)

    def __float__(self) -> NoReturn:
        remedy = "an array that is to hold x can be made in the function, by np.zeros"
        self.path.refuse("a conversion to a number", remedy)

    __int__ = __complex__ = __float__

    def __index__(self) -> NoReturn:
        self.path.refuse("an index that depends on x", "write np.where")

    __hash__ = __index__

    def __bool__(self) -> bool:
        if not vetting.is_vetted(sys._getframe(1)):
            self.path.refuse("a library's `if` on a value that depends on x")
        return self.path.holds(formula_of(cast(self, bool), self.path))

    def __deepcopy__(self, memo: Any) -> "Symbol":
        return self

    def __format__(self, specification: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        if frame := vetting.users_frame(libraries=True):
            self.path.texts.append((frame, frame.f_lasti, frame.f_lineno))
        return "<symbol>"

    def whole(self, kind: type) -> "Symbol":
        """An unknown that takes only whole values, as that type."""
        return _typed(self.formula, self.path, _alone(kind))

    def among(self, choices: tuple[Any, ...]) -> Any:
        """The one that such an unknown numbers. Each has a path of its own."""
        low, high = 0, len(choices)
        while high - low > 1:
            middle = (low + high) // 2
            below = self.path.holds(formula_of(self, self.path).apply("less", middle - 0.5))
            low, high = (low, middle) if below else (middle, high)
        return choices[low]

    def _part(self, name: str) -> Any:
        formula = getattr(formula_of(self, self.path, as_complex=True), name)
        return Symbol(formula, self.path, kinds.of_result(_PARTS[name], self.kinds))

    real = property(lambda self: self._part("real"))
    imag = property(lambda self: self._part("imag"))


_PARTS = {name: operator.attrgetter(name) for name in ("real", "imag")}


def is_scalar(x: Any) -> bool:
    return isinstance(x, Symbol) or isinstance(x, kinds.NUMBERS)  # noqa: SIM101 (usual case first)


def is_complex(x: Any) -> bool:
    if isinstance(x, Symbol):
        return isinstance(x.formula, Complex)
    return isinstance(x, kinds.COMPLEX)


@functools.cache
def _alone(kind: type) -> Kinds:
    if not issubclass(kind, kinds.NUMBERS):
        vetting.refuse(f"a {kind.__name__} in the place of a number")
    return frozenset({kind})


def kinds_of(x: Any) -> Kinds:
    return x.kinds if isinstance(x, Symbol) else _alone(x.__class__)


def is_truth(x: Any) -> bool:
    return all(issubclass(kind, kinds.TRUTHS) for kind in kinds_of(x))


def formula_of(x: Any, path: Path, as_complex: bool = False) -> Any:
    graph = path.graph
    if isinstance(x, Symbol):
        if x.path is not path:
            path.refuse("a value that is kept from one call to the next")
        formula = x.formula
    elif isinstance(x, kinds.COMPLEX):
        formula = Complex(graph.constant(float(x.real)), graph.constant(float(x.imag)))
    else:
        formula = graph.constant(float(x))
    return Complex(formula, graph.constant(0)) if as_complex and type(formula) is Node else formula


def cast(x: Any, kind: type) -> Any:
    """As NumPy or Python converts a number to that type."""
    if not isinstance(x, Symbol):
        return kind(x)
    if issubclass(kind, kinds.TRUTHS):
        x = x if is_truth(x) else x != 0
    elif kind is int and not is_complex(x):
        x = x if x.kinds == kinds.INT or is_truth(x) else apply(np.trunc, x)
    elif not all(np.can_cast(own, kind, "same_kind") for own in x.kinds) or kind is np.float16:
        x.path.refuse(f"a conversion to {kind.__name__}")
    formula = formula_of(x, x.path, issubclass(kind, kinds.COMPLEX))
    return _typed(formula, x.path, _alone(kind))


def _typed(formula: Any, path: Path, types: Kinds) -> Symbol:
    if types != kinds.FLOAT64:
        path.integers += [(formula, kind) for kind in types if issubclass(kind, np.integer)]
    return Symbol(formula, path, types)


def _python_power(base: Node, exponent: Node, path: Path, result: Kinds) -> Kinds:
    """Where NumPy's power is NaN, Python's is complex, and `abs` of that may have roots."""
    if not (base.never_negative or (exponent.value is not None and exponent.value % 1 == 0)):
        path.refuse("a power that Python may make complex", "write np.power")
    return result if exponent.never_negative or int not in result else result | kinds.FLOAT


def apply(ufunc: np.ufunc, *operands: Any, python: Any = None) -> Any:
    """A ufunc on single symbols and numbers; or the `python` operator that is like it."""
    path = next((x.path for x in operands if isinstance(x, Symbol)), None)
    if path is None:
        return ufunc(*operands)
    name, as_complex = ufunc.__name__, any(map(is_complex, operands))
    result = kinds.of_result(python or ufunc, *map(kinds_of, operands))
    args = [formula_of(x, path, as_complex) for x in operands]
    if name in formulas.LOGIC and all(issubclass(kind, kinds.TRUTHS) for kind in result):
        truths = (formula_of(cast(x, bool), path) for x in operands)
        return Symbol(formulas.LOGIC[name](*truths), path, result)
    if name in formulas.COMPARISONS and not as_complex:
        return Symbol(formulas.COMPARISONS[name](*args), path, result)
    if name == "power" and not as_complex and result & {float, int}:
        result = _python_power(args[0], args[1], path, result)
    rule = (formulas.COMPLEX if as_complex else formulas.REAL).get(
        kinds.meaning(name, result) or ""
    )
    if rule is None:
        given = "a complex number" if as_complex else "whole numbers" * (name in formulas.REAL)
        path.refuse("np." * (vars(np).get(name) is ufunc) + name + f" of {given}" * bool(given))
    return _typed(rule(*args), path, result)
