"""`mmjax-bench compare`."""

import json
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import numpy as np
from typer import Option

from mmjax.bench.cases import Measure
from mmjax.bench.command import options as o
from mmjax.bench.registry import find_suite
from mmjax.bench.reports import comparison, papers
from mmjax.bench.reports.papers import Panel
from mmjax.bench.reports.tables import Format
from mmjax.bench.scores import Score, by_algorithm, find_measure
from mmjax.bench.suite import DEFAULT, Suite


def _panels(
    suite: Suite,
    scores: Sequence[Score],
    accuracy: float | None,
    measures: Sequence[Measure],
    quoted: str | None,
    alpha: float,
    correction: str,
) -> Iterator[Panel]:
    suite = suite.at(accuracy)
    scores = list(map(suite.rescored, scores))
    known = o.parse_quoted(suite, quoted, comparison.on_common_instances(scores))
    for measure in measures:
        rivals = [each for each in known if measure.name in each.per_run]
        title = suite.title(measure)
        result = comparison.compare(scores, measure, title, alpha, correction, bool(rivals))
        yield Panel(
            measure, suite.accuracy, result, comparison.quoted_means(result, rivals, measure)
        )


def _record(panel: Panel) -> dict[str, Any]:
    own, test = panel.comparison, panel.comparison.friedman
    return own._asdict() | {
        "quoted": panel.quoted, "measure": panel.measure.name, "accuracy": panel.accuracy,
        "deviations": np.where(np.isnan(own.deviations), None, own.deviations),  # type: ignore[call-overload]
        "friedman": test and test._asdict(),
    }  # fmt: skip


def compare(
    paths: o.Paths,
    suite: o.SuiteName = DEFAULT,
    first: Annotated[str | None, Option(help="The algorithm to test against the others.")] = None,
    measure: o.MeasureNames = None,
    accuracy: o.Accuracies = None,
    alpha: o.Alpha = 0.05,
    correction: Annotated[
        str, Option(help=f"For the number of tests: {', '.join(comparison.CORRECTIONS)}.")
    ] = "holm",
    quoted: o.Quoted = None,
    style: o.Style = Format.TERMINAL,
    as_json: o.Json = False,
) -> None:
    """Test the first algorithm against each of the others, and set quoted rivals beside them."""
    own = find_suite(suite)
    measures = [find_measure(own.measures, name) for name in o.split(measure)] or own.measures[:1]
    accuracies, scores = o.parse_accuracies(own, accuracy), o.read_paths(own, paths)
    if first is not None and first not in (names := by_algorithm(scores)):
        raise ValueError(f"--first {first} is not among the algorithms: {', '.join(names)}")
    scores.sort(key=lambda each: each.algorithm != first)
    # Programs read the CSV, so its columns change only on request.
    asked = "none" if quoted is None and style == Format.CSV else quoted
    how = measures, asked, alpha, correction.lower()
    one, *more = panels = [each for at in accuracies for each in _panels(own, scores, at, *how)]
    if as_json:
        records = list(map(_record, panels)) if more else _record(one)
        print(json.dumps(records, default=np.ndarray.tolist))
    elif more or style == Format.LATEX:
        o.show([(papers.records if style == Format.CSV else papers.paper_table)(panels)], style)
    else:
        o.show([comparison.as_table(one.comparison, one.measure.format, one.quoted)], style)
    if style == Format.CSV and not as_json:
        for note in dict.fromkeys(note for each in panels for note in each.comparison.notes[1:]):
            o.warn(note)
