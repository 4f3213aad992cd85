"""What a search returns."""

import dataclasses
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mmjax.core.algorithm import Population
from mmjax.core.remark import Note, Remark, Status
from mmjax.core.shapes import Bool, Float, Inexact, Int
from mmjax.solve import printing
from mmjax.statement.axes import Axes
from mmjax.statement.bounds import Names, labels, split
from mmjax.statement.losses import Loss

_SINGULAR = {"optima": "optimum", "roots": "root", "fits": "fit", "branches": "branch"}


def counted(count: int, kind: str) -> str:
    return f"{count:,} {_SINGULAR[kind] if count == 1 else kind}"


def _no_counts() -> Int[np.ndarray, " 0"]:
    return np.zeros(0, int)


class Posed(NamedTuple):
    """What a profile needs to know of the call."""

    goal: str = "minimize"
    periodic: tuple[int, ...] = ()
    constrained: bool = False
    absolute: bool | None = None
    """Whether a fit's noise was given; None in a result that was pickled before this was kept."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The distinct optima of a search, best first."""

    optima: Inexact[np.ndarray, "k ..."]
    """Complex if the bounds are, and of shape (k,) if they are a bare pair."""
    values: Float[np.ndarray, " k"]
    nfev: int
    success: bool
    """Whether the search ran to its end and found a finite value."""
    message: str
    method: str
    jit: bool
    """Whether the objective was compiled, rather than called from Python."""
    bounds: Inexact[np.ndarray, "d 2"]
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
    covariance: Float[np.ndarray, "k d d"] | None = None
    """Of each fit's parameters. A complex one has two rows: its real part, then its imaginary."""
    proved: bool = False
    """Whether each row surely stands for one solution, and the box holds no other."""
    bound: float = np.nan
    """No point of the box is better; infinite if nothing is known."""
    undecided: Inexact[np.ndarray, "m d 2"] = None  # type: ignore[assignment]
    """Outside these boxes no solution is missing. The whole box, if nothing was proved."""
    status: Status | None = None
    """Why the search stopped; None in a result that was pickled before this was kept."""
    remarks: tuple[Remark, ...] = ()
    """What else the message says."""
    _notes: tuple[Note, ...] = ()
    _certain: Bool[np.ndarray, " k"] | None = None
    _space: Axes | None = None
    """Where axes are discrete."""
    _stability: Any = None
    """Of roots: a `Stability`, or a way to get one later."""
    _sigma: np.ndarray | None = None
    _loss: Loss = Loss()
    _ends: Float[np.ndarray, " s"] = dataclasses.field(default_factory=lambda: np.zeros(0))
    """The values at which all searches ended, best first."""
    _worse: Population | None = None
    """The best of the distinct ends, reported or not, on the real axes and to be minimised."""
    _posed: Posed = Posed()

    def __post_init__(self) -> None:
        if self.undecided is None:
            object.__setattr__(self, "undecided", np.array([self.bounds]))

    @property
    def certain(self) -> Bool[np.ndarray, " k"]:
        """Which rows are proved, though the list may not be."""
        return np.full(len(self.values), self.proved) if self._certain is None else self._certain

    def _of_stability(self, name: str) -> Any:
        return getattr(getattr(self._stability, "value", self._stability), name, None)

    @property
    def jacobian(self) -> Float[np.ndarray, "k m d"] | None:
        """Of each root. A complex number is two rows or columns: its real part, then the other."""
        return self._of_stability("jacobian")

    @property
    def eigenvalues(self) -> Inexact[np.ndarray, "k n"] | None:
        """Of each Jacobian, by falling real part, and without those that equalities rule out."""
        return self._of_stability("eigenvalues")

    @property
    def stable(self) -> Bool[np.ndarray, " k"] | None:
        """Whether each root is surely a stable state of dx/dt = fun(x)."""
        return self._of_stability("stable")

    @property
    def params(self) -> dict[str, np.ndarray] | None:
        """With named bounds, each parameter's values, a row per optimum."""
        return None if self.names is None else self._axes.given(self._points)

    @property
    def stderr(self) -> Inexact[np.ndarray, "k ..."] | None:
        """Each fit's standard errors, shaped as `optima`; inf where the data determine nothing."""
        if self.covariance is None:
            return None
        return self._axes.shown(np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2)))

    @property
    def _axes(self) -> Axes:
        if self._space:
            return self._space
        paired, bare = np.iscomplexobj(self.bounds), self.optima.ndim == 1
        pairs = split(self.bounds.T).T if paired else self.bounds
        return Axes(pairs, self.names, self.log, (), bare, paired)

    @property
    def _rows(self) -> Inexact[np.ndarray, "k d"]:
        return self.optima.reshape(-1, len(self.bounds))

    @property
    def _points(self) -> Float[np.ndarray, "k full"]:
        """The optima on the real axes."""
        return split(self._rows) if np.iscomplexobj(self.bounds) else self._rows

    def _title(self) -> str:
        return counted(len(self.values), self.kind)

    @property
    def x(self) -> Inexact[np.ndarray, "..."]:
        """The best optimum; NaN if there is none."""
        if self._space and len(self.optima):
            return self._space.point(self._points[0])
        return self.optima[0] if len(self.optima) else np.full(self.optima.shape[1:], np.nan)[()]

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
        names = ["x"] if self.optima.ndim == 1 else labels(self.names, len(self.bounds))
        if count:
            heads, rough = names if self.names else None, self.kind == "optima"
            lines += printing.table(
                self._rows, self.values, self.bounds, heads, rough, self._axes.levels
            )
        if count and self.stderr is not None and not np.isnan(self.stderr).all():
            stderr = self.stderr.reshape(self._rows.shape)
            lines += printing.estimates(self._rows, stderr, self.bounds, names, self._axes.levels)
        return "\n".join([*lines, *textwrap.wrap(self.message, 100)])


def noted(result: Result, notes: Sequence[Note], **changes: Any) -> Result:
    """With the message, status and remarks of `notes`, the first of which says how it ended."""
    status, remarks = notes[0].topic, dict.fromkeys(note.topic for note in notes[1:])
    changes |= {"message": " ".join(note.words for note in notes), "_notes": tuple(notes)}
    changes.update(status=status, remarks=tuple(remarks))
    return dataclasses.replace(result, **changes)


def in_users_form(result: Result, axes: Axes) -> Result:
    """A result on the real axes of a search, in the form in which the user gave the bounds."""
    return dataclasses.replace(
        result,
        optima=axes.shown(result.optima).astype(int) if axes.whole else axes.shown(result.optima),
        _space=axes if axes.levels else None,
        bounds=axes.bounds.copy(),
        undecided=axes.coordinates(result.undecided.mT).mT,
    )
