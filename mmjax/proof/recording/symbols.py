"""Stand-ins for numbers and for arrays, which record what a NumPy function does with them.

Whatever would need a symbol's value, such as an `if`, is refused. So the graph is the function's
formula at every point, and not only along one path through it.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from mmjax.proof.graph import Graph, Node, Unfollowable
from mmjax.proof.recording import advice, formulas
from mmjax.proof.recording.formulas import Complex

HANDLERS: dict[Callable[..., Any], Callable[..., Any]] = {}
"""For NumPy's functions that do not work on arrays of objects as they are."""
_AS_THEY_ARE = frozenset(
    """all amax amin any append array_split atleast_1d atleast_2d atleast_3d average block
    broadcast_arrays broadcast_to clip column_stack concatenate convolve copy copyto correlate cross
    cumprod cumsum cumulative_prod cumulative_sum delete diag diagflat diagonal diff dot dstack
    ediff1d einsum expand_dims fill_diagonal flip fliplr flipud hsplit hstack imag inner insert kron
    matmul matrix_power matrix_transpose max mean meshgrid min moveaxis multi_dot ndim outer
    pad polyder polyval polyval2d prod ptp put ravel real repeat reshape roll rot90 shape size split
    squeeze stack sum swapaxes take take_along_axis tensordot tile trace transpose trapezoid trapz
    tril triu unstack vander vdot vecdot vsplit vstack""".split()  # noqa: SIM905
)
"""Those that do. Not all that run are right: `nan_to_num` leaves objects alone."""
_COMPLEX = complex, np.complexfloating
_NUMBERS = float, int, complex, np.number, np.bool_


def _on_arrays(
    self: Any, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = (), **options: Any
) -> Any:
    if method == "__call__" and not (out or options or ufunc.signature) and all(map(_one, inputs)):
        return apply(ufunc, *inputs)
    if any(target.dtype != object for target in out):
        _refuse(inputs, "an update in place of an array of floats", "write a = a + b, not a += b")
    arrays = [x if method == "at" and i == 1 else objects(x) for i, x in enumerate(inputs)]
    if method == "at" and np.asarray(inputs[0]).dtype != object:
        _refuse(inputs, f"np.{ufunc.__name__}.at on an array of floats")
    dtype = options.pop("dtype", None)
    if out:
        options["out"] = tuple(map(np.asarray, out))
    if ufunc.nout > 1 or (dtype is not None and np.dtype(dtype).kind not in "fbO"):
        _refuse(inputs, f"np.{ufunc.__name__}")
    result = getattr(ufunc if ufunc.signature else _lifted(ufunc), method)(*arrays, **options)
    return out[0] if out else wrapped(result)


