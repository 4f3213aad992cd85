"""What a proof of optima or of fits makes of the search's result."""

import numpy as np

from mmjax.core.remark import Remark
from mmjax.core.shapes import Float, Int
from mmjax.niching.tolerance import APART, SHARE, tie
from mmjax.proof.graph import Unfollowable
from mmjax.proof.provers.branching import domain_of
from mmjax.proof.provers.minima import MinimaProver
from mmjax.proof.provers.objective import Objective
from mmjax.proof.provers.optimality import Minima, minima
from mmjax.solve.proving import words
from mmjax.solve.proving.formula import Formula, cost
from mmjax.solve.proving.rows import Rows, among_free, boxes_on_all_axes, on_all_axes
from mmjax.solve.request import Request
from mmjax.solve.result import Result, noted
from mmjax.statement.constraints import Constraints
from mmjax.statement.functions import Points

_SAMPLE = 64  # points, whose lower quartile is a typical value


class OptimaProof:
    def __init__(
        self, formula: Formula, request: Request, constraints: Constraints, result: Result
    ) -> None:
        self._formula, self._request, axes = formula, request, request.axes
        self._constrained, self._learnt = bool(constraints.size), set[bytes]()
        value = cost(formula.outputs, request.loss) if request.fits else formula.outputs[0]
        domain = domain_of(axes.pairs[axes.free], among_free(axes, axes.log), axes.steps[axes.free])
        objective = Objective(value, formula.limits(constraints), constraints.equalities, domain)
        self._relief = 0.0
        if request.local and axes.levels:
            raise Unfollowable("local optima on discrete axes are beyond it")
        if request.local or request.tol is not None:
            self.prover = MinimaProver(objective, np.inf if request.local else request.tol or 0)
        elif domain.whole.all():
            typical = objective.quartile(axes.trial_points(_SAMPLE)[:, axes.free])
            self.prover = MinimaProver(objective, tie(0, typical), tie(1, 0))
        elif request.fits:
            self.prover = MinimaProver(objective, 0, SHARE)
        else:
            typical = objective.quartile(axes.trial_points(_SAMPLE)[:, axes.free])
            self.prover, self._relief = MinimaProver(objective, 0, SHARE, typical), SHARE
        self._judged, self._searched = False, np.inf

    @property
    def may_settle(self) -> bool:
        return not (self.prover.endless or self._judged)

    @property
    def seems_whole(self) -> bool:
        return not self.prover.pending

    def learn(self, result: Result, effort: float, asked: bool) -> None:
        new = [row for row in result.optima if row.tobytes() not in self._learnt]
        if new := new[: int(effort / self.prover.solution_cost / 4) + 1]:
            self._learnt.update(row.tobytes() for row in new)
            points, values = self.prover.objective.attained(
                np.array(new)[:, self._request.axes.free]
            )
            self.prover.note(points, values)
            self._searched = min(self._searched, values.min())
            # Second derivatives are dear, and a short try seldom comes to need them.
            if asked and Remark.UNCONVERGED not in result.remarks:
                self.prover.learn(points)

    def _values(self, points: Points) -> Float[np.ndarray, " n"]:
        """The real function's, as they are minimised."""
        rows, squared = self._formula.rows(points), self._request.fits and not self._constrained
        return np.square(rows).sum(1) if squared else rows[:, 0]

    def _owners(self, claims: Points, points: Points) -> Int[np.ndarray, " k"]:
        """For each of the search's rows, the nearest of the proof's points if that is near."""
        axes, box = self._request.axes, self._request.box
        low, high = np.asarray(box.low), np.asarray(box.high)
        ours, theirs = ((axes.to_search(x) - low) / (high - low) for x in (points, claims))
        owners, wraps = np.full(len(claims), -1), np.isin(axes.free, axes.periodic)
        for row, claim in enumerate(theirs if len(points) else ()):
            gaps = np.abs(ours - claim)
            gaps = np.where(box.discrete & (gaps > 0), 1, gaps)
            gaps = np.where(wraps, np.minimum(gaps, 1 - gaps), gaps).max(1)
            owners[row] = gaps.argmin() if gaps.min() < 10 * APART else -1
        return owners

    def _check_against(self, result: Result, found: Minima) -> None:
        """No point that the search has evaluated may lie below the bound."""
        self._formula.rows(points := result.optima[:_SAMPLE])
        _, values = self.prover.objective.attained(points[:, self._request.axes.free])
        if min(values.min(initial=np.inf), self.prover.best) < found.bound:
            raise Unfollowable("the search has found a point that contradicts it")

    def amended(self, result: Result, ending: words.Ending) -> Result:
        """A whole proof replaces the search's rows. Part of one does so only if it has found a
        better point, and otherwise adds those that are as good."""
        axes, sign, prover = self._request.axes, self._request.sign, self.prover
        if prover.pending and prover.ceiling < self._searched:
            prover.polish()
        periodic = among_free(axes, axes.periodic)
        found = minima(prover, periodic, self._relief, lambda x: self._values(on_all_axes(axes, x)))
        self._judged = not prover.pending
        self._check_against(result, found)
        values = self._values(points := on_all_axes(axes, found.points))
        if (found.certain & ~(finite := np.isfinite(values))).any():
            raise Unfollowable("the function is not finite at an optimum of its formula")
        points, values, sure, certain = (
            a[finite] for a in (points, values, found.sure, found.certain)
        )
        owners = self._owners(result.optima, points)
        missed = ~np.isin(np.arange(len(points)), owners)
        rows = Rows.of_proof(points, sign * values + 0.0, certain, result, owners)
        kept, proved = np.zeros(len(owners), bool), not found.doubts
        if not proved:
            searched = sign * result.values
            least = values.min(initial=np.inf)
            beaten = least + found.tol + found.rounding < searched.min(initial=np.inf)
            kept = searched <= (least + found.tol if beaten else np.inf)
            # A row stands for a point that is certain no better than that point does itself.
            kept &= ~np.append(certain, False)[owners]
            spare = np.isin(np.arange(len(points)), owners[kept]) | (~sure & (not beaten))
            own = Rows.of_search(result, owners, certain).only(kept)
            rows, missed = own.joined(rows.only(~spare)), missed & ~spare
        undecided, bound = boxes_on_all_axes(axes, found.undecided), sign * found.bound + 0.0
        if proved:
            sentence = words.optima_proved(found, self._request)
        else:
            sentence = words.optima_unproved(found, undecided, ending, self._request)
        added, removed = int(missed.sum()), result.optima[~kept & (owners < 0)]
        notes = words.amended(result, sentence, len(rows.values), added, removed, axes)
        fields = rows.fields(result, proved, added, sign)
        return noted(result, notes, undecided=undecided, bound=bound, **fields)
