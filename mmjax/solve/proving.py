"""The proof that follows a search for roots, and what it changes in the result."""

import dataclasses
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from mmjax.core.remark import Note, Remark
from mmjax.drivers.progress import progress_bar
from mmjax.local import differences
from mmjax.problems import feasibility
from mmjax.proof.graph import TooLarge, Unfollowable
from mmjax.proof.provers.roots import Prover
from mmjax.proof.provers.verdict import verdict
from mmjax.solve import formula, proof_words
from mmjax.solve.request import Request
from mmjax.solve.result import Result, noted
from mmjax.statement.calling import Caller
from mmjax.statement.constraints import Constraints
from mmjax.statement.functions import Points, block

# Effort is counted in operations on one interval, which take about 10 ns each.
_SHORT, _SHORT_PER_EVALUATION, _LONG = 500_000, 100, 4_000_000_000
_PER_NODE = 100
"""What it costs to record a node, and to differentiate it along one axis."""
_MOST_NODES = 200_000
_FIRST_LOOK = 200  # evaluations for each axis, before a search without a root is cut short
_TRIALS = 8  # points at which the graph is held to the function
_FEASIBLE = 1e-9  # the relative move of a root that may bring it within the constraints


def checked(prove: Any) -> bool | int | None:
    if prove is None or isinstance(prove, bool | np.bool_):
        return None if prove is None else bool(prove)
    if not (isinstance(prove, numbers.Real) and 0 <= float(prove) < math.inf and prove % 1 == 0):
        raise ValueError(f"prove must be True, False, None or a number of boxes, not {prove!r}")
    return int(float(prove)) or False


def was_interrupted(result: Result) -> bool:
    return Remark.PROOF_INTERRUPTED in result.remarks


