"""What a proof of roots makes of the search's result."""

import contextlib

import numpy as np

from mmjax.local import differences
from mmjax.problems import feasibility
from mmjax.proof.graph import Unfollowable
from mmjax.proof.provers import dependence
from mmjax.proof.provers.roots import RootsProver
from mmjax.proof.provers.verdict import verdict
from mmjax.solve.proving import words
from mmjax.solve.proving.formula import Formula
from mmjax.solve.proving.rows import Rows, among_free, boxes_on_all_axes, on_all_axes
from mmjax.solve.request import Request
from mmjax.solve.result import Result, noted
from mmjax.statement.constraints import Constraints
from mmjax.statement.functions import Points

_FEASIBLE = 1e-9  # the relative move of a root that may bring it within the constraints


class RootsProof:
    def __init__(
        self, formula: Formula, request: Request, constraints: Constraints, result: Result
    ) -> None:
        """Equality constraints join the equations where those alone do not isolate their roots."""
        self._formula, self._constraints = formula, constraints
        self._axes, self._tol, equations = request.axes, request.tol, formula.outputs
        axes, self._joined = request.axes, False
        points = np.concatenate([axes.trial_points(1), result.optima[:8]])[:, axes.free]
        if constraints.equalities and dependence.is_singular(equations, points):
            with contextlib.suppress(Unfollowable):
                equalities = formula.limits(constraints)[: constraints.equalities]
                equations, self._joined = dependence.independent(equalities + equations), True
        periodic, log = among_free(axes, axes.periodic), among_free(axes, axes.log)
        self.prover = RootsProver(equations, axes.pairs[axes.free], periodic, log)

    @property
    def may_settle(self) -> bool:
        return bool(self.prover.pending) and not (self.prover.stuck.size or self.prover.endless)

    @property
    def seems_whole(self) -> bool:
        """Surplus equations hold to the data's precision at best, which the search judges."""
        return not (self.prover.pending or self.prover.stuck.size or self.prover.system.surplus > 0)

    def learn(self, result: Result, effort: float, asked: bool) -> None:
        if self.prover.system.surplus < 0 and len(result.optima) and not asked:
            raise Unfollowable(words.FEWER)
        if self.prover.pending:
            affordable = int(effort / self.prover.solution_cost) + 1
            self.prover.learn(result.optima[:affordable, self._axes.free])

    def _feasible(self, points: Points, enclosures: np.ndarray) -> np.ndarray:
        if not (self._constraints.size and len(points)):
            return np.ones(len(points), bool)
        values, pairs = self._constraints.values, self._axes.pairs
        errors = _FEASIBLE * np.abs(points) + np.ptp(enclosures, axis=2)
        errors = np.minimum(errors, np.ptp(pairs, 1) / 2)
        [slopes] = differences.estimate(values, points, limits := values(points), errors, pairs)
        slack = feasibility.slack(np.nan_to_num(slopes, posinf=0, neginf=0), errors)
        return feasibility.feasible(limits, self._constraints.equalities, slack)

    def amended(self, result: Result, ending: words.Ending) -> Result:
        """A whole proof replaces the search's rows. Part of one adds to them, and drops those
        that it has excluded."""
        axes, found = self._axes, verdict(self.prover, result.optima[:, self._axes.free])
        points, owners = on_all_axes(axes, found.points), found.owners
        enclosures = boxes_on_all_axes(axes, found.enclosures)
        undecided = boxes_on_all_axes(axes, found.undecided)
        self._formula.rows(result.optima[found.excluded])
        missed = ~np.isin(np.arange(len(points)), owners)
        wanted = (missed | found.complete) & self._feasible(points, enclosures)
        values = np.full(len(points), np.nan)
        values[wanted] = np.square(self._formula.rows(points[wanted])).sum(1)
        # A formula may round worse than the routine that it stands for, as Cramer's rule does.
        for row, root in zip(np.flatnonzero(owners >= 0), owners[owners >= 0], strict=True):
            point, (low, high) = result.optima[row], enclosures[root].T
            if result.values[row] < values[root] and ((low <= point) & (point <= high)).all():
                points[root], values[root] = point, result.values[row]
        # The formula has a root where the function overflows, or is rougher than `tol`.
        usable = values <= (np.inf if self._tol is None else self._tol)
        proved, added = found.complete and bool(usable[wanted].all()), int((missed & usable).sum())
        unlisted = enclosures[wanted & missed & ~usable & found.certain]
        rows = Rows.of_proof(points, values, found.certain, result, owners)
        if proved:
            rows = rows.only(usable)
            feasible = len(rows.values) if self._constraints.size else None
            sentence = words.roots_proved(len(points), feasible, self._joined)
        else:
            own = Rows.of_search(result, owners, found.certain).only(~found.excluded)
            rows = own.joined(rows.only(missed & usable))
            sentence = words.roots_unproved(found, undecided, len(unlisted), ending, axes)
        removed = result.optima[found.excluded]
        notes = words.amended(result, sentence, len(rows.values), added, removed, axes)
        undecided = np.concatenate([undecided, unlisted])
        return noted(result, notes, undecided=undecided, **rows.fields(result, proved, added))
