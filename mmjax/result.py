"""What a search returns."""

import dataclasses
import textwrap

import numpy as np
from jaxtyping import Float

_ROWS_SHOWN = 12


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The distinct optima of a search, best first."""

    optima: Float[np.ndarray, "k d"]
    values: Float[np.ndarray, " k"]
    nfev: int
    success: bool
    """Whether the search ran to its end and found a finite value."""
    message: str
    method: str
    jit: bool
    """Whether the objective was compiled, rather than called from Python."""
    bounds: Float[np.ndarray, "d 2"]

    @property
    def x(self) -> Float[np.ndarray, " d"]:
        """The best optimum; NaN if there is none."""
        return self.optima[0] if len(self.optima) else np.full(len(self.bounds), np.nan)

    @property
    def fun(self) -> float:
        """The best value; NaN if there is none."""
        return float(self.values[0]) if len(self.values) else np.nan

    def __repr__(self) -> str:
        count = len(self.values)
        lines = [
            f"{count} optim{'um' if count == 1 else 'a'} in {self.nfev:,} evaluations "
            f"({self.method}, {'compiled' if self.jit else 'host loop'})"
        ]
        if count:
            lines.append(f"{'value':>14}   x")
        # Digits far below an axis's width are noise, and would print as 1.2e-09 instead of 0.
        width = self.bounds[:, 1] - self.bounds[:, 0]
        for point, value in zip(self.optima[:_ROWS_SHOWN], self.values, strict=False):
            cells = [f"{x:10.6g}" for x in np.where(np.abs(point) < 1e-7 * width, 0, point)]
            cells = cells if len(cells) <= 7 else [*cells[:4], "...", *cells[-2:]]
            lines.append(f"{value:14.8g}  [{' '.join(cells)}]")
        if count > _ROWS_SHOWN:
            lines.append(f"{'...':>14}  and {count - _ROWS_SHOWN} more")
        return "\n".join([*lines, *textwrap.wrap(self.message, 100)])
