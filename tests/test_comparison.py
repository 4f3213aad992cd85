"""Statistics, and tables in each format."""

import csv
import io

import numpy as np
import pytest

from benchmarks_cec2013 import Score, compare
from mmjax.bench.reports.comparison import as_table, holm
from mmjax.bench.reports.friedman import cliques, critical_difference
from mmjax.bench.reports.tables import Format, Table, render


def made_up(name, problem, ratios):
    per_run = {"peak_ratio": np.repeat(np.array(ratios, float)[:, None], 5, 1)}
    return Score(name, problem, per_run, np.zeros(5), np.zeros((1, 5)), np.zeros((1, 5)))


def test_holms_correction():
    np.testing.assert_allclose(holm(np.array([0.01, 0.04, 0.03, 0.005])), [0.03, 0.06, 0.06, 0.02])
    assert holm(np.array([0.7, 0.9])).tolist() == [1, 1]


def test_wins_ties_losses_and_ranks():
    low, high, same = np.arange(6) / 20, 1 - np.arange(6) / 20, np.ones(6)
    runs = {"a": [high, same, low, high, same], "b": [low, same, high, low]}
    result = compare([made_up(n, p, r) for n in runs for p, r in enumerate(runs[n], 1)])
    assert result.outcomes.tolist() == [[1, 0, -1, 1]]
    # Two samples of six that do not overlap: 2 of the 924 arrangements, times four tests.
    np.testing.assert_allclose(result.p_values[0], [8 / 924, 1, 8 / 924, 8 / 924])
    assert result.mean_ranks.tolist() == [1.375, 1.625]
    text = render(as_table(result))
    assert "2/1/1" in text and "problem(s) 5" in text
    with pytest.raises(ValueError, match="at least two"):
        compare([made_up("a", 1, same)])


@pytest.mark.parametrize(
    "correction, factors",
    [("none", [1, 1]), ("holm", [3, 3]), ("bonferroni", [3, 3]), ("fdr", [1.5, 1.5])],
)
def test_the_corrections(correction, factors):
    low, high = np.arange(6) / 20, 1 - np.arange(6) / 20
    runs = {"a": [high, high, low], "b": [low, low, low]}
    scores = [made_up(n, p, r) for n in runs for p, r in enumerate(runs[n], 1)]
    result = compare(scores, correction=correction)
    np.testing.assert_allclose(result.p_values[0], [*np.multiply(factors, 2 / 924), 1])
    np.testing.assert_allclose(result.deviations, np.std(low, ddof=1))
    assert len(result) == 7 and result.friedman is None


def test_friedmans_figures_are_the_published_ones():
    """Woodward's times round first base, in Hollander and Wolfe, "Nonparametric statistical
    methods"; and the critical difference of Demšar's example."""
    times = """
        540 585 520 555 590 545 540 545 525 585 525 565 560 505 550 545 555 545 550 565 570 630
        550 570 560 550 585 555 540 550 515 580 520 555 535 500 550 555 555 550 545 560 565 630
        555 575 550 540 570 560 535 535 500 570 510 545 545 495 540 550 535 555 525 540 555 625
    """
    rows = np.array(times.split(), float).reshape(3, -1) / 100
    result = compare([made_up(str(n), p + 1, [time]) for (n, p), time in np.ndenumerate(rows)])
    assert result.friedman[:2] == pytest.approx((11.143, 0.003805), rel=1e-4)
    assert (22 * (4 - result.mean_ranks)).round().tolist() == [53, 47, 32]
    assert "chi-squared = 11.143, p = 0.003805" in render(as_table(result))
    assert round(critical_difference(4, 14, 0.05), 2) == 1.25
    assert compare([made_up(n, p, [1]) for n in "abc" for p in (1, 2)]).friedman[:2] == (0, 1)


def test_bars_join_the_algorithms_that_are_not_told_apart():
    assert cliques(np.array([3.5, 1, 1.5, 2.25, 6]), 1.25) == [(1, 2.25), (2.25, 3.5)]


def test_names_stay_text():
    name = "=a_b|[red]&%\x1b\n"
    table = Table("t", ["", name], [["F1", "-0.5"]])
    assert "=a_b|[red]&%" in render(table) and "\x1b" not in render(table)
    assert r"| =a\_b\|\[red\]\&%" in render(table, Format.MARKDOWN)
    assert r"& =a\_b\textbar{}{[}red{]}\&\%" in render(table, Format.LATEX)
    rows = list(csv.reader(io.StringIO(render(table, Format.CSV))))
    assert rows == [["", "'=a_b|[red]&%  "], ["F1", "-0.5"]]
