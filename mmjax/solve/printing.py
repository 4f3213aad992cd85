"""A result's numbers as text."""

import textwrap

import numpy as np

from mmjax.core.shapes import Inexact
from mmjax.statement.discrete import Levels, OneOf

_ROWS_SHOWN, _FITS_SHOWN = 12, 3


def _abridged(cells: list[str]) -> str:
    return " ".join(cells if len(cells) <= 7 else [*cells[:4], "...", *cells[-2:]])


def _part(x: float, low: float, high: float, rough: bool, more: int, sign: str = "") -> str:
    """Six digits, and more on an axis that is narrow beside its distance from 0."""
    if rough and not more and low < 0 < high and abs(x) < 1e-7 * min(high - low, 1):
        x = 0  # a minimum is flat, so its 1.2e-09 is noise; a root's is not
    offset = abs(x) / (high - low) if high > low else 1
    return f"{x + 0:{sign}.{min(6 + more + int(np.log10(max(offset, 1))), 17)}g}"


def level(x: float, levels: range | OneOf) -> str:
    if isinstance(levels, range):
        return str(int(x))
    choice = levels.choices[int(x)]
    return textwrap.shorten(getattr(choice, "__name__", None) or str(choice), 40, placeholder="...")


def _cells(
    point: np.ndarray, bounds: np.ndarray, rough: bool, levels: Levels, more: int
) -> list[str]:
    cells = []
    for axis, (x, (low, high)) in enumerate(zip(point, bounds, strict=True)):
        text = (
            level(x, levels[axis])
            if axis in levels
            else _part(x.real, low.real, high.real, rough, more)
        )
        if low.imag or high.imag:
            text = f"{text}{_part(x.imag, low.imag, high.imag, rough, more, '+')}j".rjust(22)
        cells.append(text.rjust(10))
    return cells


def table(
    optima: Inexact[np.ndarray, "k d"],
    values: np.ndarray,
    bounds: Inexact[np.ndarray, "d 2"],
    heads: list[str] | None,
    rough: bool,
    levels: Levels,
) -> list[str]:
    """A row for each optimum, with digits enough to tell them apart. Those that are `rough` are
    known only to a share of the box."""
    for more in range(12):
        rows = [_cells(point, bounds, rough, levels, more) for point in optima[:_ROWS_SHOWN]]
        if len(set(map(tuple, rows))) == len(rows):
            break
    else:  # the values tell them apart
        rows = [_cells(point, bounds, rough, levels, 0) for point in optima[:_ROWS_SHOWN]]
    widths = [
        max(map(len, column)) for column in zip(*rows, *[heads or []][: bool(heads)], strict=True)
    ]
    head = _abridged(list(map(str.rjust, heads, widths))) if heads else "x"
    lines = [f"{'value':>14}   {head}"]
    for cells, value in zip(rows, values, strict=False):
        lines.append(f"{value:14.8g}  [{_abridged(list(map(str.rjust, cells, widths)))}]")
    if len(values) > _ROWS_SHOWN:
        lines.append(f"{'...':>14}  and {len(values) - _ROWS_SHOWN} more")
    return lines


def _estimate(x: complex, error: complex) -> str:
    """With the digits that the error leaves meaningful, and six at least."""
    if not error:
        return f"{x:.10g} ± 0"
    with np.errstate(all="ignore"):
        digits = int(np.clip(np.nan_to_num(np.log10(abs(x) / abs(error))) + 3, 6, 12))
    return f"{x:.{digits}g} ± {error:.3g}"


def estimates(
    optima: Inexact[np.ndarray, "k d"],
    stderr: Inexact[np.ndarray, "k d"],
    bounds: Inexact[np.ndarray, "d 2"],
    names: list[str],
    levels: Levels,
) -> list[str]:
    """A line for each parameter, with a column for each of the first fits."""
    rows: list[list[str]] = []
    for (low, high), *both in zip(
        bounds, optima[:_FITS_SHOWN].T, stderr[:_FITS_SHOWN].T, strict=True
    ):
        xs, errors = both if low.imag or high.imag else np.real(both)
        fixed = [f"{x:.10g} (fixed)" for x in xs]
        if own := levels.get(len(rows)):
            fixed, low = [level(x, own) for x in xs], high
        rows.append(fixed if low == high else list(map(_estimate, xs, errors)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    left = max(map(len, names))
    return [
        f"  {name:>{left}} = {'   '.join(map(str.ljust, cells, widths))}".rstrip()
        for name, cells in zip(names, rows, strict=True)
    ]
