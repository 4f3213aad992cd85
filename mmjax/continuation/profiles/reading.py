"""From a survey's walks to each quantity's interval and error, and what is to be said of them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mmjax.continuation.profiles.report import Row
from mmjax.continuation.profiles.survey import Survey
from mmjax.continuation.profiles.walk import End, Walk
from mmjax.core.remark import Note, Remark
from mmjax.core.shapes import Float
from mmjax.solve.uncertainty import listed

_RESOLVED = 0.03  # the least height that is well above what the solvers leave


def _half_width(walks: list[Walk]) -> float:
    """That of the parabola which the two walks from the best fit start on."""
    sides = []
    for walk in walks:
        points = [*walk.inside[1:], *filter(None, [walk.outside])]
        rising = [p for p in points if _RESOLVED < p.height < np.inf][:2]
        ratios = [p.distance / p.height for p in rising]
        level = max((p.distance for p in points if p.height <= _RESOLVED), default=0)
        if level > 3 * _RESOLVED * (ratios[0] if rising else 0):
            return np.inf  # it is flat
        alike = rising if rising and 0.5 < ratios[0] / ratios[-1] < 2 else rising[:1]
        sides.append([(walk.way * p.height, walk.way * p.distance) for p in alike])
    if not all(sides):
        return np.nan if any(walk.reach for walk in walks) else 0.0
    heights, distances = np.concatenate(sides).T
    return float(np.polyfit(heights, distances / heights, len(heights) - 1)[-1])


def _curves(survey: Survey, which: int, walks: list[Walk]) -> list[Float[np.ndarray, "n 2"]]:
    curves = []
    for pair in zip(walks[::2], walks[1::2], strict=True):
        points = {
            walk.place(point.distance): point.height
            for walk in pair
            for point in filter(None, [walk.farthest, walk.outside, *walk.inside])
            if point.height < np.inf and (point is not walk.farthest or walk.outside)
        }
        places, heights = np.array(sorted(points.items())).T
        curves.append(np.c_[survey.quantities.shown(which, places), heights])
    return curves


def rows(survey: Survey, best: np.ndarray, errors: np.ndarray, quantile: float) -> Iterator[Row]:
    """`errors` are of the places, or NaN. A linear model's interval spans `quantile` of them."""
    quantities = survey.quantities
    for which, place in enumerate(quantities.places(best[None])[0, : len(quantities.labels)]):
        walks, pieces = [w for w in survey.walks if w.which == which], survey.pieces(which)
        if not walks:
            pieces = np.full((1, 2), np.nan)
        elif np.ptp(pieces) >= quantities.periods[which] < np.inf and len(pieces) == 1:
            pieces = np.array([[-np.inf, np.inf]])
        error = errors[which]
        if np.isnan(error) and walks:
            error = _half_width(walks[:2]) / quantile
        value, logarithmic = float(quantities.shown(which, place)), quantities.logarithmic(which)
        yield Row(
            quantities.labels[which], value, error * (abs(value) if logarithmic else 1),
            quantities.shown(which, pieces), logarithmic, _curves(survey, which, walks),
        )  # fmt: skip


def _limits(survey: Survey) -> Iterator[tuple[Walk, str]]:
    """The walks that gave an end of some piece, and what that end is called."""
    for walk in survey.walks:
        reported = walk.which < len(survey.quantities.labels)
        if reported and walk.place(walk.reach) in survey.pieces(walk.which):
            side = "upper" if walk.way > 0 else "lower"
            yield walk, f"the {side} limit of {survey.quantities.labels[walk.which]}"


def notes(survey: Survey, found: list[Row]) -> Iterator[Note]:
    low, high = (np.array([math.isinf(row.pieces.flat[at]) for row in found]) for at in (0, -1))
    none = low & high & [len(row.pieces) == 1 for row in found]
    for side, which in ("", none), ("lower ", low & ~none), ("upper ", high & ~none):
        if names := [found[at].label for at in np.flatnonzero(which)]:
            words = f"The data set no {side}limit on {listed(names)} within the box."
            yield Note(Remark.UNDETERMINED, words)
    if names := [row.label for row in found if len(row.pieces) > 1]:
        words = f"Separate ranges fit well enough, so there are several pieces for {listed(names)}."
        yield Note(Remark.SEVERAL_PIECES, words)
    box, axes, ends, held = (
        survey.box,
        survey.quantities.axes,
        list(_limits(survey)),
        dict[str, Any](),
    )
    for walk, limit in ends:
        x = min(filter(None, [walk.inside[-1], walk.outside]), key=lambda p: abs(p.height - 1)).x
        if walk.end is End.THRESHOLD and walk.reach:
            for axis in axes.free[((x <= box.low) | (x >= box.high)) & ~box.wraps]:
                held.setdefault(axes.labels[axis], {})[limit] = None
    for name, limits in held.items():
        words = f"A wider range of {name} might widen {listed(list(limits))}."
        yield Note(Remark.ON_BOUND, words)
    if names := list(dict.fromkeys(limit for walk, limit in ends if walk.end is End.EDGE)):
        words = (
            f"The data do not set {listed(names)}: the quantity's own range, a constraint or the "
            "function's domain ends there."
        )
        yield Note(Remark.ON_CONSTRAINT, words)
    if survey.likelihood.noise > 0.01 * survey.gap:
        words = (
            "The function is noisy, so the intervals are rough. If an integrator or a solver "
            "computes it, tighten its tolerances."
        )
        yield Note(Remark.NOISE, words)
