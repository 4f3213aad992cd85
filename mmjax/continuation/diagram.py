"""What `branches` returns."""

import contextlib
import dataclasses
import math
import textwrap
from typing import Any

import numpy as np

from mmjax.continuation import survey
from mmjax.continuation.curve import Curve, Places, Points
from mmjax.continuation.special import Kind
from mmjax.continuation.tracing import Path
from mmjax.core.box import Box
from mmjax.core.remark import Remark, Status
from mmjax.core.shapes import Bool, Float, Inexact
from mmjax.solve import printing
from mmjax.statement.axes import Axes
from mmjax.statement.bounds import labels

_SHOWN = 12


@dataclasses.dataclass(frozen=True, eq=False)
class Branch:
    """A curve of roots, in order. A closed one ends with its first point."""

    parameter: Float[np.ndarray, " n"]
    points: Inexact[np.ndarray, "n d"]
    stable: Bool[np.ndarray, " n"]
    """For dx/dt = fun(x, p). False where that cannot be told, and for complex unknowns."""
    closed: bool
    params: dict[str, np.ndarray] | None
    """With named bounds, `points` by name."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagram:
    """The branches of fun(x, p) = 0 in a box. A special point is a row of x and then p."""

    branches: list[Branch]
    folds: Inexact[np.ndarray, "k d+1"]
    hopfs: Inexact[np.ndarray, "k d+1"]
    crossings: Inexact[np.ndarray, "k d+1"]
    proved: bool
    """Whether no branch and no fold is missing, but within the small boxes of `undecided`."""
    undecided: Inexact[np.ndarray, "m d+1 2"]
    """The whole box, if nothing was proved."""
    message: str
    status: Status
    remarks: tuple[Remark, ...]
    nfev: int
    njev: int
    _state: Axes
    _joint: Axes
    _box: Box
    _paths: list[Path]
    _none: Points
    _curve: Curve | None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_curve": None}

    @property
    def _special(self) -> dict[Kind, np.ndarray]:
        return {Kind.FOLD: self.folds, Kind.HOPF: self.hopfs, Kind.CROSSING: self.crossings}

    def _real(self, places: Places) -> Float[np.ndarray, "n full"]:
        return self._joint.to_user(self._box.confine(self._box.unscaled(places)))

    def at(self, p: float) -> Inexact[np.ndarray, "k d"]:
        """The roots at that value of the parameter, in the order of their coordinates.

        They are polished by calls of the function. A pickled diagram only interpolates them.
        """
        (low, high), point = self._joint.pairs[-1], self._joint.pairs[:, :1].T.copy()
        if np.ndim(p):
            raise TypeError("at takes one value of the parameter, as the number of roots varies")
        if not low <= p <= high:
            raise ValueError(f"p = {p} is outside the parameter's range, ({low:g}, {high:g})")
        point[0, -1] = p
        with np.errstate(all="ignore"):
            level = self._box.scaled(self._joint.to_search(point))[0, -1]
            places = survey.cut(self._paths, level, self._none)
            with contextlib.suppress(ArithmeticError, ValueError):
                if self._curve:
                    self._curve.max_evals, self._curve.show = math.inf, lambda count: None  # type: ignore[assignment]
                    places = survey.polished(self._curve, places)
        roots = self._real(places[survey.distinct(places, 1e-9)])[:, :-1]
        return self._state.coordinates(roots[np.lexsort(roots.T[::-1])])

    def _without_rounding(self, rows: Float[np.ndarray, "k d+1"]) -> Float[np.ndarray, "k d+1"]:
        """A table shows as many digits as tell its rows apart, so those of rounding must go."""
        low, high = self._joint.pairs.T
        zero = (low * high < 0) & (abs(rows) < 1e-14 * (high - low))
        return np.where(zero, 0, np.char.mod("%.8g", rows).astype(float))

    def _title(self) -> str:
        counts = [
            (len(self.branches), "branch"),
            *((len(rows), kind.value) for kind, rows in self._special.items()),
        ]
        return ", ".join(
            f"{count} {noun}" + ("" if count == 1 else "es" if noun == "branch" else "s")
            for count, noun in counts
            if count or noun == "branch"
        )

    def __repr__(self) -> str:
        lines = [f"{self._title()}, in {self.nfev + self.njev:,} evaluations"]
        for number, branch in enumerate(self.branches[:_SHOWN]):
            partly = "partly stable" if branch.stable.any() else "not stable"
            stable = "stable" if branch.stable.mean() > 0.99 else partly
            words = ["closed"] * branch.closed + [stable] * (not self._state.complex)
            ends = f"p from {branch.parameter.min():.6g} to {branch.parameter.max():.6g}"
            lines.append(f"  branch {number}: {', '.join([ends, *words])}")
        lines += [f"  and {len(self.branches) - _SHOWN} more"] * (len(self.branches) > _SHOWN)
        heads = labels(self._state.names, len(self._state.bounds)) if self._state.names else None
        for kind, rows in self._special.items():
            if len(rows):
                rows = rows if self._state.complex else self._without_rounding(rows)
                head, *table = printing.table(
                    rows[:, :-1], rows[:, -1].real, self._state.bounds, heads, True, {}
                )
                lines += [f"{kind.value + 's at p':>14}{head[14:]}", *table]
        return "\n".join([*lines, *textwrap.wrap(self.message, 100)])
