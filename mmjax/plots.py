"""`plot`, for all that the calls return. It needs matplotlib, the `plot` extra."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

from mmjax.continuation.diagram import Diagram
from mmjax.continuation.plotting import draw_diagram
from mmjax.continuation.profiles.plotting import draw_profile
from mmjax.continuation.profiles.report import Profile
from mmjax.solve.plotting import draw_result, pyplot
from mmjax.solve.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(
    result: Result | Diagram | Profile,
    fun: Callable[..., Any] | None = None,
    *,
    args: Any = (),
    vectorized: bool = False,
    resolution: int | None = None,
    ax: "Axes | None" = None,
    constraints: Any = (),
    kind: Literal["optima", "progress", "waterfall"] = "optima",
    y: int | str | Callable[[Any], float] | None = None,
) -> Any:
    """Draw the optima, and return the axes.

    With one or two free axes they lie on the landscape of `fun`, if it is given, which costs
    `resolution` evaluations per axis (400 in all, or 120 by 120), and is blank where `constraints`
    forbid. With more, each optimum is a line across the axes, and `fun` is not called.
    The boxes that a proof has left undecided are shaded.

    `kind="progress"` draws the number of optima found against the evaluations instead, and
    `kind="waterfall"` the sorted values at which all searches ended: a long step is a level that
    was reached often. Complex optima lie on the complex plane.

    A `Diagram` is drawn against its parameter. `y` is the axis to show, or a function of a point.
    A `Profile` gets a panel for each quantity, and an array of those is returned. More than 16
    quantities, or several on one `ax`, are drawn as a band.
    """
    if isinstance(result, Profile):
        return draw_profile(ax, result)
    if isinstance(result, Diagram):
        draw_diagram(ax := ax or pyplot().subplots(layout="constrained")[1], result, y)
        return ax
    if not isinstance(result, Result):
        raise TypeError(
            f"plot takes a Result first, then the function; not {type(result).__name__}"
        )
    return draw_result(ax, result, fun, args, vectorized, resolution, constraints, kind)
