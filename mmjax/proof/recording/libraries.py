"""Calls of functions that are not the user's. Each is known to be right on symbols, or is given
numbers alone, or is refused."""

import collections
import copy
import functools
import io
import itertools
import logging
import math
import operator
import time
import types
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from mmjax.proof.recording import arrays, kinds, proxies, substitutes, vetting
from mmjax.proof.recording.arrays import Symbols, as_symbols, symbol_in
from mmjax.proof.recording.proxies import Proxy, original
from mmjax.proof.recording.symbols import Symbol
from mmjax.proof.recording.vetting import refuse

DATA = *kinds.NUMBERS, str, bytes, type(None), type(...), range, slice, np.dtype, np.generic
SEQUENCES = list, set, collections.deque
MAPPINGS = dict, collections.OrderedDict, collections.defaultdict, collections.Counter
_PLAIN = [
    abs, all, any, bool, callable, divmod, enumerate, filter, format, frozenset, iter, len, map,
    next, pow, range, repr, reversed, slice, sorted, str, sum, tuple, zip, *SEQUENCES, *MAPPINGS,
    functools.reduce, functools.partial, math.prod, types.SimpleNamespace, copy.copy,
    copy.deepcopy, operator.itemgetter, operator.add, operator.sub, operator.mul, operator.truediv,
    operator.pow, operator.matmul, operator.neg,
    *(each for name, each in vars(itertools).items() if not name.startswith("_")),
]  # fmt: skip
TRANSPARENT = {id(each): each for each in _PLAIN}
"""These only use their arguments' own operators."""
_EFFECTS = (
    print, time.sleep, warnings.warn, warnings.simplefilter, warnings.filterwarnings, np.seterr,
    logging.debug, logging.info, logging.warning,
)  # fmt: skip
_WRITERS = "write", "flush", "debug", "info", "warning"
_PURE = {"numpy", "scipy", "pandas", "math", "cmath", "fractions", "statistics", "enum", "re"}
"""The packages whose functions change nothing, and give the same for the same numbers;"""
_IMPURE_PARTS = "numpy.random", "numpy.lib._npyio", "numpy.ctypeslib", "scipy.io", "pandas.io"
_IMPURE_NAMES = (
    "rvs", "sample", "random", "save", "load", "genfrom", "fromfile", "frombuffer", "to_csv",
    "set_", "seterr", "ndarray", "__set", "__iadd", "__isub", "__imul", "__itruediv",
)  # fmt: skip
"""but for these."""
_OF_SEQUENCES = "stack", "concatenate", "concat", "block", "select", "multi_dot"
_DISPATCHED = type(np.sum)


def name_of(function: Any) -> str:
    name, package = getattr(function, "__name__", "?"), vetting.home(function).partition(".")[0]
    if name.startswith("__") and hasattr(function, "__self__"):
        return f"a {type(function.__self__).__name__}"
    prefix = {"numpy": "np.", "builtins": "", "io": "", "_io": ""}.get(package, f"{package}.")
    return f"{prefix}{name}()"


def has_only_effects(function: Any) -> bool:
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    writes = isinstance(owner, logging.Logger | io.IOBase) and name in _WRITERS
    return writes or any(function is each for each in _EFFECTS)


def answer(question: Callable[[Any], Any], x: Any) -> Any:
    """What a test of type says of the number that a symbol stands for."""
    if isinstance(x, Symbol):
        answers = {question(kind(1)) for kind in x.kinds}
        return answers.pop() if len(answers) == 1 else refuse("a test of a type that depends on x")
    return question(arrays.with_ones(x) if isinstance(x, np.ndarray) else original(x))


class NotData(Exception):
    """A library would call this argument, or its methods, unseen."""


def _data(x: Any) -> Any:
    if isinstance(x, (*DATA, Symbol, np.ndarray, type)):
        return x
    if isinstance(x, list | tuple | collections.deque):
        return (tuple if isinstance(x, tuple) else list)(map(_data, x))
    if not isinstance(x, Proxy) or vetting.is_users(original(x)):
        raise NotData
    if isinstance(original(x), np.ma.MaskedArray | np.matrix):
        refuse(f"a {type(x).__name__}", "use a plain array")
    return original(x)


def _noticed(x: Any, each: bool = False) -> Any:
    """NumPy's hooks do not look into lists."""
    if isinstance(x, Symbols | Symbol) or symbol_in(x) is None:
        return x
    return [_noticed(item) for item in x] if each else as_symbols(x)


def _is_pure(function: Any) -> bool:
    home, name = vetting.home(function), getattr(function, "__name__", "")
    if home in ("builtins", "collections"):
        return name in proxies.READERS or name == "round"
    impure = home.startswith(_IMPURE_PARTS) or name.startswith(_IMPURE_NAMES)
    return home.partition(".")[0] in _PURE and not impure


def _takes_objects(function: Any) -> bool:
    """Polynomials only add and multiply, and `np.r_` only joins."""
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    polynomial = isinstance(owner, np.poly1d) or vetting.home(function).startswith("numpy.polyn")
    evaluates = name.endswith(("__call__", "val", "val2d", "val3d"))
    return owner is np.r_ or owner is np.c_ or (polynomial and evaluates)


def _holds_objects(x: Any) -> bool:
    if isinstance(x, list | tuple):
        return any(map(_holds_objects, x))
    return isinstance(x, Symbol | Symbols) or (isinstance(x, np.ndarray) and x.dtype == object)


def numbers(x: Any) -> Any:
    """For what holds no symbol. A library's write to a copy would be lost, so it must fail."""
    copies: list[np.ndarray] = []
    x = arrays.as_numbers(x, copies)
    for each in copies:
        each.flags.writeable = False
    return x


def call(function: Any, args: Any, options: dict[str, Any]) -> Any:
    """Raises `NotData` for a call that is none of the known kinds."""
    args, options = _data(args), {name: _data(value) for name, value in options.items()}
    everything, name = (args, tuple(options.values())), getattr(function, "__name__", "")
    owner, symbolic = getattr(function, "__self__", None), symbol_in(everything) is not None
    table = substitutes.ALWAYS | substitutes.ON_SYMBOLS if symbolic else substitutes.ALWAYS
    if not isinstance(function, types.MethodType) and function in table:
        return table[function](*args, **options)
    if isinstance(function, np.ufunc) or isinstance(owner, np.ufunc):
        options = {key: _noticed(value, key == "out") for key, value in options.items()}
        return function(*map(_noticed, args), **options)
    if isinstance(function, _DISPATCHED) and _holds_objects(everything):
        noticed = functools.partial(_noticed, each=name.endswith(_OF_SEQUENCES))
        args, options = tuple(map(noticed, args)), {k: noticed(v) for k, v in options.items()}
        return arrays.call(function, args, options)
    if symbolic and _takes_objects(function):
        return arrays.wrapped(function(*args, **options))
    seeded = function is np.random.default_rng and args and isinstance(args[0], int)
    if symbolic or not (seeded or _is_pure(function)):
        raise NotData
    result = function(*numbers(args), **{k: numbers(v) for k, v in options.items()})
    return arrays.writable(result) if name.endswith(("_like", "copy")) else result
