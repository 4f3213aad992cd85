"""What a call with `over` returns."""

import collections
import dataclasses
import functools
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, overload

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

from mmjax.core.remark import Note, Remark, Status
from mmjax.families.family import Indices
from mmjax.solve import message
from mmjax.solve.request import Request
from mmjax.solve.result import Result, counted, noted
from mmjax.solve.solving import presented

_NAMED = 8  # rows, in a summary
_NOT_REACHED = Note(Status.INTERRUPTED, "Interrupted before this problem was solved.")
_LIGHT = Note(Status.PATIENCE, "Stopped by patience: the light search met nothing new.")
_NEVER_FINITE = Note(Status.NEVER_FINITE, "Stopped early.")
_SPENT = Note(Status.MAX_EVALS, "The budget is spent.")
_PROVED = Note(Status.PROVED, "No search was needed, as the proof was quick.")


class Solved(NamedTuple):
    """Some problems' solutions, end to end, on the real axes."""

    owners: Int[np.ndarray, " k"]
    points: Float[np.ndarray, "k full"]
    values: Float[np.ndarray, " k"]
    hits: Int[np.ndarray, " k"]
    found_at: Int[np.ndarray, " k"]
    covariance: Float[np.ndarray, "k full full"] | Float[np.ndarray, "k 0 0"]


class Ledger:
    """What is known so far. A problem is entered once, at the end of a step that Ctrl-C may cut."""

    def __init__(self, request: Request, count: int) -> None:
        self.request, full = request, len(request.axes.pairs)
        self.done, self.saturated, self.proved = np.zeros((3, count), bool)
        self.nfev, self.njev = np.zeros((2, count), int)
        self.whole: dict[int, Result] = {}
        """Of the problems that have a message of their own."""
        self.misses: dict[int, tuple[np.ndarray, float]] = {}
        self.reason = ""
        """Why the problems were not solved side by side, if they were not."""
        none, side = np.zeros(0, int), full * request.fits
        self._parts = [
            Solved(none, np.zeros((0, full)), np.zeros(0), none, none, np.zeros((0, side, side)))
        ]

    @property
    def open(self) -> Indices:
        return np.flatnonzero(~self.done)

    def enter(self, indices: Indices, solved: Solved, saturated: Any, proved: bool = False) -> None:
        self._parts.append(solved)
        self.saturated[indices], self.proved[indices], self.done[indices] = saturated, proved, True

    def enter_result(self, index: int, result: Result) -> None:
        """It replaces whatever the problem had."""
        order = stable_order(self.request, np.zeros(len(result.values), int), result._points)
        names = "optima", "values", "hits", "found_at", *["covariance"] * self.request.fits
        self.whole[index] = dataclasses.replace(
            result, **{n: getattr(result, n)[order] for n in names}
        )
        self.nfev[index], self.njev[index] = result.nfev, result.njev
        self.saturated[index], self.proved[index], self.done[index] = (
            result.saturated,
            result.proved,
            True,
        )

    def forget(self, indices: Indices) -> None:
        self.done[indices] = self.saturated[indices] = self.proved[indices] = False
        self._parts = [Solved(*(a[~np.isin(p.owners, indices)] for a in p)) for p in self._parts]

    def solved(self) -> Solved:
        """By problem, and in each in a stable order."""
        parts = Solved(*map(np.concatenate, zip(*self._parts, strict=True)))
        kept = self.done[parts.owners] & ~np.isin(parts.owners, list(self.whole))
        order = stable_order(self.request, parts.owners, parts.points, parts.values)
        return Solved(*(array[order[kept[order]]] for array in parts))


def stable_order(
    request: Request, owners: Indices, points: np.ndarray, values: Any = None
) -> Indices:
    """Solutions that are equally good go by their coordinates, as far as rounding lets those tell."""
    if request.local or (request.tol is not None and request.goal != "roots"):
        return np.lexsort([owners] if values is None else [request.sign * values, owners])
    digits, exponents = np.frexp(
        np.where(abs(points) < 1e-9 * np.ptp(request.axes.pairs, 1), 0, points)
    )
    return np.lexsort([*points.T[::-1], *np.ldexp(digits.round(4), exponents).T[::-1], owners])


