"""Pictures of a result. They need matplotlib, the `plot` extra."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from mmjax.core import versions
from mmjax.core.shapes import Float
from mmjax.drivers.objective import as_args
from mmjax.solve import printing
from mmjax.solve.result import Result
from mmjax.statement.axes import Axes as UserAxes
from mmjax.statement.bounds import split
from mmjax.statement.calling import Caller
from mmjax.statement.constraints import Constraints, as_list
from mmjax.statement.functions import Plain, block
from mmjax.statement.readers import Fit, Reader, Value, Vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Batch = Callable[[Float[np.ndarray, "n d"]], Float[np.ndarray, " n"]]
MARKER: dict[str, Any] = {"color": "#e8432e", "edgecolors": "white", "zorder": 3, "clip_on": False}

UNDECIDED: dict[str, Any] = {
    "facecolor": "#f5a62355", "edgecolor": "#f5a623", "linewidth": 1.5, "zorder": 2.5,
    "gid": "undecided",
}  # fmt: skip


def pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("plots need matplotlib: install it, or mmjax's plot extra") from None
    return pyplot


def draw_landscape(
    ax: "Axes",
    function: Batch,
    bounds: Any,
    through: Float[np.ndarray, " d"],
    side: int,
    log: tuple[int, ...] = (),
) -> None:
    """A curve over one free axis, or contours over two. Fixed axes are taken from `through`."""
    bounds = np.asarray(bounds)
    free = np.flatnonzero(bounds[:, 0] < bounds[:, 1])
    grid = np.meshgrid(
        *(
            (np.geomspace if a in log else np.linspace)(bounds[a, 0], bounds[a, 1], side)
            for a in free
        )
    )
    points = np.tile(through, (grid[0].size, 1))
    points[:, free] = np.stack(grid, -1).reshape(-1, len(free))
    values = np.ma.masked_invalid(function(points).reshape(grid[0].shape))
    if len(free) == 1:
        ax.plot(grid[0], values, color="#31688e")
    elif values.count():
        # Levels at quantiles show the valleys whatever the scale, poles included.
        levels = np.unique(np.quantile(values.compressed(), np.linspace(0, 1, 25)))
        if len(levels) > 1:
            colours = pyplot().get_cmap("viridis")(np.linspace(0, 1, len(levels) - 1))
            ax.contourf(*grid, values, levels, colors=colours)


def _parallel_axes(ax: "Axes", result: Result, space: UserAxes) -> None:
    (low, high), names = space.to_search(space.pairs.T), space.labels
    for point, value in zip(space.to_search(result._points), result.values, strict=True):
        ax.plot((point - low) / (high - low), marker="o", alpha=0.8, label=f"{value:.4g}")
    for at, axis in enumerate(space.free):
        for x in np.unique(result._points[:, axis]) if axis in space.levels else ():
            place = at, (x - low[at]) / (high[at] - low[at])
            ax.annotate(
                printing.level(x, space.levels[axis]), place, (6, 3), textcoords="offset points"
            )
    ticks = np.arange(0, len(low), -(-len(low) // 12))
    ax.set_xticks(ticks, [names[space.free[i]] for i in ticks])
    ax.set_yticks([0, 0.5, 1], ["low", "middle", "high"])
    ax.set_ylim(-0.03, 1.03)
    ax.grid(axis="x")
    if 0 < len(result.values) <= 10:
        ax.legend(title="value", loc="center left", bbox_to_anchor=(1, 0.5))


def _undecided(ax: "Axes", result: Result, space: UserAxes) -> None:
    """Shaded, and with a mark, since most are too small to see. The whole box says nothing."""
    corners = result.undecided.mT.reshape(-1, len(result.bounds))
    ends = (split(corners) if space.complex else corners).reshape(-1, 2, len(space.pairs))
    if not len(ends) or (ends == space.pairs.T).all():
        return
    low, high = ends[:, 0, space.free], ends[:, 1, space.free]
    if len(space.free) > 2 and result.bounds.imag.any(1).all():
        low, high = low.reshape(-1, 2), high.reshape(-1, 2)
    if low.shape[1] > 2:
        first, last = space.to_search(space.pairs.T)
        low, high = ((space.to_search(ends[:, end]) - first) / (last - first) for end in (0, 1))
        for box in zip(low, high, strict=True):
            ax.fill_between(range(len(first)), *box, **UNDECIDED)
    elif low.shape[1] == 2:
        for (left, bottom), (right, top) in zip(low, high, strict=True):
            ax.fill_between([left, right], bottom, top, **UNDECIDED)
        small = (high - low < np.ptp(space.pairs[space.free], axis=1).min() / 100).all(1)
        across, up = (low + high)[small].T / 2
        ax.scatter(across, up, s=220, marker="s", **UNDECIDED)
    else:
        for left, right in zip(low[:, 0], high[:, 0], strict=True):
            ax.axvspan(left, right, **UNDECIDED)


def _progress(ax: "Axes", result: Result) -> None:
    times = [0, *np.sort(result.found_at), result.nfev + result.njev]
    ax.step(times, [*range(len(times) - 1), len(times) - 2], where="post", color="#31688e")
    ax.set(xlabel="evaluations", ylabel=f"{result.kind} found", xlim=(0, max(times[-1], 1)))
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="y", integer=True)


def _waterfall(ax: "Axes", result: Result) -> None:
    """A method that makes no separate searches has its optima alone to show."""
    ends = result._ends if len(result._ends) else np.repeat(result.values, result.hits)
    ends = ends[np.isfinite(ends)]
    ax.plot(np.arange(1, len(ends) + 1), ends, marker=".", color="#31688e")
    ax.set(xlabel="searches, best first", ylabel=_value_label(result))
    ax.locator_params(axis="x", integer=True)
    if result.kind != "optima" and (positive := ends[ends > 0]).size:
        ax.set_yscale("symlog", linthresh=max(positive.min(), 1e-30 * positive.max()))


def _complex_plane(ax: "Axes", result: Result, space: UserAxes) -> None:
    """Several complex coordinates, in a colour each."""
    for column, label in zip(result.optima.T, space.labels[::2], strict=True):
        ax.scatter(column.real, column.imag, s=40, label=label.removeprefix("Re "))
    corners = result.bounds.ravel()
    ax.update_datalim(np.c_[corners.real, corners.imag])
    ax.set(xlabel="Re", ylabel="Im")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _value_label(result: Result) -> str:
    return "value" if result.kind == "optima" else "sum of squares"


def _landscape(plain: Plain, jit: bool, constraints: Any, evals: int) -> Batch:
    """Blank where an inequality is violated."""
    versions.refuse_fork()
    function = Caller(plain, None if jit else False, evals, repays=jit).prepare()
    limits = Constraints(as_list(constraints), plain.axes)

    def values(points: np.ndarray) -> np.ndarray:
        points, copies = np.unique(plain.axes.rounded(points), return_inverse=True, axis=0)
        heights = block(function, points)[:, 0]
        if limits.size:
            heights[(limits.values(points)[:, limits.equalities :] > 0).any(1)] = np.nan
        return heights[copies.ravel()]

    return values


def draw_result(
    ax: "Axes | None", result: Result, fun: Any, args: Any, vectorized: bool,
    resolution: int | None,    constraints: Any, kind: str,
) -> "Axes":  # fmt: skip
    if kind not in ("optima", "progress", "waterfall"):
        raise ValueError(f'kind must be "optima", "progress" or "waterfall", not {kind!r}')
    axes: Axes = ax or pyplot().subplots(layout="constrained")[1]
    space = result._axes
    axes.set_title(result._title() + ", proved" * result.proved)
    if kind == "progress":
        _progress(axes, result)
    elif kind == "waterfall":
        _waterfall(axes, result)
    elif len(space.free) > 2 and result.bounds.imag.any(1).all():
        _complex_plane(axes, result, space)
    elif len(space.free) > 2:
        _parallel_axes(axes, result, space)
    else:
        if fun is not None:
            fit = Fit(Vector("fun", sigma=result._sigma), result._loss, summed=True)
            read: Reader = Value() if result.kind == "optima" else fit
            plain = Plain(fun, as_args(args), space, vectorized, read)
            side = resolution or (400 if len(space.free) == 1 else 120)
            function = _landscape(plain, result.jit, constraints, side ** len(space.free))
            draw_landscape(axes, function, space.pairs, space.pairs[:, 0], side, result.log)
        _mark(axes, result, space)
    if kind == "optima":
        _undecided(axes, result, space)
    return axes


def set_scale(ax: "Axes", letter: str, space: UserAxes, axis: int) -> None:
    if axis in space.log:
        linear = {"linthresh": abs(space.pairs[axis]).min()} if space.pairs[axis, 0] < 0 else {}
        getattr(ax, f"set_{letter}scale")("symlog" if linear else "log", **linear)


def _mark(ax: "Axes", result: Result, space: UserAxes) -> None:
    ax.set_ylabel(_value_label(result))
    for letter, axis in zip("xy", space.free, strict=False):
        settings: dict[str, Any] = {"label": space.labels[axis], "lim": space.pairs[axis]}
        set_scale(ax, letter, space, axis)
        if own := space.levels.get(axis):
            settings["lim"] = space.pairs[axis] + space.steps[axis] * np.array([-0.5, 0.5])
            values = range(
                int(space.pairs[axis, 0]), int(space.pairs[axis, 1]) + 1, space.steps[axis]
            )
            ticks = values[:: -(-len(values) // 12) if isinstance(own, range) else 1]
            getattr(ax, f"set_{letter}ticks")(ticks, [printing.level(x, own) for x in ticks])
            if letter == "x" and len(ticks) > 12:
                ax.tick_params("x", labelrotation=90, labelsize="small")
        ax.set(**{letter + name: value for name, value in settings.items()})
    places = [*result._points[:, space.free].T, result.values]
    ax.scatter(places[0], places[1], s=60, **MARKER)
