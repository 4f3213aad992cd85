"""The benchmark's measures, by the organisers' rules."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from benchmarks_cec2013.problems import Problem
from mmjax.core import versions
from mmjax.core.platform import TILE
from mmjax.core.shapes import Bool, Float, Int
from mmjax.drivers.programs import program

ACCURACIES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
MEASURES = ("peak_ratio", "success_rate", "static_f1", "dynamic_f1")
_CELLS = 2**24  # of the moments-by-points table that is held at once


class Reported(NamedTuple):
    """What one run reported: each point, and the evaluation counts between which it stood."""

    points: Float[np.ndarray, "m d"]
    added: Float[np.ndarray, " m"]
    removed: Float[np.ndarray, " m"]
    """+inf for the points of the final set."""


class RunScore(NamedTuple):
    """One run's measures at the five accuracies."""

    found: Int[np.ndarray, " 5"]
    static_f1: Float[np.ndarray, " 5"]
    dynamic_f1: Float[np.ndarray, " 5"]
    convergence_speed: Float[np.ndarray, " 5"]
    hits: Bool[np.ndarray, "5 optima"]
    """Which known optima were found."""
    curve: Int[np.ndarray, "marks 5"]
    """The optima found by each of `curve_marks`."""


def accuracy_index(accuracy: float) -> int:
    if accuracy not in ACCURACIES:
        raise ValueError(f"unknown accuracy {accuracy:g}; choose from 1e-1, 1e-2, 1e-3, 1e-4, 1e-5")
    return ACCURACIES.index(accuracy)


def curve_marks(problem: Problem) -> Int[np.ndarray, " marks"]:
    """The evaluation counts at which curves are sampled."""
    return np.geomspace(500, problem.max_evals, 40).round().astype(np.int32)


def evaluate(problem: Problem, points: Float[np.ndarray, "m d"]) -> Float[np.ndarray, " m"]:
    """Fresh float64 values, from one small program whatever the number of points."""
    rows = 8 * TILE
    padded = np.resize(points, (-(-len(points) // rows), rows, problem.dim))
    with versions.x64():
        values = [program(problem, tile, quick=True)(tile) for tile in padded]
    return np.concatenate([np.empty(0), *values])[: len(points)]


def _seeds(
    points: Float[np.ndarray, "m d"], standing: Bool[np.ndarray, "t m"], radius: float
) -> Bool[np.ndarray, "t m"]:
    """At each moment, the standing points, best first, that are beyond the radius of all seeds."""
    seeds = standing.copy()
    if len(points) < 2:
        return seeds
    crowded = np.flatnonzero(KDTree(points).query(points, [2])[0][:, 0] <= radius)
    for at, row in enumerate(crowded):
        if (moments := seeds[:, row]).any():
            later = crowded[at + 1 :]
            near = later[np.linalg.norm(points[later] - points[row], axis=1) <= radius]
            seeds[:, near] &= ~moments[:, None]
    return seeds


def score_run(problem: Problem, reported: Reported, values: Float[np.ndarray, " m"]) -> RunScore:
    """Score one run, given fresh values of its points."""
    points, added, removed = reported
    order = np.argsort(-values, kind="stable")
    order = order[np.abs(values[order] - problem.optimum_value) <= ACCURACIES[0]]
    within = np.abs(values[order, None] - problem.optimum_value) <= ACCURACIES
    moments = np.unique(np.concatenate([[0], added, removed[removed < np.inf]]))
    counts = []
    for part in np.array_split(moments, min(len(moments), len(moments) * len(order) // _CELLS + 1)):
        standing = (added[order] <= part[:, None]) & (part[:, None] < removed[order])
        seeds = _seeds(points[order], standing, problem.radius)
        counts.append(seeds @ within.astype(np.float32))
    found = np.minimum(np.concatenate(counts).astype(int), problem.n_optima)
    came, went = (np.searchsorted(np.sort(t), moments, "right") for t in (added, removed))
    f1 = 2 * found / (problem.n_optima + came - went)[:, None]
    complete = found == problem.n_optima
    gaps = np.square(points[order][seeds[-1], None] - problem.optima).sum(-1)
    nearest = gaps.argmin(1)[:, None] == np.arange(problem.n_optima)
    return RunScore(
        found[-1],
        f1[-1],
        np.diff(moments, append=problem.max_evals) @ f1 / problem.max_evals,
        np.where(complete.any(0), moments[complete.argmax(0)], problem.max_evals),
        within[seeds[-1]].T @ nearest,
        found[np.searchsorted(moments, curve_marks(problem), "right") - 1],
    )


@dataclasses.dataclass(frozen=True)
class Score:
    """One algorithm's measures on one problem. The last axis is the accuracy, 1e-1 to 1e-5."""

    algorithm: str
    problem: int
    per_run: dict[str, Float[np.ndarray, "runs 5"]]
    """`peak_ratio`, `success_rate`, `static_f1` and `dynamic_f1`, run by run."""
    convergence_speed: Float[np.ndarray, " 5"]
    optimum_frequency: Float[np.ndarray, "optima 5"]
    """The share of runs that found each of the problem's `optima`."""
    curve: Float[np.ndarray, "marks 5"]
    """The mean peak ratio by each of `curve_marks`."""
    missing_runs: tuple[int, ...] = ()
    seconds: float | None = None
    compile_seconds: float | None = None
    speeds: Float[np.ndarray, "runs 5"] | None = None
    """`convergence_speed` run by run; None if a folder has kept only its mean."""

    @property
    def runs(self) -> int:
        return len(self.per_run["peak_ratio"])

    def mean(self, measure: str = "peak_ratio") -> Float[np.ndarray, " 5"]:
        """A measure averaged over the runs."""
        if measure == "convergence_speed":
            return self.convergence_speed
        return self.per_run[measure].mean(0)


def score_runs(
    algorithm: str,
    problem: Problem,
    runs: Sequence[Reported],
    watched: Mapping[str, Any] | None = None,
) -> Score:
    """Score the runs of one problem. `watched` has what our own monitor recorded."""
    values = evaluate(problem, np.concatenate([run.points for run in runs]))
    cuts = np.cumsum([len(run.points) for run in runs])[:-1]
    scores = map(score_run, [problem] * len(runs), runs, np.split(values, cuts))
    found, static_f1, dynamic_f1, speed, hits, curve = map(np.array, zip(*scores, strict=True))
    per_run = {
        "peak_ratio": found / problem.n_optima,
        "success_rate": (found == problem.n_optima).astype(float),
        "static_f1": static_f1,
        "dynamic_f1": dynamic_f1,
    }
    watched = watched or {}
    speed = np.array(watched.get("all_found_at", speed), float)
    mean = np.array(watched.get("convergence_speed", speed.mean(0)))
    return Score(
        algorithm,
        problem.number,
        per_run,
        mean,
        hits.mean(0).T,
        np.array(watched.get("curve", curve.mean(0) / problem.n_optima)),
        speeds=speed if np.allclose(speed.mean(0), mean) else None,
    )
