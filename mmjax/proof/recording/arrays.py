"""Arrays of symbols, and the hooks by which NumPy hands over the work on them.

An array's type is that of its entries, which are kept alike. Only the functions and attributes that
are listed here are let through: not all that run on objects are right.
"""

import contextlib
import functools
import operator
import sys
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from mmjax.proof.recording import kinds, vetting
from mmjax.proof.recording.symbols import Symbol, apply, cast, is_complex, is_scalar, kinds_of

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
"""Those that do."""
_WRITERS = {"copyto", "fill_diagonal", "put"}
_ALIKE = {
    "T", "mT", "copy", "flatten", "ndim", "ravel", "reshape", "shape", "size", "squeeze",
    "swapaxes", "transpose",
}  # fmt: skip
"""The attributes that do not look at an array's entries."""
_UNLIKE_THEIR_FUNCTIONS = {"sort", "partition", "resize", "compress"}
_ATTRIBUTES = {name for name in dir(np.ndarray) if not name.startswith("_")} - _ALIKE
UNFIT_FOR_PLAIN = _ATTRIBUTES - {"sum", "prod", "dot", "mean", "cumsum", "cumprod", "max", "min"}
"""Those that may mislead on a plain array of symbols."""


def dtype_of(x: Any) -> np.dtype:
    """The one that it would have with numbers for its symbols."""
    return kinds.dtypes(frozenset(map(kinds_of, objects(x).flat)))[1]


def _cast_all(x: np.ndarray, dtype: np.dtype | type) -> np.ndarray:
    kind = dtype.type if isinstance(dtype, np.dtype) else dtype
    return np.fromiter((cast(item, kind) for item in x.flat), object, x.size).reshape(x.shape)


@contextlib.contextmanager
def _storing(target: Any, value: Any) -> Iterator[None]:
    """What is written to an array takes its type."""
    if np.asarray(target).dtype != object:
        _refuse(value, "an update in place of an array of numbers", "write a = a + b, not a += b")
    array, dtype = np.asarray(target), dtype_to_store(target)
    yield
    array[...] = _cast_all(array, dtype)


def dtype_to_store(target: Any) -> np.dtype:
    first = np.asarray(target).flat[:1]
    if (symbol := symbol_in(first)) is not None and symbol.path.unsure:
        symbol.path.refuse("a store in an array that may be of integers", "write 0.0 for 0")
    return dtype_of(first)


def _on_arrays(
    self: Any, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = (), **options: Any
) -> Any:
    simple = method == "__call__" and not (out or options or ufunc.signature)
    if simple and all(map(is_scalar, inputs)):
        return apply(ufunc, *inputs)
    dtype, targets = options.pop("dtype", None), inputs[:1] if method == "at" else out
    arrays = [x if method == "at" and i == 1 else _typed(x) for i, x in enumerate(inputs)]
    if dtype is not None and np.dtype(dtype) != object:
        arrays = [_cast_all(x, np.dtype(dtype)) for x in arrays]
    elif method in ("reduce", "accumulate") and dtype_of(arrays[0]).kind in "biu":
        arrays[0] = _cast_all(arrays[0], ufunc.reduce(np.ones(1, dtype_of(arrays[0]))).dtype)
    if ufunc.nout > 1 or method == "reduceat":
        _refuse(inputs, f"np.{ufunc.__name__}")
    if out:
        options["out"] = tuple(map(np.asarray, out))
    with _storing(targets[0], inputs) if targets else contextlib.nullcontext():
        result = getattr(ufunc if ufunc.signature else _lifted(ufunc), method)(*arrays, **options)
    return out[0] if out else wrapped(result)


def _typed(x: Any) -> np.ndarray:
    """An operand, as objects. A list becomes an array of one type, and a number keeps its own."""
    return objects(wrapped(objects(x)) if isinstance(x, list | tuple) else x)


