"""Declared, checked settings. Sizes and choices are static; rates are pytree leaves."""

import dataclasses
import math
import numbers
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

MAX_POPULATION = 10_000


def _field(default: Any, static: bool, expected: str, clean: Callable[[Any], Any]) -> Any:
    """`clean` returns a value in its canonical form, or None if it is not acceptable."""
    metadata = {"static": static, "expected": expected, "clean": clean}
    return dataclasses.field(default=default, metadata=metadata)


def whole(value: Any, least: int, most: int) -> int | None:
    """`value` as an int if it is a whole number in range (1e4 is), else None."""
    if isinstance(value, np.ndarray | jax.Array) and value.ndim == 0:
        value = None if isinstance(value, jax.core.Tracer) else value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return None
    number: Any = value
    return int(number) if least <= number <= most and number == int(number) else None


def size(default: int | None, least: int = 1, most: int = MAX_POPULATION) -> Any:
    """A whole number that fixes array shapes: changing it compiles again."""
    expected = f"a whole number from {least} to {most}"
    return _field(default, True, expected, lambda value: whole(value, least, most))


def size_range(default: tuple[int, int] | None, least: int = 1) -> Any:
    """A size, or an inclusive (smallest, largest) range of them. It is stored as the range."""

    def clean(value: Any) -> tuple[int, int] | None:
        ends = value if isinstance(value, tuple | list) else (value, value)
        kept = [whole(end, least, MAX_POPULATION) for end in ends]
        if len(kept) != 2 or kept[0] is None or kept[1] is None or kept[0] > kept[1]:
            return None
        return kept[0], kept[1]

    return _field(default, True, f"a whole number from {least}, or a range of them", clean)


def share(default: float) -> Any:
    """A fraction that fixes array shapes: changing it compiles again."""

    def clean(value: Any) -> float | None:
        return float(value) if isinstance(value, int | float) and 0 < value <= 1 else None

    return _field(default, True, "a number above 0 and at most 1", clean)


def choice(default: Any, *others: Any) -> Any:
    """One of a few names, or a flag: changing it compiles again."""
    options = (default, *others)
    expected = "one of " + ", ".join(map(str, options))
    return _field(default, True, expected, lambda v: next((o for o in options if o == v), None))


def rate(default: float | None, least: float = 0.0, most: float = math.inf) -> Any:
    """A real number that may be traced: `vmap` sweeps it, and changing it compiles nothing."""

    def clean(value: Any) -> Any:
        if isinstance(value, jax.core.Tracer):
            return value
        numbers_ = np.asarray(value)
        if numbers_.dtype.kind not in "biuf":
            return None
        if not (np.isfinite(numbers_) & (numbers_ >= least) & (numbers_ <= most)).all():
            return None
        return float(numbers_) if numbers_.ndim == 0 else numbers_.astype(float)

    span = f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
    return _field(default, False, f"a number {span}", clean)


def checked(owner: str, field: dataclasses.Field[Any], value: Any) -> Any:
    """The canonical form of a setting. None is allowed where it is the default."""
    if "clean" not in field.metadata or (value is None and field.default is None):
        return value
    cleaned = field.metadata["clean"](value)
    if cleaned is None:
        expected = field.metadata["expected"]
        raise ValueError(f"{owner}: {field.name} must be {expected}, not {value!r}")
    return cleaned