def _in_functions(self: Any, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
    if symbol_in((args, tuple(kwargs.values()))) is None:
        copies: list[np.ndarray] = []
        named = {name: _as_numbers(value, copies) for name, value in kwargs.items()}
        result = func(*_as_numbers(args, copies), **named)
        parts = result if isinstance(result, list | tuple) else [result]
        # Copies will not do for a function that writes to its argument, or gives a view of it.
        if result is not None and not any(np.may_share_memory(p, c) for p in parts for c in copies):
            return writable(result)
    name = f"{func.__module__.replace('numpy', 'np')}.{func.__name__}"
    if func in HANDLERS:
        return wrapped(HANDLERS[func](*args, **kwargs))
    if func.__name__ not in _AS_THEY_ARE:
        _refuse((args, tuple(kwargs.values())), name)
    return wrapped(np.empty(0).__array_function__(func, (np.ndarray,), args, kwargs))


def _check_real_power(base: Any, exponent: Any) -> None:
    """Where NumPy's power is NaN, Python's is complex, and `abs` of that may have roots."""
    whole = not isinstance(exponent, Symbol) and exponent.real % 1 == 0
    positive = not isinstance(base, Symbol) and base.real > 0
    if not (whole or positive or is_complex(base) or is_complex(exponent)):
        _refuse((base, exponent), "a power that Python may make complex", "write np.power")


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    def method(self: "Symbol", *others: Any) -> Any:
        operands = (*others, self) if reflected else (self, *others)
        if not others or _one(others[0]):
            if ufunc is np.power and self.graph.python_floats:
                _check_real_power(*operands)
            return apply(ufunc, *operands)
        return _on_arrays(self, ufunc, "__call__", *operands)

    return method


class Symbol:
    """A real number, a complex one or a `truth` value, which depends on the unknowns."""

    __slots__ = "formula", "graph", "truth"
    __array_ufunc__, __array_function__ = _on_arrays, _in_functions
    shape, ndim, size, dtype = (), 0, 1, np.dtype(object)

    def __init__(self, formula: Node | Complex, truth: bool = False) -> None:
        self.formula, self.truth = formula, truth
        self.graph: Graph = (formula if isinstance(formula, Node) else formula.real).graph

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)
    __floordiv__, __rfloordiv__ = _operator(np.floor_divide), _operator(np.floor_divide, True)
    __mod__, __rmod__ = _operator(np.remainder), _operator(np.remainder, True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, True)
    __and__ = __rand__ = _operator(np.bitwise_and)
    __or__ = __ror__ = _operator(np.bitwise_or)
    __xor__ = __rxor__ = _operator(np.bitwise_xor)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)
    __neg__, __pos__ = _operator(np.negative), _operator(np.positive)
    __abs__, __invert__ = _operator(np.absolute), _operator(np.invert)

    def _number(self, *_: Any) -> NoReturn:
        self.graph.refuse(advice.for_value(truth=False))

    __float__ = __int__ = __complex__ = __round__ = __trunc__ = __hash__ = _number

    def __bool__(self) -> NoReturn:
        self.graph.refuse(advice.for_value(truth=True))

    def __deepcopy__(self, memo: Any) -> "Symbol":
        return self

    def __format__(self, specification: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return "<symbol>"

    @property
    def real(self) -> "Symbol":
        return Symbol(self.formula.real) if isinstance(self.formula, Complex) else self

    @property
    def imag(self) -> Any:
        return Symbol(self.formula.imag) if isinstance(self.formula, Complex) else np.float64(0)

    def __getattr__(self, name: str) -> Any:
        """On a plain array of objects, `np.sin` calls each entry's method `sin`."""
        if isinstance(ufunc := vars(np).get(name), np.ufunc):
            return functools.partial(apply, ufunc, self)
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(objects(self).view(Symbols), name)


class Symbols(np.ndarray):
    """An array of symbols and numbers, in the place of one of floats."""

    __array_ufunc__, __array_function__ = _on_arrays, _in_functions

    def __setitem__(self, key: Any, value: Any) -> None:
        _check_index(key)
        value = objects(value)
        if self.size and is_complex(self.flat[0]):
            value = objects(np.add(value.view(Symbols), 0j))
        np.asarray(self)[key] = value if value.ndim else value[()]

    def __getitem__(self, key: Any) -> Any:
        _check_index(key)
        item = super().__getitem__(key)
        return np.asarray(item)[()] if isinstance(item, _NUMBERS) else item

    @property  # type: ignore[misc]
    def real(self) -> Any:
        return each(operator.attrgetter("real"), self) if any(map(is_complex, self.flat)) else self

    @property  # type: ignore[misc]
    def imag(self) -> Any:
        return each(operator.attrgetter("imag"), self)

    def conjugate(self) -> Any:
        return np.conjugate(self)

    conj = conjugate

    def _as_python(self) -> np.ndarray:
        if (symbol := symbol_in(self)) is not None:
            symbol.graph.python_floats = True
        return np.asarray(self)

    def tolist(self) -> Any:
        return self._as_python().tolist()

    def item(self, *index: Any) -> Any:
        return self._as_python().item(*index)

    def astype(self, dtype: Any, *_: Any, copy: bool = True, **__: Any) -> Any:  # type: ignore[override]
        kind = np.dtype(dtype).kind
        if kind == "c":
            return self + 0j
        if kind not in "fO":
            if symbol_in(self) is None:
                return np.asarray(self).astype(dtype)
            _refuse(self, f"a conversion to {np.dtype(dtype).name}")
        if any(isinstance(x, Symbol) and x.truth for x in self.flat):
            return self * 1.0
        return self.copy() if copy else self


def _check_index(key: Any) -> None:
    if type(key) is not int and symbol_in(key) is not None:
        _refuse(key, "an index that depends on x", "write np.where")


def _one(x: Any) -> bool:
    return isinstance(x, Symbol) or isinstance(x, _NUMBERS)  # noqa: SIM101 (the usual case first)


def is_complex(x: Any) -> bool:
    return isinstance(x.formula, Complex) if isinstance(x, Symbol) else isinstance(x, _COMPLEX)


def symbol_in(x: Any) -> Symbol | None:
    """The first one in nested lists, tuples and arrays."""
    if isinstance(x, Symbol):
        return x
    if isinstance(x, np.ndarray):
        x = np.asarray(x).ravel().tolist() if x.dtype == object else ()
    if isinstance(x, list | tuple):
        for item in x:
            if (found := symbol_in(item)) is not None:
                return found
    return None


def _refuse(operands: Any, what: str, remedy: str = "") -> NoReturn:
    if (symbol := symbol_in(operands)) is None:
        raise Unfollowable(advice.reason(what, remedy))
    symbol.graph.refuse(advice.reason(what, remedy))


def objects(x: Any) -> np.ndarray:
    """As a plain array of symbols and numbers."""
    if isinstance(x, np.ma.MaskedArray | np.matrix):
        raise Unfollowable(advice.reason(f"a {type(x).__name__}", "use a plain array"))
    array = np.asarray(x, object)
    if isinstance(x, list | tuple):  # NumPy keeps arrays without axes as entries
        for place, item in enumerate(array.flat):
            if isinstance(item, np.ndarray):
                array.flat[place] = item.item()
    return array


def wrapped(x: Any) -> Any:
    """With `Symbols` for plain arrays of objects. As in NumPy, one complex entry makes all so."""
    if isinstance(x, list | tuple):
        return [*map(wrapped, x)] if isinstance(x, list) else tuple(map(wrapped, x))
    if not isinstance(x, np.ndarray) or x.dtype != object:
        return x
    kinds = set(map(type, x.flat))
    if kinds and kinds <= {bool, np.bool_}:
        return np.asarray(x).astype(bool)
    if len(set(map(is_complex, x.flat))) == 2:
        x = _lifted(np.add)(np.asarray(x), 0j)
    return x.view(Symbols)


def writable(x: Any) -> Any:
    """An array of floats as one that symbols can be stored in."""
    inexact = type(x) is np.ndarray and x.dtype in (np.float64, np.complex128)
    return x.astype(object).view(Symbols) if inexact else x


def _as_numbers(x: Any, copies: list[np.ndarray]) -> Any:
    if type(x) in (list, tuple):
        return type(x)(_as_numbers(item, copies) for item in x)
    if not isinstance(x, Symbols):
        return x
    copies.append(np.array(np.asarray(x), complex if any(map(is_complex, x.flat)) else float))
    return copies[-1]


def each(function: Callable[..., Any], *arrays: Any) -> Any:
    return wrapped(np.frompyfunc(function, len(arrays), 1)(*map(objects, arrays)))


@functools.cache
def _lifted(ufunc: np.ufunc) -> Any:
    return np.frompyfunc(functools.partial(apply, ufunc), ufunc.nin, 1, identity=ufunc.identity)


def formula_of(x: Any, graph: Graph, as_complex: bool = False) -> Any:
    if isinstance(x, Symbol):
        if x.graph is not graph:
            graph.refuse("it keeps values from one call to the next")
        formula = x.formula
    elif isinstance(x, _COMPLEX):
        formula = Complex(graph.constant(float(x.real)), graph.constant(float(x.imag)))
    else:
        formula = graph.constant(float(x))
    return Complex(formula, graph.constant(0)) if as_complex and type(formula) is Node else formula


def is_truth(x: Any) -> bool:
    return x.truth if isinstance(x, Symbol) else isinstance(x, bool | np.bool_)


def apply(ufunc: np.ufunc, *operands: Any) -> Any:
    """A ufunc on single symbols and numbers."""
    graph = next((x.graph for x in operands if isinstance(x, Symbol)), None)
    if graph is None:
        return ufunc(*operands)
    name, truths = ufunc.__name__, all(map(is_truth, operands))
    if name.startswith("logical") and not truths:
        return apply(ufunc, *(x if is_truth(x) else x != 0 for x in operands))
    if truths and name == "add":  # "or" for NumPy's truth values, and a sum for Python's
        _refuse(operands, "a sum of truth values", "write np.where(condition, 1.0, 0.0)")
    as_complex = any(map(is_complex, operands))
    args = [formula_of(x, graph, as_complex) for x in operands]
    if as_complex:
        if name in formulas.COMPLEX:
            return Symbol(formulas.COMPLEX[name](*args))
    elif name in formulas.REAL:
        name = "minimum" if truths and name == "multiply" else name
        return Symbol(formulas.REAL[name](*args), truths and name in ("minimum", "maximum"))
    elif name in formulas.COMPARISONS:
        return Symbol(formulas.COMPARISONS[name](*args), truth=True)
    elif truths and name in formulas.LOGIC:
        return Symbol(formulas.LOGIC[name](*args), truth=True)
    module = "np." if vars(np).get(name) is ufunc else ""
    _refuse(operands, f"{module}{name}" + " of a complex number" * as_complex)
