"""Friedman's test of several algorithms over problems, and Nemenyi's critical difference.

Demšar, "Statistical comparisons of classifiers over multiple data sets".
"""

import itertools
from typing import NamedTuple

import numpy as np

from mmjax.core.shapes import Float


class Friedman(NamedTuple):
    statistic: float
    """Chi-squared, corrected for ties."""
    p_value: float
    critical_difference: float
    """Mean ranks that differ by more than this differ significantly."""


def critical_difference(algorithms: int, problems: int, alpha: float) -> float:
    from scipy import stats  # slow to import

    width = stats.studentized_range.ppf(1 - alpha, algorithms, np.inf)
    return float(width * np.sqrt(algorithms * (algorithms + 1) / (12 * problems)))


def friedman(means: Float[np.ndarray, "algorithms problems"], alpha: float) -> Friedman | None:
    """None for fewer than three algorithms or two problems."""
    from scipy import stats

    if len(means) < 3 or means.shape[1] < 2:
        return None
    means = means.round(12)  # so that the order of summing cannot break a tie
    statistic, p_value = stats.friedmanchisquare(*means) if np.ptp(means, 0).any() else (0, 1)
    difference = critical_difference(len(means), means.shape[1], alpha)
    return Friedman(float(statistic), float(p_value), difference)


def cliques(ranks: Float[np.ndarray, " k"], difference: float) -> list[tuple[float, float]]:
    """The longest ranges of mean ranks within which no two algorithms differ significantly."""
    ordered = np.sort(ranks)
    lasts = np.searchsorted(ordered, ordered + difference, "right") - 1
    return [
        (ordered[first], ordered[last])
        for first, (before, last) in enumerate(itertools.pairwise([-1, *lasts]))
        if last > max(before, first)
    ]