class Results(Sequence[Result]):
    """A `Result` for each problem, and their main fields as arrays with a row for each."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._request, self._solved = ledger, ledger.request, ledger.solved()
        self._starts = np.searchsorted(self._solved.owners, np.arange(len(self) + 1))
        self.saturated, self.proved, self.nfev, self.njev = (
            ledger.saturated,
            ledger.proved,
            ledger.nfev,
            ledger.njev,
        )
        self.count: Int[np.ndarray, " n"] = np.diff(self._starts)  # type: ignore[assignment]
        """The number of solutions."""
        self.success: Bool[np.ndarray, " n"] = self.count > 0
        for index, result in ledger.whole.items():
            self.count[index], self.success[index] = len(result.values), result.success

    def __len__(self) -> int:
        return len(self._ledger.done)

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...
    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"there is no problem {index} among {len(self):,}")
        index, ledger = int(index) % len(self), self._ledger
        if index in ledger.whole:
            return ledger.whole[index]
        own = Solved(
            *(array[self._starts[index] : self._starts[index + 1]] for array in self._solved)
        )
        return presented(result_of(ledger, index, own), self._request)

    def _best(self, column: np.ndarray, of: Any) -> np.ndarray:
        best, some = np.full((len(self), *column.shape[1:]), np.nan), np.diff(self._starts) > 0
        best[some] = column[self._starts[:-1][some]]
        for index, result in self._ledger.whole.items():
            best[index] = of(result)[0] if len(result.values) else np.nan
        return best

    @functools.cached_property
    def _points(self) -> Float[np.ndarray, "n full"]:
        return self._best(self._solved.points, lambda result: result._points)

    @property
    def x(self) -> Inexact[np.ndarray, "n ..."]:
        """Each problem's first solution; NaN where there is none."""
        return self._request.axes.shown(self._points)

    @property
    def params(self) -> dict[str, np.ndarray] | None:
        """With named bounds, `x` by name."""
        return self._request.axes.given(self._points) if self._request.axes.names else None

    @functools.cached_property
    def fun(self) -> Float[np.ndarray, " n"]:
        return self._best(self._solved.values, lambda result: result.values)

    @functools.cached_property
    def stderr(self) -> Inexact[np.ndarray, "n ..."] | None:
        """Of fits, shaped as `x`."""
        if not self._request.fits:
            return None
        diagonal = functools.partial(np.diagonal, axis1=1, axis2=2)
        variances = self._best(diagonal(self._solved.covariance), lambda r: diagonal(r.covariance))
        return self._request.axes.shown(np.sqrt(variances))

    def __repr__(self) -> str:
        ledger, noun = self._ledger, message.noun(self._request)
        counts = sorted(collections.Counter(self.count[ledger.done].tolist()).items())
        lines = [
            f"{len(self):,} problems, in {(self.nfev + self.njev).sum():,} evaluations and derivatives"
        ]
        lines += [f"{problems:>10,} with {counted(count, noun)}" for count, problems in counts]
        lines.append(
            f"{self.saturated.sum():>10,} saturated"
            + f", {self.proved.sum():,} proved" * (noun == "roots")
        )
        failed = [i for i, result in ledger.whole.items() if result.status is Status.FAILED]
        empty = [i for i, result in ledger.whole.items() if Remark.NO_VALUE in result.remarks]
        empty += [
            i
            for i, (_, value) in ledger.misses.items()
            if value == np.inf and i not in ledger.whole
        ]
        for words, rows in (
            ("The function raised an error", failed),
            ("No finite value was found", empty),
            ("There may be more solutions", np.flatnonzero(self.success & ~self.saturated)),
            ("Interrupted before solving", ledger.open),
        ):
            if len(rows):
                more = f" and {len(rows) - _NAMED:,} more" * (len(rows) > _NAMED)
                lines.append(
                    f"{words}: row{'s' * (len(rows) > 1)} {', '.join(map(str, sorted(rows)[:_NAMED]))}{more}."
                )
        return "\n".join(
            lines + [f"They were solved one by one, since {ledger.reason}."] * bool(ledger.reason)
        )


def result_of(ledger: Ledger, index: int, own: Solved) -> Result:
    """On the real axes, for a problem that the light search or the family's proof has solved."""
    request, count, saturated = ledger.request, len(own.values), bool(ledger.saturated[index])
    proved, spent = bool(ledger.proved[index]), int(ledger.nfev[index] + ledger.njev[index])
    notes = [_LIGHT if saturated or not count else _SPENT]
    if not ledger.done[index]:
        notes = [_NOT_REACHED]
    elif proved:
        claim = f"exactly {counted(count, 'roots')}" if count else "none is"
        notes = [_PROVED, Note(Remark.PROVED, f"It is proved: {claim} in the box.")]
    elif not count:
        notes.append(message.nothing_found(request, *ledger.misses[index]))
        notes[0] = _NEVER_FINITE if notes[1].topic is Remark.NO_VALUE else notes[0]
    elif not saturated:
        notes.append(Note(Remark.MAY_BE_MORE, f"There may be more: try max_evals={4 * spent:_}."))
    on_bound = (own.points[..., None] == request.axes.pairs).any((0, 2))[request.axes.free]
    if (
        request.fits
        and (axes := np.setdiff1d(request.axes.free[on_bound], request.axes.periodic)).size
    ):
        names = ", ".join(request.axes.labels[axis] for axis in axes)
        notes.append(Note(Remark.ON_BOUND, f"On a bound, which the errors ignore: {names}."))
    found = message.blank(request, own.points, own.values, int(ledger.nfev[index]))
    return noted(
        found, notes, success=bool(count), method="multistart", jit=not proved, hits=own.hits,
        found_at=own.found_at, saturated=saturated, njev=int(ledger.njev[index]), proved=proved,
        covariance=own.covariance if request.fits else None, undecided=found.undecided[proved:],
    )  # fmt: skip
