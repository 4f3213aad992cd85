"""Systems one by one, and many small ones at once, against restarts of SciPy."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

import mmjax
from benchmarks_applied import restarts
from benchmarks_applied.problems import NAMES, Problem, problem
from benchmarks_applied.scoring import REACH, measure, owners
from mmjax.bench.clock import timed
from mmjax.bench.reports.tables import Table
from mmjax.core import versions
from mmjax.core.shapes import Array, Float

_EVALS, _RESTARTS = 2000, 64


def by_residuals(task: Problem, seed: int) -> mmjax.Result:
    """`roots` or `least_squares`. Without a proof, whose work is not counted in evaluations."""
    options: Any = {"seed": seed, "periodic": task.periodic, "progress": False}
    solve = mmjax.roots if task.kind == "roots" else mmjax.least_squares
    return solve(task.residuals, task.bounds, prove=False, **options)


def _race(task: Problem, seed: int) -> list[float]:
    """The solutions, evaluations and seconds of each side. SciPy stops once it has as many."""
    task = dataclasses.replace(task)  # another function to both sides, so each compiles it anew
    jax.clear_caches()
    ours, seconds = timed(lambda: by_residuals(task, seed))
    jax.clear_caches()
    count, seen = measure(task, ours.optima).found, set[int]()

    def enough(point: np.ndarray) -> bool:
        seen.update(owners(task, point[None]))
        return len(seen - {-1}) >= count

    theirs, slow = timed(lambda: restarts.least_squares(task, seed, enough))
    return [count, len(seen - {-1}), ours.found_at.max(), theirs.nfev, seconds, slow]


def systems(budget: float, names: Sequence[str] = NAMES) -> Table:
    """First calls, with the tracing and compiling of the function on both
    sides."""
    runs, rows, ratios = max(round(3 * budget), 1), [], []
    for task in (task for task in map(problem, names) if task.has_residuals):
        ours, theirs, evals, more, seconds, slow = np.mean([_race(task, i) for i in range(runs)], 0)
        ratios.append((evals / more, slow / seconds))
        found, times = f"{ours:.1f} ({theirs:.1f})", f"{seconds:.3f} ({slow:.3f})"
        rows.append([task.name, found, f"{evals / more:.2f}", times, f"{slow / seconds:.1f}"])
    share, gain = np.median(ratios, 0)
    header = ["", "solutions", "share of SciPy's evaluations", "seconds", "times as fast"]
    note = "In brackets, restarts of least_squares until they have as many, or the budget is spent."
    rows.append(["median", "", f"{share:.2f}", "", f"{gain:.1f}"])
    return Table(f"Systems and fits: means of {runs} runs", header, rows, [note])


def _miss(angles: Float[Array, " 6"], goal: Float[Array, " 6"]) -> Float[Array, " 12"]:
    """From the pose that the angles `goal` give, which is therefore reachable."""
    return problem("ur5").residuals(angles) - problem("ur5").residuals(goal)


def _among(point: np.ndarray, points: np.ndarray) -> bool:
    turns = (np.reshape(points, (-1, 6)) - point) / (2 * np.pi)
    return bool((np.abs(turns - turns.round()).max(1) < REACH).any())


def _by_scipy(goal: np.ndarray, miss: jax.stages.Wrapped) -> tuple[list[np.ndarray], float]:
    """The distinct solutions, and the seconds that all the restarts took."""
    from scipy import optimize

    def residuals(angles: np.ndarray) -> np.ndarray:
        return np.asarray(miss(angles, goal))

    starts, found = np.random.default_rng(1).uniform(-np.pi, np.pi, (_RESTARTS, 6)), list[Any]()
    ends, seconds = timed(lambda: [optimize.least_squares(residuals, x) for x in starts])
    for end in ends:
        if end.cost < 1e-14 and not _among(end.x, np.array(found)):
            found.append(end.x)
    return found, seconds


def poses(budget: float) -> Table:
    """`vmap` of `run_roots` over a UR5's poses. SciPy solves the first hundredth of them."""
    task, count, rows = problem("ur5"), max(int(1000 * budget), 2), []
    goals = np.random.default_rng(0).uniform(-np.pi, np.pi, (count, 6))
    keys = jax.random.split(jax.random.key(0), count)
    with versions.x64():
        miss = jax.jit(_miss)
        miss(goals[0], goals[0])
        theirs = [_by_scipy(goal, miss) for goal in goals[: -(-count // 100)]]
    slow = np.mean([seconds for _, seconds in theirs])

    def solve(key: Array, goal: Array) -> mmjax.Output:
        return mmjax.run_roots(
            _miss, task.bounds, key, max_evals=_EVALS, args=(goal,), periodic=task.periodic
        )

    for name in "float64", "float32":
        with versions.x64(name == "float64"):
            given = goals.astype(name)
            compiled = jax.jit(jax.vmap(solve)).lower(keys, given).compile()
            out, seconds = timed(lambda: jax.device_get(compiled(keys, given)))  # noqa: B023
        shared = [
            _among(point, out.points[i][out.valid[i]])
            for i, (found, _) in enumerate(theirs)
            for point in found
        ]
        times = f"{1e3 * seconds / count:.2f}", f"{1e3 * slow:.0f}", f"{slow * count / seconds:.0f}"
        counts = f"{sum(shared)} of {len(shared)}", f"{out.valid.sum(1).mean():.2f}"
        rows.append([name, *times, *counts])
    header = ["", "mmjax", "SciPy", "ratio", "SciPy's solutions found", "solutions a pose"]
    note = f"{_EVALS:,} evaluations a pose, against {_RESTARTS} restarts of least_squares."
    return Table(f"{count:,} poses of a UR5: ms a pose", header, rows, [note])
