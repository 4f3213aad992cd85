"""Running a solver in plain Python: `solver(fun, bounds, max_evals, seed) -> points`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mmjax.bench.cases import Case, Run, Warn
from mmjax.core.shapes import Float
from mmjax.statement.axes import Axes
from mmjax.statement.calling import Caller
from mmjax.statement.functions import Plain, block
from mmjax.statement.readers import Value

PlainSolver = Callable[..., Any]
Points = Float[np.ndarray, "n d"]
_RUNAWAY = 10  # budgets, after which a solver is taken never to stop by itself


class Runaway(BaseException):
    """No `except Exception` in a solver must catch it."""


class _Counted:
    """The function as a solver gets it. Past the budget and outside the box it gives +inf."""

    def __init__(self, case: Case) -> None:
        self.box, self.max_evals, self.calls = case.box, case.max_evals, 0
        plain = Plain(case.fun, case.args, Axes.checked(case.box), False, Value(1.0))
        self._function = Caller(plain, True, case.max_evals).prepare()
        self.first_seen: dict[bytes, int] = {}

    def inside(self, points: Points) -> np.ndarray:
        return ((points >= self.box[:, 0]) & (points <= self.box[:, 1])).all(1)

    def values(self, points: Points) -> Float[np.ndarray, " n"]:
        own = block(self._function, points)[:, 0] if len(points) else np.zeros(0)
        return np.fmin(own, np.inf)

    def rows(self, x: Any, what: str) -> Points:
        points, dim = np.array(x, float, ndmin=2), len(self.box)
        if not points.size:
            return np.zeros((0, dim))
        if dim == 1 == len(points):
            return points.reshape(-1, 1)
        if points.ndim != 2 or points.shape[1] != dim:
            raise ValueError(f"{what} rows of {dim} coordinates, not shape {np.shape(x)}")
        return points

    def __call__(self, x: Any) -> Any:
        points = self.rows(x, "fun takes a point, or") + 0.0
        counts = self.calls + 1 + np.arange(len(points))
        self.calls += len(points)
        if self.calls > _RUNAWAY * self.max_evals:
            raise Runaway
        values, paid = (
            np.full(len(points), np.inf),
            (counts <= self.max_evals) & self.inside(points),
        )
        values[paid] = self.values(points[paid])
        for point, count in zip(points[paid], counts[paid].tolist(), strict=True):
            self.first_seen.setdefault(point.tobytes(), count)
        return float(values[0]) if np.ndim(x) < 2 and len(values) == 1 else values


def run_plain(label: str, solver: PlainSolver, case: Case, seed: int, warn: Warn) -> Run:
    """A point counts as found when it was first evaluated, or else at the end."""
    fun, small = _Counted(case), int(np.random.SeedSequence(seed).generate_state(1)[0]) >> 1

    def counted(x: Any) -> Any:  # which shows the solver nothing of the case
        return fun(x)

    try:
        returned = solver(counted, case.box.copy(), case.max_evals, small)
    except Runaway:
        raise ValueError(
            f"{label} asked for {_RUNAWAY} times its budget of {case.max_evals:,} evaluations: it "
            "must stop by itself at max_evals, and return its points"
        ) from None
    try:
        points = fun.rows(returned if returned is not None else "", "it has") + 0.0
    except (TypeError, ValueError):
        shape = getattr(returned, "shape", type(returned).__name__)
        raise ValueError(
            f"{label} must return its points as an (n, {case.dim}) array, not {shape}"
        ) from None
    if fun.calls > case.max_evals:
        warn(f"{label} went past its budget; the function gave +inf from there on")
    if not (inside := fun.inside(points)).all():
        warn(f"{label} returned points that are not in the box; they are left out")
    points, spent = points[inside], min(fun.calls, case.max_evals)
    times = np.array([fun.first_seen.get(point.tobytes(), spent) for point in points], float)
    order = np.argsort(times, kind="stable")
    return Run(points[order], fun.values(points[order]), times[order], spent)
