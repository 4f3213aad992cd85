"""The types that numbers would have, and what they make an operation mean.

A sum of NumPy's truth values is "or", its integers wrap round, and Python's powers turn complex.
Types never depend on values, so an operation is tried on ones to learn its result's.
"""

import functools
import itertools
import warnings
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

Kinds = frozenset[type]
"""Mostly one. Python's `max(0, x)` is an int or a float."""
FLOAT64, FLOAT, INT = (frozenset[type]({kind}) for kind in (np.float64, float, int))
COMPLEX = complex, np.complexfloating
TRUTHS = bool, np.bool_
NUMBERS = float, int, complex, np.number, np.bool_, Fraction
_INEXACT = {float, complex, np.float64, np.complex128, np.float32, np.complex64, np.longdouble}
_OF_TRUTHS = {"add": "maximum", "multiply": "minimum"}
_ALIKE_FOR_TRUTHS = {"minimum", "maximum", "absolute", "conjugate"}
_ALIKE_FOR_INTEGERS = {
    *_ALIKE_FOR_TRUTHS, "add", "subtract", "multiply", "negative", "positive", "clip", "square",
    "power", "sign",
}  # fmt: skip


@functools.cache
def of_result(operation: Callable[..., Any], *operands: Kinds) -> Kinds:
    with warnings.catch_warnings(action="ignore"):
        choices = itertools.product(*operands)
        return frozenset(type(operation(*(kind(1) for kind in choice))) for choice in choices)


def _meaning(name: str, kind: type) -> str | None:
    if issubclass(kind, TRUTHS):
        return name if name in _ALIKE_FOR_TRUTHS else _OF_TRUTHS.get(name)
    if issubclass(kind, np.integer):
        return name if name in _ALIKE_FOR_INTEGERS else None
    return name if kind is int or kind in _INEXACT else None


@functools.cache
def meaning(name: str, result: Kinds) -> str | None:
    """The operation on real numbers that a ufunc is, if it gives this type of `result`."""
    meanings = {_meaning(name, kind) for kind in result}
    return meanings.pop() if len(meanings) == 1 else None


@functools.cache
def dtypes(entries: frozenset[Kinds]) -> tuple[np.dtype, np.dtype]:
    """The narrowest and the widest that an array of such entries may have."""
    ordered = [sorted(map(np.dtype, kinds)) for kinds in entries] or [[np.dtype(float)]]
    narrowest, widest = (np.result_type(*(each[end] for each in ordered)) for end in (0, -1))
    return narrowest, widest
