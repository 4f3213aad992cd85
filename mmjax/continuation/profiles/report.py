"""What `profile` returns."""

import dataclasses
import textwrap
from typing import Any, NamedTuple

import numpy as np

from mmjax.core.remark import Remark
from mmjax.core.shapes import Float, Inexact
from mmjax.statement.bounds import Names, labels, places

_ROWS_SHOWN = 40


class ByName(dict[str, Any]):
    """An entry for each quantity. It also takes an index, or the name of a whole array."""

    def __init__(self, names: Names, entries: Any) -> None:
        super().__init__(zip(labels(names, 0), entries, strict=True))
        self._places = places(names)

    def __missing__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self._places:
            raise KeyError(f"{key!r}; choose from {', '.join(self)}")
        return list(self.values())[self._places.get(key, key)]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(list(self.values()), dtype)


class Row(NamedTuple):
    """All that is known of one quantity, in the user's units."""

    label: str
    value: float
    stderr: float
    pieces: Float[np.ndarray, "m 2"]
    logarithmic: bool
    curves: list[Float[np.ndarray, "n 2"]]
    """Values of the quantity, each with its height: 0 at the best fit, and 1 at the threshold."""

    def cells(self) -> list[list[str]]:
        """With digits enough to tell the ends from the value."""
        near = abs(self.pieces - self.value)
        ratio = abs(self.value) / near.min(initial=np.inf, where=near > 0)
        digits = int(np.clip(np.log10(max(ratio, 1)) + 4, 6, 15))
        first = [self.label, f"{self.value:.{digits}g}", f"{self.stderr:.3g}"]
        return [
            [*(["", "", "or"] if index else first), *(f"{end:.{digits}g}" for end in piece)]
            for index, piece in enumerate(self.pieces)
        ]


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Profile:
    """Confidence intervals from profiles: where the best fit at each value is good enough."""

    level: float
    x: Inexact[np.ndarray, "..."]
    """The best fit, from which the profiles are measured,"""
    fun: float
    """and its value."""
    better: Inexact[np.ndarray, "..."] | None
    """`x`, if it is better than the result's best."""
    threshold: float
    """The function's value, or the sum of squares, at which an interval ends."""
    nfev: int
    success: bool
    """Whether every end is known. The others are NaN."""
    message: str
    remarks: tuple[Remark, ...]
    _rows: list[Row]
    _names: Names | None
    _cost: str

    def _keyed(self, entries: Any) -> Any:
        return ByName(self._names, entries) if self._names else entries

    @property
    def intervals(self) -> Any:
        """By index or name, an (m, 2) array of pieces; ±inf where the data set no limit."""
        return self._keyed([row.pieces for row in self._rows])

    @property
    def limits(self) -> Float[np.ndarray, "k 2"]:
        """The outermost ends of each interval. Of a prediction, they are its band."""
        return np.array([(row.pieces[0, 0], row.pieces[-1, 1]) for row in self._rows])

    @property
    def values(self) -> Any:
        """By index or name, each quantity at the best fit."""
        return self._keyed(np.array([row.value for row in self._rows]))

    @property
    def stderr(self) -> Any:
        """By index or name, the standard errors that the curvature at the best fit gives."""
        return self._keyed(np.array([row.stderr for row in self._rows]))

    def __repr__(self) -> str:
        cells = [["", "best", "stderr", "low", "high"]]
        cells += [line for row in self._rows[:_ROWS_SHOWN] for line in row.cells()]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [f"{100 * self.level:.6g}% profile intervals, in {self.nfev:,} evaluations"]
        lines += ["  " + "   ".join(map(str.rjust, line, widths)) for line in cells]
        lines += [f"  and {len(self._rows) - _ROWS_SHOWN} more"] * (len(self._rows) > _ROWS_SHOWN)
        return "\n".join([*lines, *textwrap.wrap(self.message, 100)])
