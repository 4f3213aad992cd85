"""Running, scoring and comparing from Python, with scores at all five accuracies."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from benchmarks_cec2013.problems import NUMBERS
from benchmarks_cec2013.scoring import Score
from benchmarks_cec2013.suite import Cec2013, at_one_accuracy, detailed
from mmjax import bench
from mmjax.bench.cases import Warn
from mmjax.bench.reports import comparison
from mmjax.bench.scores import find_measure
from mmjax.bench.variants import Contestants


def experiment(
    algorithms: Contestants,
    problems: int | Iterable[int] = NUMBERS,
    *,
    runs: int = 51,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
) -> list[Score]:
    """`mmjax-bench run` from Python: a `Score` per algorithm, combination of settings and problem.

    A list in `settings` is swept. With `out`, results are saved, and a second call resumes.
    """
    scores = bench.experiment(
        Cec2013(), algorithms, problems, runs=runs, seed=seed, settings=settings, out=out
    )
    return list(map(detailed, scores))


def score(path: str | os.PathLike[str], warn: Warn = warnings.warn) -> list[Score]:
    """Score a folder or a zip. Each folder in it that holds result files is one algorithm.

    Missing runs and lines that are left out are named to `warn`; faults raise `ResultError`.
    """
    return list(map(detailed, bench.score(Cec2013(), path, warn)))


def compare(
    scores: Sequence[Score],
    measure: str = "peak_ratio",
    accuracy: float = 1e-4,
    alpha: float = 0.05,
    correction: str = "holm",
) -> comparison.Comparison:
    """Wilcoxon rank-sum tests, corrected for ties, with a `correction` for their number; mean
    ranks; and Friedman's test."""
    suite = Cec2013().at(accuracy)
    chosen = find_measure(suite.measures, measure)
    plain = [at_one_accuracy(each, accuracy) for each in scores]
    return comparison.compare(plain, chosen, suite.title(chosen), alpha, correction)