@dataclasses.dataclass
class Attempt:
    """One proof, which grows with the search. Whatever goes wrong in it only ends the proof."""

    request: Request
    function: Caller
    constraints: Constraints
    prove: bool | int | None

    def __post_init__(self) -> None:
        self._prover: Prover | None = None
        self._obstacle: Exception | None = None
        self.settled: Result | None = None
        """The result, if it was proved in a pause of the search."""

    def settles(self, so_far: Callable[[], Result]) -> bool:
        """Whether a short try, in a pause of the search, proves the list."""
        prover = self._prover
        if self._obstacle or (
            prover and (prover.stuck.size or prover.endless or not prover.pending)
        ):
            return False
        try:
            with np.errstate(all="ignore"):
                result = so_far()
                if not len(result.values) and result.nfev < _FIRST_LOOK * self.request.box.dim:
                    return False
                prover = self._prepared(result, _short(result))
                prover.run(min(_short(result) / prover.box_cost, self._boxes(prover, result)))
                # Surplus equations hold to the data's precision at best, which the search judges.
                if not (prover.pending or prover.stuck.size or prover.system.surplus > 0):
                    amended = self._amended(result, prover, interrupted=False)
                    self.settled = amended if amended.proved else None
        except Exception as error:
            self._obstacle = error
        return self.settled is not None

    def finished(self, result: Result, progress: bool | None) -> Result:
        """The search's result, with what can be proved of it."""
        if self._obstacle and not (isinstance(self._obstacle, TooLarge) and self.prove):
            return _remarked(result, proof_words.obstacle(self._obstacle, self.prove))
        try:
            with np.errstate(all="ignore"):
                prover = self._prepared(result, _LONG if self.prove else _short(result))
                most, interrupted = self._boxes(prover, result), False
                shown = progress if self.prove and prover.pending else False
                try:
                    with progress_bar("boxes", most, shown, delay=1) as show:
                        prover.run(most, show)
                except KeyboardInterrupt:
                    interrupted = True
                return self._amended(result, prover, interrupted)
        except KeyboardInterrupt:
            return _remarked(result, Note(Remark.PROOF_INTERRUPTED, "The proof was interrupted."))
        except Exception as error:
            return _remarked(result, proof_words.obstacle(error, self.prove))

    def _boxes(self, prover: Prover, result: Result) -> int:
        if isinstance(self.prove, bool | None):
            return int((_LONG if self.prove else _short(result)) / prover.box_cost)
        return self.prove

    def _prepared(self, result: Result, effort: float) -> Prover:
        axes = self.request.axes
        if self._prover is None:
            if not len(axes.free):
                raise Unfollowable("every axis is fixed")
            most_nodes = min(effort // (_PER_NODE * (len(axes.free) + 4)), _MOST_NODES)
            self._recording = formula.recording(self.function, most_nodes, bool(self.prove))
            self._checked_values(np.concatenate([axes.trial_points(_TRIALS), result.optima[:2]]))
            log, periodic = (
                tuple(np.flatnonzero(np.isin(axes.free, chosen)).tolist())
                for chosen in (axes.log, axes.periodic)
            )
            self._prover = Prover(self._recording, axes.pairs[axes.free], periodic, log)
        prover = self._prover
        if prover.system.surplus < 0 and len(result.optima) and not self.prove:
            raise Unfollowable(proof_words.FEWER)
        if prover.pending:
            affordable = int(effort / prover.root_cost) + 1
            prover.learn(result.optima[:affordable, axes.free])
        return prover

    def _checked_values(self, points: Points) -> np.ndarray:
        """The real function's sums of squares, once the graph has been held to them."""
        if not len(points):
            return np.zeros(0)
        rows = block(self.function, points)
        if not self._recording.agrees(points[:, self.request.axes.free], rows):
            raise Unfollowable("the formula that was recorded gives other values than the function")
        return np.square(rows).sum(1)

    def _feasible(self, points: Points, enclosures: np.ndarray) -> np.ndarray:
        if not (self.constraints.size and len(points)):
            return np.ones(len(points), bool)
        values, pairs = self.constraints.values, self.request.axes.pairs
        errors = _FEASIBLE * np.abs(points) + np.ptp(enclosures, axis=2)
        errors = np.minimum(errors, np.ptp(pairs, 1) / 2)
        [slopes] = differences.estimate(values, points, limits := values(points), errors, pairs)
        slack = feasibility.slack(np.nan_to_num(slopes, posinf=0, neginf=0), errors)
        return feasibility.feasible(limits, self.constraints.equalities, slack)

    def _on_all_axes(self, boxes: np.ndarray) -> np.ndarray:
        full = np.tile(self.request.axes.pairs, (len(boxes), 1, 1))
        full[:, self.request.axes.free] = boxes
        return full

    def _amended(self, result: Result, prover: Prover, interrupted: bool) -> Result:
        """A whole proof replaces the search's rows. Part of one only adds to them."""
        axes = self.request.axes
        found = verdict(prover, result.optima[:, axes.free])
        points = np.tile(axes.pairs[:, 0], (len(found.points), 1))
        points[:, axes.free] = found.points
        enclosures, undecided = map(self._on_all_axes, (found.enclosures, found.undecided))
        claimed, owners = found.owners >= 0, found.owners[found.owners >= 0]
        hits, found_at = np.zeros(len(points), int), np.full(len(points), result.nfev + result.njev)
        np.add.at(hits, owners, result.hits[claimed])
        np.minimum.at(found_at, owners, result.found_at[claimed])
        if found.complete:
            self._checked_values(result.optima[~claimed])
        missed = ~np.isin(np.arange(len(points)), owners)
        wanted = (missed | found.complete) & self._feasible(points, enclosures)
        values = np.full(len(points), np.nan)
        values[wanted] = self._checked_values(points[wanted])
        # A formula may round worse than the routine that it stands for, as Cramer's rule does.
        for row, root in zip(np.flatnonzero(claimed), owners, strict=True):
            point, (low, high) = result.optima[row], enclosures[root].T
            if result.values[row] < values[root] and ((low <= point) & (point <= high)).all():
                points[root], values[root] = point, result.values[row]
        # The formula has a root where the function overflows, or is rougher than `tol`.
        usable = values <= (np.inf if self.request.tol is None else self.request.tol)
        proved, rows = found.complete and bool(usable[wanted].all()), np.flatnonzero(usable)
        unlisted = enclosures[wanted & missed & ~usable & found.certain]
        columns = points[rows], values[rows], hits[rows], found_at[rows]
        if not proved:
            own = result.optima, result.values, result.hits, result.found_at
            new = [column[missed[rows]] for column in columns]
            columns = tuple(map(np.concatenate, zip(own, new, strict=True)))  # type: ignore[assignment]
        order = np.argsort(columns[1], kind="stable")
        optima, values, hits, found_at = (column[order] for column in columns)
        added = int(missed[rows].sum())
        if proved:
            feasible = len(rows) if self.constraints.size else None
            notes = proof_words.proved(
                result, len(points), feasible, added, result.optima[~claimed], axes
            )
        else:
            ending = proof_words.Ending(prover, self.prove, interrupted)
            notes = proof_words.unproved(
                result, found, undecided, len(unlisted), added, ending, axes
            )
        return noted(
            result,
            notes,
            optima=optima,
            values=values,
            hits=hits,
            found_at=found_at,
            proved=proved,
            undecided=np.concatenate([undecided, unlisted]),
            success=bool(len(optima)) and (proved or result.success or bool(added)),
            saturated=bool(len(optima)) if proved else result.saturated and not added,
        )


def _short(result: Result) -> int:
    """About half of the effort that the search has taken, on a cheap function."""
    return _SHORT + _SHORT_PER_EVALUATION * (result.nfev + result.njev)


def _remarked(result: Result, note: Note) -> Result:
    return noted(result, [*result._notes, note])
