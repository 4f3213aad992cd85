"""From a result to its threshold, its good fits and their survey; again, after a better fit."""

import dataclasses

import numpy as np

from mmjax.algorithms.prospector.prospector import Prospector
from mmjax.continuation.profiles import reading
from mmjax.continuation.profiles.likelihood import Likelihood, Points, Values
from mmjax.continuation.profiles.quantities import Quantities
from mmjax.continuation.profiles.report import Profile
from mmjax.continuation.profiles.survey import BETTER, Better, Survey
from mmjax.core.remark import Note, Remark, Status
from mmjax.solve.loop import Loop
from mmjax.solve.request import EVALS_PER_AXIS, PATIENCE, is_absolute
from mmjax.solve.result import Result
from mmjax.statement.readers import vector_of

_WORTH_POLISHING = 3.0  # gaps above the best, as a search may have left a worse fit unfinished
_MOST_RESTARTS = 10
_SAME = 1e-3  # of the gap: how well the function must give the result's value, if it has no noise


class Work:
    """It keeps what is done, for when the budget ends or Ctrl-C comes."""

    def __init__(
        self, result: Result, likelihood: Likelihood, of: Quantities, level: float
    ) -> None:
        from scipy import special  # slow to import

        self.result, self.likelihood, self.of, self.notes = result, likelihood, of, list[Note]()
        request, function, constraints = likelihood.call[:3]
        self.request, self.quantile = request, float(special.ndtri((1 + level) / 2))
        self.spare = 0
        """The degrees of freedom, if the residuals must tell the noise."""
        absolute = is_absolute(result._sigma, result._posed.absolute)
        if (vector := vector_of(function.plain.read)) and not absolute:
            self.spare = vector.size - request.box.dim + constraints.equalities
            if self.spare <= 0:
                raise ValueError(
                    f"fun gives {vector.size} residual(s), so none are left over to estimate the "
                    "noise from: give the function that made the result, or fit with sigma"
                )
            self.quantile = float(special.stdtrit(self.spare, (1 + level) / 2))
        self.fits, self.costs = request.axes.to_search(result._points), request.sign * result.values
        self._floor = 0.0
        self.survey = Survey(likelihood, of, self.costs.min(), self.gap)
        self._keep(self.fits, self.costs)

    @property
    def gap(self) -> float:
        """From the least cost to the threshold."""
        variance = self.costs.min() / self.spare if self.spare else 1 if self.request.fits else 0.5
        return max(self.quantile**2 * variance, self._floor)

    @property
    def better(self) -> bool:
        return bool(self.costs[0] < self.request.sign * self.result.fun - BETTER * self.gap)

    def _keep(self, fits: Points, costs: Values) -> None:
        order = np.argsort(costs, kind="stable")
        self.fits, self.costs = fits[order], costs[order]

    def _verify(self) -> None:
        """That the function is the result's; and its scales. An exact fit gets a threshold above
        rounding."""
        likelihood, best, box = self.likelihood, self.fits[0], self.request.box
        moved = best + np.diag(1e-9 * np.maximum(abs(best), 1e-6 * box.width))
        own, *near = likelihood.cost(likelihood.outputs(box.confine(np.r_[[best], moved])))
        if self.spare and self.costs[0] < 1e-6 * (rise := np.nan_to_num(near, posinf=0).max()):
            words = "The fit is exact, so the intervals show only rounding: fit with sigma."
            self._floor, self.notes = rise, [Note(Remark.NO_ERRORS, words)]
        if abs(own - self.costs[0]) <= self.gap / 2:
            likelihood.measure(best, self.gap)
        if not abs(own - self.costs[0]) <= max(_SAME * self.gap, 10 * likelihood.noise):
            raise ValueError(
                f"fun gives {self.request.sign * own:.8g} at the result's best point, and not "
                f"{self.result.fun:.8g}: give the function and the args that made the result"
            )

    def _local_fits(self) -> tuple[Points, Values]:
        """Those that the result's search met. One that a proof cut short, or that kept none, is
        made up for by a search for all fits below the threshold."""
        found, request, likelihood = self.result, self.request, self.likelihood
        if found._worse is None or found.status is Status.PROVED:
            left = min(EVALS_PER_AXIS * request.box.dim, (request.max_evals - likelihood.nfev) // 2)
            search = dataclasses.replace(
                request, method=Prospector(tol=self.gap, patience=PATIENCE), tol=self.gap,
                max_evals=max(left, 1), guesses=found._points,
            )  # fmt: skip
            found = Loop(likelihood.call._replace(request=search), None).run(lambda _: None)
            likelihood.nfev += found.nfev
            if found.status is Status.INTERRUPTED:
                raise KeyboardInterrupt
        if not found.saturated:
            words = "The search for fits was not saturated, so an interval may lack a piece."
            self.notes.append(Note(Remark.MAY_BE_MORE, words))
        assert found._worse is not None
        return request.axes.to_search(found._worse.points), found._worse.values

    def _polish(self, starts: Points) -> None:
        fits, costs = self.likelihood.minimised(starts)
        self._keep(np.r_[fits, self.fits], np.r_[costs, self.costs])
        kept, apart = list[int](), 0.3 * self.likelihood.widths
        for row, fit in enumerate(self.fits):
            if (abs(self.request.box.between(self.fits[kept], fit)) > apart).any(1).all():
                kept.append(row)
        self._keep(self.fits[kept], self.costs[kept])

    def errors(self) -> Values:
        """Of the quantities' places, from a fit's own covariance; NaN where that does not tell."""
        axes, result = self.request.axes, self.result
        if result.covariance is None or self.better or not hasattr(self.likelihood, "widths"):
            return np.full(len(self.of.periods), np.nan)
        row = self.request.box.between(axes.to_search(result._points), self.fits[0])
        row = abs(row / self.likelihood.widths).max(1).argmin()
        lengths = np.diag(axes.chain(np.eye(len(axes.pairs))[axes.free], result._points[row]))
        slopes = self.survey.gradients(self.fits[0]) / lengths
        products = slopes[:, :, None] * slopes[:, None]
        terms = products * result.covariance[row][np.ix_(axes.free, axes.free)]
        return np.sqrt(terms.sum((1, 2), where=products != 0))

    def run(self) -> None:
        self._verify()
        others, costs = self._local_fits()
        self._polish(
            np.r_[self.fits[:1], others[costs < self.costs[0] + _WORTH_POLISHING * self.gap]]
        )
        for restart in range(_MOST_RESTARTS):
            if restart or self.better:
                self.likelihood.measure(self.fits[0], self.gap)
            self.survey = Survey(self.likelihood, self.of, self.costs[0], self.gap)
            spreads = self.quantile * self.errors()
            spans = abs(self.survey.gradients(self.fits[0])) @ self.request.box.width
            try:
                return self.survey.run(self.fits, self.costs, np.where(spreads < spans, spreads, 0))
            except Better as met:
                self.survey.walks.clear()
                self._polish(met.args[0][None])
        self.notes.append(
            Note(Remark.UNBOUNDED, "Better fits kept turning up: there may be no best.")
        )

    def report(self, level: float) -> Profile:
        request, axes, survey = self.request, self.request.axes, self.survey
        rows = list(reading.rows(survey, self.fits[0], self.errors(), self.quantile))
        x, fun = axes.shown(axes.to_user(self.fits[:1])[0]), request.sign * self.costs[0]
        notes = [*self.notes, *(reading.notes(survey, rows) if survey.walks else ())]
        if self.better:
            words = (
                f"A better fit turned up, with {fun:.8g} in place of {self.result.fun:.8g}. It is "
                "in `better`, and the intervals are measured from it."
            )
            notes.insert(0, Note(Remark.BETTER_FIT, words))
        known = not any(np.isnan(row.pieces).any() for row in rows)
        if survey.complete and not known:
            notes.append(Note(Remark.UNCONVERGED, "Some profile could not be followed to its end."))
        return Profile(
            level=level, x=x, fun=fun, better=x if self.better else None,
            threshold=request.sign * (self.costs[0] + self.gap), nfev=self.likelihood.nfev,
            success=survey.complete and known, message=" ".join(note.words for note in notes),
            remarks=tuple(dict.fromkeys(Remark(note.topic) for note in notes)), _rows=rows,
            _names=self.of.names, _cost="sum of squares" if request.fits else "value",
        )  # fmt: skip
