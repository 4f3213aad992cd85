"""A result's numbers as text."""

import numpy as np
from jaxtyping import Inexact

_ROWS_SHOWN, _FITS_SHOWN = 12, 3


def _abridged(cells: list[str]) -> str:
    return " ".join(cells if len(cells) <= 7 else [*cells[:4], "...", *cells[-2:]])


def _part(x: float, low: float, high: float, rough: bool, sign: str = "") -> str:
    """Six digits, and more on an axis that is narrow beside its distance from 0."""
    if rough and low < 0 < high and abs(x) < 1e-7 * min(high - low, 1):
        x = 0  # a minimum is flat, so its 1.2e-09 is noise; a root's is not
    offset = abs(x) / (high - low) if high > low else 1
    return f"{x + 0:{sign}.{6 + int(np.log10(max(offset, 1)))}g}"


def _coordinate(x: complex, low: complex, high: complex, rough: bool) -> str:
    text = _part(x.real, low.real, high.real, rough)
    if low.imag or high.imag:
        return f"{text}{_part(x.imag, low.imag, high.imag, rough, '+')}j".rjust(22)
    return text.rjust(10)


def table(
    optima: Inexact[np.ndarray, "k d"],
    values: np.ndarray,
    bounds: Inexact[np.ndarray, "d 2"],
    heads: list[str] | None,
    rough: bool,
) -> list[str]:
    """A row for each optimum. Those that are `rough` are known only to a share of the box."""
    widths = [len(_coordinate(0, low, high, rough)) for low, high in bounds]
    head = _abridged(list(map(str.rjust, heads, widths))) if heads else "x"
    lines = [f"{'value':>14}   {head}"]
    for point, value in zip(optima[:_ROWS_SHOWN], values, strict=False):
        cells = [_coordinate(x, *pair, rough) for x, pair in zip(point, bounds, strict=True)]  # type: ignore[call-arg]
        lines.append(f"{value:14.8g}  [{_abridged(cells)}]")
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
) -> list[str]:
    """A line for each parameter, with a column for each of the first fits."""
    rows = []
    for (low, high), *both in zip(
        bounds, optima[:_FITS_SHOWN].T, stderr[:_FITS_SHOWN].T, strict=True
    ):
        xs, errors = both if low.imag or high.imag else np.real(both)
        fixed = [f"{x:.10g} (fixed)" for x in xs]
        rows.append(fixed if low == high else list(map(_estimate, xs, errors)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    left = max(map(len, names))
    return [
        f"  {name:>{left}} = {'   '.join(map(str.ljust, cells, widths))}".rstrip()
        for name, cells in zip(names, rows, strict=True)
    ]
