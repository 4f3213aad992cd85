"""The suite as the harness sees it."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from benchmarks_cec2013 import published, reports, scoring
from benchmarks_cec2013.monitors import Convergence
from benchmarks_cec2013.problems import NUMBERS, Problem, problem
from benchmarks_cec2013.result_files import CompetitionFiles
from benchmarks_cec2013.scoring import ACCURACIES, MEASURES, accuracy_index, curve_marks
from benchmarks_cec2013.speed import PARTS
from mmjax.bench import Case, Key, Measure, Run, Score, Suite
from mmjax.bench.reports.tables import Table
from mmjax.bench.scores import Quotes, by_algorithm
from mmjax.bench.suite import Outcome
from mmjax.bench.variants import Rival, Variant

_SPEED = Measure("convergence_speed", format=".0f", lower_is_better=True)


def detailed(score: Score) -> scoring.Score:
    """A score at all five accuracies."""
    shared = "algorithm", "missing_runs", "seconds", "compile_seconds"
    return dataclasses.replace(score.detail, **{name: getattr(score, name) for name in shared})


def at_one_accuracy(score: scoring.Score, accuracy: float) -> Score:
    at = accuracy_index(accuracy)
    per_run = {name: values[:, at] for name, values in score.per_run.items()}
    speeds = np.r_[score.convergence_speed[at], np.full(score.runs - 1, np.nan)]
    per_run[_SPEED.name] = speeds if score.speeds is None else score.speeds[:, at]
    return Score(
        score.algorithm, score.problem, None, per_run, (None,) * score.runs, score.missing_runs,
        curve=lambda: (curve_marks(problem(score.problem)), score.curve[:, at]), detail=score,
    )  # fmt: skip


def _reported(run: Run) -> scoring.Reported:
    count = len(run.points)
    return scoring.Reported(
        run.points,
        np.zeros(count) if run.found_at is None else run.found_at,
        np.full(count, np.inf) if run.dropped_at is None else run.dropped_at,
    )


@functools.cache
def _case(task: Problem) -> Case:
    return Case(
        task.loss, task.bounds, task.max_evals, optima=task.optima, description=task.name,
        population=task.population, tol=ACCURACIES[-1], monitor=Convergence(task), maximised=True,
    )  # fmt: skip


class Cec2013(Suite):
    problems: Sequence[int] | Sequence[str] = NUMBERS
    measures = (*map(Measure, MEASURES), _SPEED)
    accuracies = ACCURACIES
    runs = 51
    files = CompetitionFiles()
    leaders = published.RECORD, "HillVallEA19"
    pictured = {1: (4,), 3: (6, 7, 12)}  # noqa: RUF012
    accuracy: float = 1e-4

    def task(self, key: Key) -> Problem:
        return problem(key.problem)

    def case(self, key: Key) -> Case:
        return _case(self.task(key))

    def measure(self, key: Key, run: Run) -> dict[str, float]:
        score = self.score("", {key: Outcome({1: run}, None)})
        return {each.name: score.mean(each.name) for each in self.measures}

    def at(self, accuracy: float | None) -> Self:
        other = type(self)(self.name)
        other.accuracy = ACCURACIES[accuracy_index(self.accuracy if accuracy is None else accuracy)]
        return other

    def rescored(self, score: Score) -> Score:
        own = at_one_accuracy(score.detail, self.accuracy)
        return dataclasses.replace(score, per_run=own.per_run, curve=own.curve)

    def watched(self, key: Key, runs: Sequence[Run]) -> dict[str, Any]:
        if runs[0].history is None:  # no monitor sees inside a solver in plain Python
            scored = scoring.score_runs("", self.task(key), list(map(_reported, runs)))
            curve, speeds = scored.curve, np.asarray(scored.speeds)
        else:
            curve = np.mean([run.history.curve for run in runs], 0) / self.task(key).n_optima
            speeds = np.array([run.history.all_found_at for run in runs])
        return {
            "most_evaluations": max(run.nfev or 0 for run in runs),
            "convergence_speed": speeds.mean(0).tolist(),
            "all_found_at": speeds.astype(int).tolist(),
            "curve": curve.round(5).tolist(),
        }

    def restored(self, key: Key, runs: dict[int, Run], record: dict[str, Any]) -> dict[int, Run]:
        return runs

    def shapes(self, key: Key, record: dict[str, Any]) -> list[tuple[Any, tuple[int, ...]]]:
        marks, levels = len(curve_marks(self.task(key))), len(ACCURACIES)
        shapes = [(record["convergence_speed"], (levels,)), (record["curve"], (marks, levels))]
        speeds = record.get("all_found_at"), (len(record["points"]), levels)
        return [*shapes, *[speeds] * ("all_found_at" in record)]

    def score(self, label: str, outcomes: Mapping[Key, Outcome]) -> Score:
        ((key, (runs, record)),) = outcomes.items()
        scored = scoring.score_runs(
            label, self.task(key), list(map(_reported, runs.values())), record
        )
        return dataclasses.replace(at_one_accuracy(scored, self.accuracy), problem=key.problem)

    def quotes(self) -> Quotes:
        return published.quotes(self.accuracy)

    def record(self, score: Score, timed: bool) -> dict[str, Any]:
        return reports.record(detailed(score), timed)

    def rows(self, scores: Sequence[Score]) -> Table:
        return reports.records(list(map(detailed, scores)), self.accuracy)

    def tables(self, scores: Sequence[Score], ran: Sequence[Variant | Rival] = ()) -> list[Table]:
        groups = {
            label: list(map(detailed, own.values())) for label, own in by_algorithm(scores).items()
        }
        if not ran:
            kinds = reports.detail, reports.frequencies
            return [kind(own, self.accuracy) for own in groups.values() for kind in kinds]
        case = self.case(Key(scores[0].problem))
        theirs = {
            each.label: published.counterpart(each.algorithm, each.changes(case))
            for each in ran
            if isinstance(each, Variant)
        }
        if len(ran) > 1:
            return [reports.overview(groups, self.accuracy, theirs)]
        return [reports.detail(groups[ran[0].label], self.accuracy, theirs.get(ran[0].label))]

    def title(self, measure: Measure) -> str:
        return f"{measure.words} at {self.accuracy:g}"

    def listing(self) -> Table:
        return reports.listing()

    def speed_parts(self) -> Mapping[str, Callable[[float], Table]]:
        return PARTS
