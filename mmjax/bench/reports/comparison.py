"""Statistical comparison of algorithms."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mmjax.bench.cases import Measure
from mmjax.bench.reports.friedman import Friedman, friedman
from mmjax.bench.reports.tables import Table, figure
from mmjax.bench.scores import Cell, Score, by_algorithm, cells, gaps, spans
from mmjax.core.shapes import Float, Int

UNTESTED = "Quoted figures come without their runs: they have no test and no rank."


def holm(p_values: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """Adjusted p-values (Holm, "A simple sequentially rejective multiple test procedure")."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def _false_discoveries(p_values: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    from scipy import stats  # slow to import

    return stats.false_discovery_control(p_values)


CORRECTIONS: dict[str, tuple[str, Callable[[np.ndarray], np.ndarray]]] = {
    "holm": ("Holm's correction", holm),
    "none": ("no correction", np.array),
    "bonferroni": ("Bonferroni's correction", lambda p: np.minimum(p * len(p), 1)),
    "fdr": ("Benjamini and Hochberg's correction", _false_discoveries),
}


class _Tests(NamedTuple):
    algorithms: list[str]
    problems: list[Any]
    """Numbers or names; in a suite with dimensions, pairs of a problem and a dimension."""
    means: Float[np.ndarray, "algorithms problems"]
    p_values: Float[np.ndarray, "others problems"]
    """Two-sided, adjusted over each other algorithm's problems."""
    outcomes: Int[np.ndarray, "others problems"]
    """1 where the first algorithm wins, -1 where it loses, 0 for a tie."""
    mean_ranks: Float[np.ndarray, " algorithms"]
    notes: list[str]


class Comparison(_Tests):
    """The first algorithm against each of the others, on the problems that all of them ran.

    It unpacks as the seven fields above.
    """

    deviations: Float[np.ndarray, "algorithms problems"]
    """The standard deviations of the runs; NaN where there is but one."""
    title = ""
    alpha = 0.05

    @property
    def friedman(self) -> Friedman | None:
        return friedman(self.means, self.alpha)

    def all_notes(self) -> list[str]:
        if not (test := self.friedman):
            return self.notes
        return [
            *self.notes,
            f"Friedman's test of {self.title}: chi-squared = {test.statistic:.3f}, p = "
            f"{test.p_value:.4g}; Nemenyi's critical difference is {test.critical_difference:.3f}.",
        ]


def on_common_instances(scores: Sequence[Score]) -> list[Score]:
    """The scores, cut to the instances of their problem that every algorithm with it ran."""
    common: dict[Cell, set[int | None]] = {}
    for score in scores:
        common.setdefault(score.cell, set(score.instances)).intersection_update(score.instances)

    def cut(score: Score) -> Score:
        kept = [each in common[score.cell] for each in score.instances]
        per_run = {name: values[kept] for name, values in score.per_run.items()}
        instances = tuple(itertools.compress(score.instances, kept))
        return dataclasses.replace(score, per_run=per_run, instances=instances)

    return [cut(score) for score in scores if common[score.cell]]


def _samples(scores: Sequence[Score], measure: Measure) -> list[Float[np.ndarray, " runs"]] | None:
    """Each algorithm's known values, unless one has none."""
    samples = [score.per_run[measure.name] for score in scores]
    known = [sample[~np.isnan(sample)] for sample in samples]
    return known if all(map(len, known)) else None


def _test(first: Float[np.ndarray, " m"], other: Float[np.ndarray, " n"]) -> tuple[float, float]:
    from scipy import stats  # slow to import

    if np.ptp(np.concatenate([first, other])) == 0 or min(len(first), len(other)) < 2:
        return 1.0, 0.0
    result = stats.mannwhitneyu(first, other)
    return result.pvalue, np.sign(result.statistic - len(first) * len(other) / 2)


