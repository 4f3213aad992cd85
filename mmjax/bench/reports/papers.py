"""Comparisons of several measures and accuracies in one table, as the papers print theirs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mmjax.bench.cases import Measure
from mmjax.bench.reports.comparison import UNTESTED, Comparison, as_cell
from mmjax.bench.reports.tables import Bold, Table, figure

_MARKS = {1: "+", 0: "≈", -1: "−"}


class Panel(NamedTuple):
    """One measure at one accuracy."""

    measure: Measure
    accuracy: float | None
    comparison: Comparison
    quoted: dict[str, list[float | None]]


def _column(panel: Panel, name: str, problems: list[Any]) -> list[str]:
    """A cell for each problem; then the mean, the mean rank, and the counts of marks."""
    own, spec, sign = panel.comparison, panel.measure.format, 1 - 2 * panel.measure.lower_is_better
    if name not in own.algorithms:
        means = np.array(panel.quoted.get(name.removesuffix(" (quoted)"), np.nan), float)
        means = np.broadcast_to(means, len(own.problems))
        cells = dict(zip(own.problems, (figure(mean, spec) for mean in means), strict=True))
        return [*(cells.get(each, "") for each in problems), figure(means.mean(), spec), "", ""]

    def marked(values: np.ndarray, text: str, spec: str, sign: int) -> str:
        """The best as they are printed, so that equal figures look alike."""
        best = values[np.argmax(sign * values)]
        return Bold(text) if format(values[row], spec) == format(best, spec) else text

    row, cells = own.algorithms.index(name), {}
    for at, problem in enumerate(own.problems):
        parts = figure(own.means[row, at], spec), figure(own.deviations[row, at], spec)
        mark = f" ({_MARKS[own.outcomes[row - 1, at]]})" if row else ""
        cells[problem] = marked(
            own.means[:, at], " ± ".join(filter(None, parts)) + mark, spec, sign
        )
    means, ranks = own.means.mean(1), own.mean_ranks
    counts = [str(np.sum(own.outcomes[row - 1] == each)) for each in _MARKS] if row else []
    return [
        *(cells.get(each, "") for each in problems),
        marked(means, figure(means[row], spec), spec, sign),
        marked(ranks, f"{ranks[row]:.2f}", ".2f", -1),
        "/".join(counts),
    ]


def paper_table(panels: Sequence[Panel]) -> Table:
    """Each algorithm has a column for each measure, and each accuracy a block of rows."""
    first = panels[0].comparison.algorithms[0]
    quoted = [f"{name} (quoted)" for panel in panels for name in panel.quoted]
    names = list(dict.fromkeys([*panels[0].comparison.algorithms, *quoted]))
    measures = list(dict.fromkeys(panel.measure for panel in panels))
    accuracies = list(dict.fromkeys(panel.accuracy for panel in panels))
    rows, rules, blocks = list[Sequence[str]](), [], len(accuracies) > 1
    for accuracy in accuracies:
        own = [panel for panel in panels if panel.accuracy == accuracy]
        problems = list(dict.fromkeys(p for panel in own for p in panel.comparison.problems))
        heads = [*(str(as_cell(each)) for each in problems), "mean", "mean rank", "+/≈/−"]
        levels = (
            [[f"{accuracy:.0e}".replace("e-0", "e-"), *[""] * (len(heads) - 1)]] if blocks else []
        )
        columns = [_column(panel, name, problems) for name in names for panel in own]
        rules += [len(rows), len(rows) + len(problems)]
        rows += zip(*levels, heads, *columns, strict=True)
    notes = [
        f"Mean ± standard deviation. +, ≈, −: {first} is significantly better, is not told apart, "
        "is worse."
    ]
    notes += dict.fromkeys(note for panel in panels for note in panel.comparison.all_notes())
    notes += [UNTESTED] * bool(quoted)
    left, title = [*["accuracy"] * blocks, ""], f"{first} against the others"
    if len(measures) == 1:
        return Table(title, [*left, *names], rows, notes, rules=rules[1:])
    groups = [("", len(left)), *((name, len(measures)) for name in names)]
    header = [*left, *(each.label or each.words for _ in names for each in measures)]
    return Table(title, header, rows, notes, groups, rules[1:])


def records(panels: Sequence[Panel]) -> Table:
    """For programs: a row for each measure, accuracy, algorithm and problem."""
    rows = []
    for measure, accuracy, own, _ in panels:
        for (row, at), mean in np.ndenumerate(own.means):
            test = ["", ""]
            if row:
                test = [
                    f"{own.p_values[row - 1, at]:.6g}",
                    ("tie", "win", "loss")[own.outcomes[row - 1, at]],
                ]
            place = [own.algorithms[row], str(as_cell(own.problems[at]))]
            numbers = [figure(float(each), ".6g") for each in (mean, own.deviations[row, at])]
            rows.append(
                [measure.name, f"{accuracy:g}" if accuracy else "", *place, *numbers, *test]
            )
    header = ["measure", "accuracy", "algorithm", "problem", "mean", "deviation", "p", "test"]
    return Table("", header, rows)
