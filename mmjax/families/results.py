"""What a call with `over` returns."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mmjax.core.remark import Remark, Status
from mmjax.core.shapes import Bool, Float, Inexact, Int
from mmjax.families.answers import Answers
from mmjax.families.family import Family
from mmjax.solve import message
from mmjax.solve.result import Result, counted
from mmjax.solve.solving import presented
from mmjax.solve.stability import Later, Linearisation, Stability
from mmjax.statement.constraints import Constraints

_NAMED = 8  # rows, in a summary


def _stability(family: Family, index: int, roots: np.ndarray) -> Stability | None:
    none = Constraints([], family.request.axes)
    return Linearisation(family.caller(index), None, none, np.inf).of(roots)


class Results:
    """A `Result` for each problem, and their main fields as arrays with a row for each."""

    def __init__(self, answers: Answers, family: Family) -> None:
        self._family: Family | None = family
        self._answers, self._request, self._solved = answers, answers.request, answers.solved()
        self.saturated, self.proved = answers.saturated, answers.proved
        self.nfev, self.njev = answers.nfev, answers.njev
        self.count: Int[np.ndarray, " n"] = np.bincount(self._solved.owners, minlength=len(self))
        """The number of solutions."""
        self.success: Bool[np.ndarray, " n"] = self.count > 0
        for index, result in answers.whole.items():
            self.count[index], self.success[index] = len(result.values), result.success

    def __len__(self) -> int:
        return len(self._answers.done)

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"there is no problem {index} among {len(self):,}")
        result = self._answers.whole.get(index := int(index) % len(self))
        result = result or presented(
            self._answers.result(index, self._solved.of(index)), self._request
        )
        if result.kind != "roots" or result._stability or not self._family:
            return result
        later = Later(functools.partial(_stability, self._family, index, result._points))
        return dataclasses.replace(result, _stability=later)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_family": None}

    def _first(self, column: np.ndarray, of: Callable[[Result], np.ndarray]) -> np.ndarray:
        first = np.full((len(self), *column.shape[1:]), np.nan)
        owners, rows = np.unique(self._solved.owners, return_index=True)
        first[owners] = column[rows]
        for index, result in self._answers.whole.items():
            first[index] = of(result)[0] if len(result.values) else np.nan
        return first

    @functools.cached_property
    def _points(self) -> Float[np.ndarray, "n full"]:
        return self._first(self._solved.points, lambda result: result._points)

    @property
    def x(self) -> Inexact[np.ndarray, "n ..."]:
        """Each problem's first solution; NaN where there is none."""
        return self._request.axes.shown(self._points)

    @property
    def params(self) -> dict[str, np.ndarray] | None:
        """With named bounds, `x` by name."""
        axes, found = self._request.axes, self.count > 0
        if not (axes.names and axes.levels) or found.all():
            return axes.given(self._points) if axes.names else None
        parts = axes.given(np.where(found[:, None], self._points, axes.pairs[:, 0]))
        return {name: np.where(found, part.T, np.nan).T for name, part in parts.items()}

    @functools.cached_property
    def fun(self) -> Float[np.ndarray, " n"]:
        return self._first(self._solved.values, lambda result: result.values)

    @functools.cached_property
    def stderr(self) -> Inexact[np.ndarray, "n ..."] | None:
        """Of fits, shaped as `x`."""
        if not self._request.fits:
            return None
        diagonal: Any = functools.partial(np.diagonal, axis1=1, axis2=2)
        variances = self._first(diagonal(self._solved.covariance), lambda r: diagonal(r.covariance))
        return self._request.axes.shown(np.sqrt(variances))

    def _troubles(self) -> dict[str, Any]:
        answers, whole = self._answers, self._answers.whole.items()
        empty = [index for index, result in whole if Remark.NO_VALUE in result.remarks]
        empty += [index for index, (_, value) in answers.misses.items() if value == np.inf]
        return {
            "The function raised an error": [i for i, r in whole if r.status is Status.FAILED],
            "No finite value was found": empty,
            "There may be more solutions": np.flatnonzero(self.success & ~self.saturated),
            "Interrupted before they were solved": answers.open,
        }

    def __repr__(self) -> str:
        answers, noun, spent = self._answers, message.noun(self._request), self.nfev + self.njev
        lines = [f"{len(self):,} problems, in {spent.sum():,} evaluations and derivatives"]
        for count, many in zip(*np.unique_counts(self.count[answers.done]), strict=True):
            lines.append(f"{many:>10,} with {counted(count, noun)}")
        lines.append(f"{self.saturated.sum():>10,} saturated")
        lines += [f"{self.proved.sum():>10,} proved"] * (noun == "roots" or bool(self.proved.any()))
        for words, rows in self._troubles().items():
            named = ", ".join(map(str, np.sort(rows)[:_NAMED]))
            named += f" and {len(rows) - _NAMED:,} more" * (len(rows) > _NAMED)
            lines += [f"{words}: row{'s' * (len(rows) > 1)} {named}."] * (len(rows) > 0)
        lines += [f"They were solved one by one, since {answers.reason}."] * bool(answers.reason)
        return "\n".join(lines)