def call(func: Any, args: Any, kwargs: Any) -> Any:
    """One of NumPy's functions, on arrays of objects."""
    everything = args, tuple(kwargs.values())
    if symbol_in(everything) is None:
        copies: list[np.ndarray] = []
        named = {name: as_numbers(value, copies) for name, value in kwargs.items()}
        result = func(*as_numbers(args, copies), **named)
        parts = result if isinstance(result, list | tuple) else [result]
        # Copies will not do for a function that writes to its argument, or gives a view of it.
        if result is not None and not any(np.may_share_memory(p, c) for p in parts for c in copies):
            return writable(result)
    name = f"{func.__module__.replace('numpy', 'np')}.{func.__name__}"
    if func in HANDLERS:
        return wrapped(HANDLERS[func](*args, **kwargs))
    if func.__name__ not in _AS_THEY_ARE:
        _refuse(everything, name)
    wanted = func(*with_ones(args), **{key: with_ones(value) for key, value in kwargs.items()})
    target = kwargs.get("out", args[0] if args and func.__name__ in _WRITERS else None)
    with contextlib.nullcontext() if target is None else _storing(target, everything):
        result = wrapped(np.empty(0).__array_function__(func, (np.ndarray,), args, kwargs))
    if not _is_like(result, wanted) or (wanted is None and target is None):
        _refuse(everything, f"{name} of these types")
    return result


def _is_like(ours: Any, theirs: Any) -> bool:
    if isinstance(theirs, list | tuple):
        return all(map(_is_like, ours, theirs))
    if not isinstance(theirs, np.ndarray | np.generic):
        return bool(ours == theirs)
    typed = not theirs.size or dtype_of(ours) == theirs.dtype
    return typed and objects(ours).shape == theirs.shape


def with_ones(x: Any) -> Any:
    """With numbers of the same types for the symbols, in arrays of its own."""
    if type(x) in (list, tuple):
        return type(x)(map(with_ones, x))
    if isinstance(x, Symbol):
        return max(x.kinds, key=np.dtype)(1)
    if isinstance(x, np.ndarray):
        return np.ones(x.shape, dtype_of(x)) if x.dtype == object else x.copy()
    return x


