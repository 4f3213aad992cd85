"""What is known of a family's problems so far, kept as arrays."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from mmjax.core.remark import Note, Remark, Status
from mmjax.core.shapes import Float, Int
from mmjax.families.family import Indices
from mmjax.solve import message
from mmjax.solve.request import Request
from mmjax.solve.result import Result, counted, noted

_NOT_REACHED = Note(Status.INTERRUPTED, "Interrupted before this problem was solved.")
_PATIENCE = Note(Status.PATIENCE, "Stopped by patience: the light search met nothing new.")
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
    covariance: Float[np.ndarray, "k side side"]
    """Empty, unless they are fits."""

    def only(self, rows: Any) -> "Solved":
        return Solved(*(array[rows] for array in self))

    def of(self, index: int) -> "Solved":
        """They must be in order."""
        return self.only(slice(*np.searchsorted(self.owners, [index, index + 1])))


def _stable_order(request: Request, owners: Indices, points: np.ndarray, values: Any) -> Indices:
    """Solutions that are equally good go by their coordinates, rounded so that noise has no say."""
    if request.local or (request.tol is not None and request.goal != "roots"):
        return np.lexsort([request.sign * values, owners])
    tiny = abs(points) < 1e-9 * np.ptp(request.axes.pairs, 1)
    digits, exponents = np.frexp(np.where(tiny, 0, points))
    return np.lexsort([*points.T[::-1], *np.ldexp(digits.round(4), exponents).T[::-1], owners])


class Answers:
    """A problem is marked as done last, so that Ctrl-C leaves none half entered."""

    def __init__(self, request: Request, count: int) -> None:
        self.request, full = request, len(request.axes.pairs)
        self.done, self.saturated, self.proved = np.zeros((3, count), bool)
        self.nfev, self.njev = np.zeros((2, count), int)
        self.whole: dict[int, Result] = {}
        """Of the problems that had a search or a proof of their own."""
        self.misses: dict[int, tuple[np.ndarray, float]] = {}
        """The best point and value of each other problem in which nothing was found."""
        self.reason = ""
        """Why the problems were not solved side by side, if they were not."""
        none, errors = np.zeros(0, int), np.zeros((0, full * request.fits, full * request.fits))
        self._parts = [Solved(none, np.zeros((0, full)), np.zeros(0), none, none, errors)]

    @property
    def open(self) -> Indices:
        return np.flatnonzero(~self.done)

    @property
    def light(self) -> Indices:
        """The problems whose answers are the light search's."""
        return np.setdiff1d(np.flatnonzero(self.done & ~self.proved), list(self.whole))

    def enter(self, indices: Indices, solved: Solved, saturated: Any, proved: bool = False) -> None:
        self._parts.append(solved)
        self.saturated[indices], self.proved[indices], self.done[indices] = saturated, proved, True

    def enter_result(self, index: int, result: Result) -> None:
        """It replaces whatever the problem had."""
        order = _stable_order(self.request, 0 * result.hits, result._points, result.values)
        names = "optima", "values", "hits", "found_at", *["covariance"] * self.request.fits
        ordered = {name: getattr(result, name)[order] for name in names}
        if result._stability:
            ordered["_stability"] = result._stability.only(order)
        self.whole[index] = dataclasses.replace(result, _certain=result.certain[order], **ordered)
        self.nfev[index], self.njev[index] = result.nfev, result.njev
        self.saturated[index], self.proved[index] = result.saturated, result.proved
        self.misses.pop(index, None)
        self.done[index] = True

    def forget(self, indices: Indices) -> None:
        self.done[indices] = self.saturated[indices] = self.proved[indices] = False
        self.misses = {index: miss for index, miss in self.misses.items() if self.done[index]}
        self._parts = [self.solved()]

    def solved(self) -> Solved:
        """By problem, and within each in a stable order. It leaves out those that are `whole`."""
        found = Solved(*map(np.concatenate, zip(*self._parts, strict=True)))
        found = found.only(self.done[found.owners] & ~np.isin(found.owners, list(self.whole)))
        return found.only(_stable_order(self.request, *found[:3]))

    def result(self, index: int, own: Solved) -> Result:
        """On the real axes, for a problem that is not `whole`."""
        saturated, proved = bool(self.saturated[index]), bool(self.proved[index])
        found = message.blank(self.request, own.points, own.values, int(self.nfev[index]))
        return noted(
            found, self._notes(index, own), success=bool(len(own.values)), saturated=saturated,
            method="proof" if proved else "multistart", jit=not proved, njev=int(self.njev[index]),
            hits=own.hits, found_at=own.found_at, proved=proved, undecided=found.undecided[proved:],
            covariance=own.covariance if self.request.fits else None,
        )  # fmt: skip

    def _notes(self, index: int, own: Solved) -> list[Note]:
        request, axes, count = self.request, self.request.axes, len(own.values)
        if not self.done[index]:
            return [_NOT_REACHED]
        if self.proved[index]:
            claim = f"exactly {counted(count, 'roots')}" if count else "none is"
            return [_PROVED, Note(Remark.PROVED, f"It is proved: {claim} in the box.")]
        if not count:
            note = message.nothing_found(request, *self.misses[index])
            return [_NEVER_FINITE if note.topic is Remark.NO_VALUE else _PATIENCE, note]
        more = Note(Remark.MAY_BE_MORE, "There may be more: try a larger max_evals.")
        notes = [_PATIENCE] if self.saturated[index] else [_SPENT, more]
        faces = np.isclose(own.points[..., None], axes.pairs, 1e-12, 0).any((0, 2))
        bound = np.setdiff1d(axes.free[faces[axes.free]], axes.periodic)
        if request.fits and len(bound):
            names = ", ".join(axes.labels[axis] for axis in bound)
            notes.append(Note(Remark.ON_BOUND, f"On a bound, which the errors ignore: {names}."))
        if not np.isfinite(own.covariance).all():
            notes.append(Note(Remark.UNDETERMINED, "The data do not determine all parameters."))
        return notes
