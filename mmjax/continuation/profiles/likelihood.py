"""The cost that a result minimised, and its least values while a quantity is pulled away.

A point that minimises cost + (weight * (quantity - target))² has the least cost of all points with
its own value of the quantity. So it lies exactly on the profile, however far from the target it
ends. That makes parameters and derived quantities alike, and needs no equality constraint. See
Kreutz, Raue and Timmer, "Likelihood based observability analysis and confidence intervals for
predictions of dynamic models".
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mmjax import local
from mmjax.continuation.curve import Spent
from mmjax.core.shapes import Float, Int
from mmjax.local import noise
from mmjax.local.descent import Descent
from mmjax.local.marquardt import sum_of_squares
from mmjax.local.solver import RUNNING
from mmjax.local.sqp import violations
from mmjax.solve.loop import Call
from mmjax.statement.functions import block

Points = Float[np.ndarray, "n d"]
Values = Float[np.ndarray, " n"]
Pull = Callable[[Points, Int[np.ndarray, " n"]], Values]
"""One more residual at some points, given the search that each belongs to."""

_NUMBERS = 2**22  # in the Jacobians of one bank
_FTOL = {True: 1e-5, False: 1e-8}  # of the gap; BFGS knows less well what is left to gain
_PROBES = 30
_FEASIBLE = 1e-6  # of what a constraint changes over the widths


class Likelihood:
    """Points are in the coordinates of the search. Its methods need NumPy's warnings off."""

    def __init__(self, call: Call, show: Callable[[int], None]) -> None:
        self.call, self.box, self._show = call, call.request.box, show
        self.nfev = 0 if call.function.compiled else call.function.calls
        self.noise = 0.0
        self._squares = call.request.fits and not call.constraints.size

    def outputs(self, points: Points) -> Float[np.ndarray, "n m"]:
        """The residuals; or the cost, and then the constraints."""
        request, function, constraints = self.call[:3]
        if self.nfev + len(points) > request.max_evals:
            raise Spent
        self.nfev += len(points)
        self._show(self.nfev)
        own = block(function, x := request.axes.to_user(points))
        return np.hstack([own, constraints.values(x)]) if constraints.size else own

    def cost(self, outputs: Float[np.ndarray, "n m"]) -> Values:
        costs = sum_of_squares(outputs) if self._squares else outputs[:, 0]
        return np.where(np.isfinite(costs), costs, np.inf)

    def measure(self, best: Float[np.ndarray, " d"], gap: float) -> None:
        """Learn the scales near the `best` point, for a threshold so far above it.

        `widths` is then how far each parameter may move alone, and `noise` that of the cost.
        """
        box, centre = self.box, self.outputs(best[None])
        inwards = np.diag(np.where(best > box.low + box.width / 2, -1.0, 1.0))
        widths = 1e-3 * np.where(best != 0, np.minimum(abs(best), box.width), box.width)
        going, changes = np.arange(box.dim), np.zeros((box.dim, centre.shape[1]))
        for _ in range(_PROBES):
            moved = self.outputs(best + inwards[going] * widths[going, None])
            changes[going] = moved - centre
            heights = np.sqrt(abs(self.cost(moved) - self.cost(centre)) / gap)
            widths[going] /= np.clip(heights, 0.01, 100)
            widths = np.minimum(widths, box.width / 4)
            going = going[(heights > 3) | ((heights < 0.1) & (widths < box.width / 4)[going])]
            if not len(going):
                break
        row = best + 1e-4 * np.arange(noise.ROW)[:, None] * (inwards @ widths)
        scatter = np.nan_to_num(noise.of_rows(self.outputs(row)[None], np.False_)[0], posinf=0)
        self.noise = float(2 * np.linalg.norm(centre * scatter) if self._squares else scatter[0])
        self.widths, self._gap, self._scatter = widths, gap, scatter
        self._sizes = abs(np.nan_to_num(changes, posinf=0, neginf=0)).max(0)

    def _solver(self) -> Descent:
        gap, constraints, epsilon = self._gap, self.call.constraints, np.finfo(float).eps
        ftol, scatter = np.float64(max(_FTOL[self._squares] * gap, self.noise)), self._scatter
        if self._squares:
            sizes, scatter = np.append(self._sizes, gap**0.5), np.append(scatter, 0)
        else:
            sizes = np.append(100 * gap, self._sizes[1:])
        numbers: Any = np.array([epsilon, 100 * gap, self.noise, ftol, np.inf, 10 * ftol])
        scales = local.Scales(sizes, scatter, np.False_, *numbers)
        if constraints.size:
            return local.SQP(self.box, scales, equalities=constraints.equalities)
        return (local.LevenbergMarquardt if self._squares else local.BFGS)(self.box, scales)

    def minimised(self, starts: Points, pull: Pull | None = None) -> tuple[Points, Values]:
        """Where a search from each start ends, and the cost there without the pull."""
        size = max(_NUMBERS // (self.box.dim * max(self.box.dim, len(self._sizes))), 1)
        parts = np.array_split(np.arange(len(starts)), -(-len(starts) // size))
        ends = [self._bank(starts[rows], rows, pull or _no_pull) for rows in parts]
        points, costs = map(np.concatenate, zip(*ends, strict=True))
        return points, costs

    def _bank(self, starts: Points, rows: np.ndarray, pull: Pull) -> tuple[Points, Values]:
        box, solver, constraints = self.box, self._solver(), self.call.constraints
        scale = 10 * self.widths
        scale = np.maximum(4 * abs(starts), 100 * scale) if self._squares else scale
        bank = solver.init(
            box.confine(starts), scale=np.minimum(scale, box.width), reach=0.03,
            central=not self._squares, thorough=True,
        )  # fmt: skip
        while (bank.status == RUNNING).any():
            bank, points, asked = solver.propose(bank)
            points = box.confine(points)
            owners = np.r_[np.resize(rows.repeat(box.dim), len(points) - len(rows)), rows]
            outputs = np.full((len(points), len(solver.scales.sizes)), np.inf)
            own, pulls = self.outputs(points[asked]), pull(points[asked], owners[asked])
            if self._squares:
                outputs[asked] = np.c_[own, pulls]
            else:
                outputs[asked] = np.c_[own[:, 0] + pulls**2, own[:, 1:]]
            bank = solver.accept(bank, points, outputs)
        outputs, usable = bank.here.outputs, bank.value < np.inf
        if self._squares:
            return bank.point, np.where(usable, self.cost(outputs[:, :-1]), np.inf)
        excess = violations(outputs[:, 1:], constraints.equalities)
        usable &= (excess <= _FEASIBLE * self._sizes[1:]).all(1)
        return bank.point, np.where(usable, outputs[:, 0] - pull(bank.point, rows) ** 2, np.inf)


def _no_pull(points: Points, owners: np.ndarray) -> Values:
    return np.zeros(len(points))
