"""A bifurcation diagram: stable solid, unstable dashed, and the special points marked."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from mmjax.continuation.diagram import Diagram
from mmjax.continuation.special import Kind
from mmjax.solve.plotting import set_scale
from mmjax.statement.axes import chosen_axes
from mmjax.statement.bounds import split

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE = "#31688e"
_MARKS = {Kind.FOLD: ("o", "#e8432e"), Kind.HOPF: ("s", "#35b779"), Kind.CROSSING: ("D", "#f5a623")}
_MANY = 8  # unknowns, which are then likely the values of a field


def draw_diagram(ax: "Axes", diagram: Diagram, y: Any) -> None:
    """`y` is an axis by index or name, or a function of a point."""
    state = diagram._state
    many, axis = y is None and len(state.free) > _MANY, int(state.free[0])
    if not (y is None or callable(y)):
        axis = chosen_axes("y", [y], state.names, len(state.bounds))[0] * (1 + state.complex)

    def heights(points: np.ndarray) -> np.ndarray:
        real = split(points) if state.complex else points
        if callable(y):
            return np.array([*map(y, state.each(real))], float)
        return np.sqrt(np.mean(real**2, 1)) if many else real[:, axis]

    for branch in diagram.branches:
        along, start = heights(branch.points), 0
        # A special point is on the boundary, so a step is stable if either end is.
        for solid, steps in itertools.groupby(
            branch.stable[:-1] | branch.stable[1:] | state.complex
        ):
            part = slice(start, (start := start + len(list(steps))) + 1)
            label = None if state.complex else "stable" if solid else "unstable"
            ax.plot(
                branch.parameter[part], along[part], "-" if solid else "--", c=_LINE, label=label
            )
    for kind, rows in diagram._special.items():
        if len(rows):
            marker, colour = _MARKS[kind]
            own: Any = {"marker": marker, "color": colour, "label": kind.value, "zorder": 3}
            ax.scatter(rows[:, -1].real, heights(rows[:, :-1]), edgecolors="white", s=55, **own)
    set_scale(ax, "x", diagram._joint, len(state.pairs))
    ax.set(
        xlabel="p",
        xlim=diagram._joint.pairs[-1],
        title=diagram._title() + ", proved" * diagram.proved,
    )
    if many or callable(y):
        ax.set_ylabel("root mean square" if many else "")
    else:
        set_scale(ax, "y", state, axis)
        ax.set_ylabel(state.labels[axis])
    if entries := {
        label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }:
        ax.legend(entries.values(), entries)