def compare(
    scores: Sequence[Score],
    measure: Measure,
    title: str,
    alpha: float,
    correction: str = "holm",
    alone: bool = False,
) -> Comparison:
    """Wilcoxon rank-sum tests, corrected for ties and for their number; and mean ranks.

    An algorithm may stand `alone` where quoted figures will be set beside it.
    """
    from scipy import stats

    groups, sign = by_algorithm(scores), -1 if measure.lower_is_better else 1
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, not {alpha}")
    if correction not in CORRECTIONS:
        raise ValueError(f"unknown correction {correction!r}; choose from {', '.join(CORRECTIONS)}")
    if len(groups) < 2 - alone:
        raise ValueError(f"a comparison needs at least two algorithms, not {len(groups)}")
    common = by_algorithm(on_common_instances(scores))
    samples = {
        cell: sample
        for cell in cells(scores)
        if all(cell in common.get(label, ()) for label in groups)
        and (sample := _samples([common[label][cell] for label in groups], measure))
    }
    if not samples:
        raise ValueError(f"the algorithms have no problem in common with a known {measure.name}")
    first, *others = zip(*samples.values(), strict=True)
    tests = np.reshape([list(map(_test, first, other)) for other in others], (-1, len(first), 2))
    words, corrected = CORRECTIONS[correction]
    p_values = np.reshape([corrected(row) for row in tests[..., 0]], (-1, len(first)))
    means = np.array([[sample.mean() for sample in own] for own in (first, *others)])
    method = f"; rank-sum tests with {words} at {alpha:g}" if others else ""
    notes = [f"{title}{method}.", *gaps(scores)]
    if others and any(score.missing_instances for score in scores):
        notes.append("Only the instances that all ran are compared.")
    if others and any(
        len(own) == 1 < len(other)
        for each in samples.values()
        for own, other in itertools.permutations(each, 2)
    ):
        notes.append("Where an algorithm has only one value, or only a mean, there is no test.")
    names = {cell: cell.problem if cell.dim is None else cell for cell in cells(scores)}
    if left_out := [name for cell, name in names.items() if cell not in samples]:
        notes.append(f"Left out, as not all ran them: problem(s) {spans(left_out)}.")
    outcomes = np.where(p_values < alpha, sign * tests[..., 1], 0).astype(int)
    # Rounded, so that the order of summing cannot break a tie.
    ranks = stats.rankdata(-sign * means.round(12), axis=0).mean(1)
    problems = [names[cell] for cell in samples]
    result = Comparison(list(groups), problems, means, p_values, outcomes, ranks, notes)
    spreads = [[s.std(ddof=1) if len(s) > 1 else np.nan for s in own] for own in (first, *others)]
    result.deviations, result.title, result.alpha = np.array(spreads), title, alpha
    return result


def as_cell(problem: Any) -> Cell:
    return problem if isinstance(problem, Cell) else Cell(problem)


def quoted_means(
    comparison: Comparison, quoted: Sequence[Score], measure: Measure
) -> dict[str, list[float | None]]:
    """Each quoted rival's figure on the compared problems, unless it has none on any."""
    table: dict[str, list[float | None]] = {}
    for own in by_algorithm(quoted).values():
        wanted = map(as_cell, comparison.problems)
        means = [own[cell].mean(measure.name) if cell in own else np.nan for cell in wanted]
        if not np.isnan(means).all():
            table[next(iter(own.values())).algorithm] = [None if np.isnan(m) else m for m in means]
    return table


def as_table(
    comparison: Comparison, spec: str = ".3f", quoted: dict[str, list[float | None]] | None = None
) -> Table:
    algorithms, problems, means, p_values, outcomes, ranks, _ = comparison
    notes = comparison.all_notes()
    columns = [
        ["", *(str(as_cell(each)) for each in problems), "mean", "mean rank", "win/tie/loss"]
    ]

    def figures(values: Any) -> list[str]:
        numbers = np.array(values, float)
        return [figure(number, spec) for number in (*numbers, numbers.mean())]

    for index, name in enumerate(algorithms):
        column = [name, *figures(means[index]), f"{ranks[index]:.3f}"]
        if not index:
            columns.append([*column, ""])
            continue
        signs, ps = outcomes[index - 1], p_values[index - 1]
        columns.append([*column, "/".join(str((signs == s).sum()) for s in (1, 0, -1))])
        columns.append(["p", *(f"{p:.2g}" for p in ps), "", "", ""])
        columns.append(["test", *(("tie", "win", "loss")[sign] for sign in signs), "", "", ""])
    if quoted:
        columns += [[f"{name} (quoted)", *figures(own), "", ""] for name, own in quoted.items()]
        notes = [*notes, UNTESTED]
    header, *rows = zip(*columns, strict=True)
    if len(algorithms) == 1:
        return Table(f"{algorithms[0]} beside quoted figures", header, rows[:-2], notes)
    title = f"{algorithms[0]} against the others: a win is {algorithms[0]}'s"
    return Table(title, header, rows, notes)
