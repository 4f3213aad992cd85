"""Rewrite the tables of results.md from results.csv, after adding any result folders to that.

python scripts/make_results.py [FOLDER...]
"""

import csv
import re
import sys
from pathlib import Path

import numpy as np

import mmjax
from benchmarks_cec2013 import ACCURACIES, score
from benchmarks_cec2013.problems import NUMBERS
from benchmarks_cec2013.published import counterpart, peak_ratios
from mmjax.algorithms import spelling
from mmjax.bench.reports.tables import Format, Table, render

SUMMARY, PAGE = (Path(__file__).parent.parent / "docs" / f"results.{end}" for end in ("csv", "md"))
HEADER = ["algorithm", "problem", "runs", *(f"peak_ratio_1e-{k}" for k in range(1, 6))]
GAP = 0.08
Summary = dict[tuple[str, int], list[float]]


def read() -> Summary:
    _, *rows = csv.reader(SUMMARY.read_text("utf-8").splitlines())
    return {(name, int(number)): [*map(float, rest)] for name, number, *rest in rows}


def write(summary: Summary) -> None:
    rows = [
        [name, number, *(f"{x:.4g}" for x in rest)]
        for (name, number), rest in sorted(summary.items())
    ]
    with SUMMARY.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([HEADER, *rows])


def variant(label: str) -> tuple[type[mmjax.Algorithm], dict[str, str]]:
    """The algorithm and the swept setting of a label such as `lmseda_niche_size=2`."""
    name, _, setting = label.partition("_")
    key, _, value = setting.partition("=")
    return mmjax.ALGORITHMS[name], {key: value} if key else {}


def table(summary: Summary, names: list[str], accuracy: float) -> str:
    """Ours with the published figure in brackets, marked where they differ by more than GAP."""
    columns = [["", *(f"F{n}" for n in NUMBERS), "mean", "runs"]]
    for name in names:
        (cls, changes), at = variant(name), 1 + ACCURACIES.index(accuracy)
        sizes = {key: (int(value),) * 2 for key, value in changes.items() if value.isdigit()}
        published = counterpart(cls, changes | sizes)
        rows = {n: summary[name, n] for n in NUMBERS if (name, n) in summary}
        ours = [rows[n][at] if n in rows else np.nan for n in NUMBERS]
        theirs = [peak_ratios().get((published, n, accuracy), np.nan) for n in NUMBERS]
        cells = [
            ("–" if np.isnan(a) else f"{a:.3f}")
            + ("" if np.isnan(b) else f" ({b:.3f})")
            + " ▲" * int(a - b > GAP)
            + " ▼" * int(b - a > GAP)
            for a, b in zip([*ours, np.mean(ours)], [*theirs, np.mean(theirs)], strict=True)
        ]
        title = ", ".join(f"`{key}={value}`" for key, value in changes.items()) or spelling(cls)
        runs = min((row[0] for row in rows.values()), default=0)
        columns.append([title, *cells, f"{runs:.0f}"])
    header, *lines = zip(*columns, strict=True)
    return render(Table("", header, lines), Format.MARKDOWN)


def page(summary: Summary) -> str:
    """The page, with a table after each comment such as `<!-- 1e-4 mceda mseda -->`."""

    def fill(match: re.Match[str]) -> str:
        return f"{match[1]}\n\n{table(summary, match[3].split(), float(match[2]))}\n"

    return re.sub(r"(<!-- (1e-\d) (.*) -->)\n(?:\n(?:\|.*\n)+)?", fill, PAGE.read_text("utf-8"))


if __name__ == "__main__":
    fresh = {
        (s.algorithm, s.problem): [s.runs, *s.mean()]
        for path in sys.argv[1:]
        for s in score(path, print)
    }
    write(read() | fresh)
    PAGE.write_text(page(read()), "utf-8")