class Symbols(np.ndarray):
    """An array of symbols and numbers, in the place of one of numbers."""

    __array_priority__ = 1.0
    __array_ufunc__ = _on_arrays

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return call(func, args, kwargs)

    def __setitem__(self, key: Any, value: Any) -> None:
        _check_index(key)
        np.asarray(self)[key] = _cast_all(objects(value), dtype_to_store(self))[()]

    def __getitem__(self, key: Any) -> Any:
        _check_index(key)
        item = super().__getitem__(key)
        return np.asarray(item)[()] if isinstance(item, kinds.NUMBERS) else item

    def __format__(self, specification: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        symbol = symbol_in(self)
        return repr(as_numbers(self, []) if symbol is None else symbol)

    __str__ = __repr__

    def fill(self, value: Any) -> None:
        self[...] = value

    @property  # type: ignore[misc]
    def real(self) -> Any:
        return self._part("real") if any(map(is_complex, self.flat)) else self

    @property  # type: ignore[misc]
    def imag(self) -> Any:
        return self._part("imag")

    def _part(self, name: str) -> Any:
        """NumPy's is a view, so a write to ours is refused."""
        part = as_symbols(each(operator.attrgetter(name), self))
        part.flags.writeable = False
        return part

    def clip(self, min: Any = None, max: Any = None, out: Any = None) -> Any:  # type: ignore[override]
        above = self if min is None else np.maximum(self, min, out=out)
        return np.positive(above, out=out) if max is None else np.minimum(above, max, out=out)

    def conjugate(self) -> Any:
        return np.conjugate(self)

    conj = conjugate

    def _in_python(self) -> np.ndarray:
        return _cast_all(np.asarray(self), type(dtype_of(self).type(1).item()))

    def tolist(self) -> Any:
        return self._in_python().tolist()

    def item(self, *index: Any) -> Any:
        return self._in_python().item(*index)

    def astype(self, dtype: Any, *_: Any, copy: bool = True, **__: Any) -> Any:  # type: ignore[override]
        if np.dtype(dtype) in (object, dtype_of(self)):
            return self.copy("K") if copy else self
        return wrapped(_cast_all(np.asarray(self), np.dtype(dtype)))


def _for_users(name: str) -> property:
    """NumPy's own code, and ours, get the attribute as it is."""

    def get(self: Symbols) -> Any:
        if vetting.is_vetted(sys._getframe(1)):
            return _attribute(self, name)
        return getattr(np.ndarray, name).__get__(self)

    return property(get)


def _attribute(array: Symbols, name: str) -> Any:
    if name == "dtype":
        return dtype_to_store(array)
    if name == "flat" and array.flags.c_contiguous:
        return array.reshape(-1)
    if name in _UNLIKE_THEIR_FUNCTIONS or not callable(vars(np).get(name)):
        _refuse(array, f"an array's .{name}")
    return lambda *args, **options: call(getattr(np, name), (array, *args), options)


def _of_symbol(self: Symbol, name: str) -> Any:
    vetted = vetting.is_vetted(sys._getframe(1))
    if name.startswith("_"):  # as NumPy asks each entry of a list that it converts
        if vetted and dtype_of(self).kind not in "fc":
            self.path.refuse("a list of whole numbers beside an array", "write np.array")
        self.path.plain |= vetted
        raise AttributeError(name)
    # On a plain array of objects, `np.sin` calls each entry's method `sin`.
    if isinstance(ufunc := vars(np).get(name), np.ufunc):
        return functools.partial(apply, ufunc, self)
    array = as_symbols(self)
    if vetted and name in _INHERITED:
        return _attribute(array, name)
    found = getattr(array, name)
    if name in ("copy", "astype", "squeeze"):  # which give a number, and no array
        return lambda *args, **options: found(*args, **options)[()]
    return self if name == "T" else found


_INHERITED = _ATTRIBUTES - vars(Symbols).keys()
for _name in _INHERITED:
    setattr(Symbols, _name, _for_users(_name))
Symbol.__array_ufunc__, Symbol.__array_function__ = _on_arrays, Symbols.__array_function__
Symbol.__getattr__ = _of_symbol


def _check_index(key: Any) -> None:
    if type(key) is not int and symbol_in(key) is not None:
        _refuse(key, "an index that depends on x", "write np.where")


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
    symbol = symbol_in(operands)
    if symbol is None:
        vetting.refuse(what, remedy)
    symbol.path.refuse(what, remedy)


def objects(x: Any) -> np.ndarray:
    """As a plain array of symbols and numbers."""
    if isinstance(x, np.ndarray | np.generic) and x.dtype not in (object, float):
        return np.array(list(x.flat), object).reshape(x.shape)  # each keeps its type
    array = np.asarray(x, object)
    if isinstance(x, list | tuple):  # NumPy keeps arrays without axes as entries
        for place, item in enumerate(array.flat):
            if isinstance(item, np.ndarray):
                array.flat[place] = np.asarray(item)[()]
    return array


def wrapped(x: Any) -> Any:
    """With `Symbols` for plain arrays of objects, whose entries are given one type."""
    if isinstance(x, list | tuple):
        return [*map(wrapped, x)] if isinstance(x, list) else tuple(map(wrapped, x))
    if not isinstance(x, np.ndarray) or x.dtype != object:
        return x
    array = np.asarray(x)
    entries = frozenset(map(kinds_of, array.flat))
    (narrowest, dtype), symbol = kinds.dtypes(entries), symbol_in(array)
    if symbol is None and dtype not in (float, complex):
        return array.astype(dtype)
    if symbol is not None:
        symbol.path.unsure |= narrowest != dtype
    if entries - {frozenset({dtype.type})} and not _are_floats(array, entries):
        x = _cast_all(array, dtype)
    return x if type(x) is Symbols else x.view(Symbols)


def _are_floats(array: np.ndarray, entries: frozenset[kinds.Kinds]) -> bool:
    """A constant is stored as Python's float, and stands for NumPy's."""
    symbols = (x.kinds for x in array.flat if isinstance(x, Symbol))
    return entries <= {kinds.FLOAT, kinds.FLOAT64} and kinds.FLOAT not in symbols


def as_symbols(x: Any) -> Symbols:
    return objects(wrapped(objects(x))).view(Symbols)


def writable(x: Any) -> Any:
    """An array of floats as one that symbols can be stored in."""
    inexact = type(x) is np.ndarray and x.dtype in (np.float64, np.complex128)
    return objects(x).view(Symbols) if inexact else x


def as_numbers(x: Any, copies: list[np.ndarray]) -> Any:
    """For what holds no symbol."""
    if type(x) in (list, tuple):
        return type(x)(as_numbers(item, copies) for item in x)
    if not isinstance(x, Symbols):
        return x
    copies.append(np.array(np.asarray(x), dtype_of(x)))
    return copies[-1]


def each(function: Callable[..., Any], *arrays: Any) -> Any:
    return wrapped(np.frompyfunc(function, len(arrays), 1)(*map(_typed, arrays)))


@functools.cache
def _lifted(ufunc: np.ufunc) -> Any:
    return np.frompyfunc(functools.partial(apply, ufunc), ufunc.nin, 1, identity=ufunc.identity)
