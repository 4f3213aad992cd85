"""What a search returns."""

import dataclasses
import textwrap

import numpy as np
from jaxtyping import Float, Int

from mmjax.statement.axes import Names, by_name, labels

_ROWS_SHOWN = 12
_SINGULAR = {"optima": "optimum", "roots": "root", "fits": "fit"}


def _no_counts() -> Int[np.ndarray, " 0"]:
    return np.zeros(0, int)


def _abridged(cells: list[str]) -> str:
    return " ".join(cells if len(cells) <= 7 else [*cells[:4], "...", *cells[-2:]])


def _coordinate(x: float, low: float, high: float) -> str:
    """Six digits, and more on an axis that is narrow beside its distance from 0."""
    if low <= 0 <= high and abs(x) < 1e-7 * min(high - low, 1):
        x = 0  # and not 1.2e-09, which is noise
    offset = abs(x) / (high - low) if high > low else 1
    return f"{x:10.{6 + int(np.log10(max(offset, 1)))}g}"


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
    hits: Int[np.ndarray, " k"] = dataclasses.field(default_factory=_no_counts)
    """How many searches ended at each optimum."""
    found_at: Int[np.ndarray, " k"] = dataclasses.field(default_factory=_no_counts)
    """The evaluations and derivatives spent when each was found."""
    saturated: bool = False
    """Whether the search had stopped finding new optima. That is evidence, and no proof."""
    njev: int = 0
    kind: str = "optima"
    """Or "roots" or "fits", whose values are sums of squares."""
    names: Names | None = None
    log: tuple[int, ...] = ()
    _ends: Float[np.ndarray, " s"] = dataclasses.field(default_factory=lambda: np.zeros(0))
    """The values at which all searches ended, best first."""

    @property
    def params(self) -> dict[str, np.ndarray] | None:
        """With named bounds, each parameter's values, a row per optimum."""
        return None if self.names is None else by_name(self.optima, self.names)

    def _title(self) -> str:
        return f"{len(self.values)} {_SINGULAR[self.kind] if len(self.values) == 1 else self.kind}"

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
        derivatives = f" and {self.njev:,} derivatives" if self.njev else ""
        lines = [
            f"{self._title()} in {self.nfev:,} evaluations{derivatives} "
            f"({self.method}, {'compiled' if self.jit else 'host loop'})"
        ]
        if count:
            heads = _abridged([f"{label:>10}" for label in labels(self.names, len(self.bounds))])
            lines.append(f"{'value':>14}   {heads if self.names else 'x'}")
        for point, value in zip(self.optima[:_ROWS_SHOWN], self.values, strict=False):
            cells = [_coordinate(x, *pair) for x, pair in zip(point, self.bounds, strict=True)]
            lines.append(f"{value:14.8g}  [{_abridged(cells)}]")
        if count > _ROWS_SHOWN:
            lines.append(f"{'...':>14}  and {count - _ROWS_SHOWN} more")
        return "\n".join([*lines, *textwrap.wrap(self.message, 100)])
