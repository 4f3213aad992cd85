"""Each profile with its threshold; or, for many quantities, their band."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mmjax.continuation.profiles.report import Profile, Row
from mmjax.core.shapes import Float
from mmjax.solve.plotting import pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE, _LIMIT = "#31688e", "#e8432e"
_MOST_PANELS, _COLUMNS = 16, 4


def _smooth(curve: Float[np.ndarray, "n 2"], logarithmic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Heights are nearly linear on each side of a fit, so they are interpolated, not the costs."""
    values, heights = curve.T
    shares = np.linspace(0, len(values) - 1, 20 * len(values) - 19)
    sign, known = np.sign(values[0]), np.arange(len(values))
    if logarithmic:
        logarithms = np.interp(shares, known, np.log(sign * values))
        return sign * np.exp(logarithms), np.interp(shares, known, heights)
    return np.interp(shares, known, values), np.interp(shares, known, heights)


def _panel(ax: "Axes", profile: Profile, row: Row) -> None:
    gap = profile.threshold - profile.fun
    for curve in row.curves:
        values, heights = _smooth(curve, row.logarithmic)
        ax.plot(values, profile.fun + gap * heights**2, c=_LINE)
    if row.logarithmic:
        near = {"linthresh": min(abs(curve[:, 0]).min() for curve in row.curves)}
        ax.set_xscale("log") if row.value > 0 else ax.set_xscale("symlog", **near)
    ax.axhline(profile.threshold, c=_LIMIT, ls="--", label=f"{100 * profile.level:.6g}%")
    ax.plot(row.value, profile.fun, "o", c=_LINE)
    left, right = ax.get_xlim()
    for low, high in np.clip(row.pieces, left, right):
        ax.axvspan(low, high, color=_LINE, alpha=0.12, lw=0)
    ax.set(
        xlabel=row.label,
        xlim=(left, right),
        ylim=sorted(profile.fun + gap * np.array([-0.05, 1.4])),
    )


def _band(ax: "Axes", profile: Profile) -> None:
    places, values = np.arange(len(profile._rows)), np.asarray(profile.values)
    ax.plot(places, values, c=_LINE)
    ax.fill_between(places, *profile.limits.T, color=_LINE, alpha=0.25, lw=0)
    ax.set(xlabel="index", title=f"{100 * profile.level:.6g}% profile intervals")


def draw_profile(ax: Any, profile: Profile) -> Any:
    """`ax` has a panel for each quantity. Returns the one panel, or an array of them."""
    count = len(profile._rows)
    if ax is None:
        panels = count if count <= _MOST_PANELS else 1
        columns = min(panels, _COLUMNS)
        rows = -(-panels // columns)
        size = (3 * columns + 0.6, 2.7 * rows) if panels > 1 else None
        _, grid = pyplot().subplots(
            rows, columns, figsize=size, squeeze=False, layout="constrained"
        )
        for spare in grid.flat[panels:]:
            spare.remove()
        ax = grid.flat[:panels]
    axes = np.ravel(np.array(ax, object))
    if len(axes) == 1 < count:
        _band(axes[0], profile)
    elif len(axes) < count:
        raise ValueError(f"ax must hold a panel for each of {count} quantities, not {len(axes)}")
    else:
        for panel, row in zip(axes, profile._rows, strict=False):
            _panel(panel, profile, row)
        axes[0].set_ylabel(profile._cost)
        axes[0].legend()
    return axes[0] if len(axes) == 1 else axes
