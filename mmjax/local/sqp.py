"""Sequential quadratic programming. Only the front door has constraints, so this is plain NumPy.

Nocedal and Wright, "Numerical Optimization", chapter 18.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from mmjax.algorithms.prospector.brief import Brief
from mmjax.core.algorithm import Population
from mmjax.core.backends import dot, norm
from mmjax.local.bfgs import Evidence, Memory, QuasiNewton
from mmjax.local.descent import CONVERGED, GAVE_UP, Glides, Spot

_PARALLEL = 1e-5  # the angle below which differences cannot tell two constraints apart


class Prices(NamedTuple):
    multipliers: Float[np.ndarray, "n c"]
    weights: Float[np.ndarray, "n c"]
    """What a unit of each violation adds to the merit."""


def _least_distance(
    rows: Float[np.ndarray, "r d"], limits: Float[np.ndarray, " r"]
) -> tuple[Float[np.ndarray, " d"], Float[np.ndarray, " r"]] | None:
    """The shortest z with rows @ z <= limits, and its multipliers; None if there is none.

    Lawson and Hanson, "Solving least squares problems", chapter 23.
    """
    from scipy.optimize import nnls  # slow to import

    lengths = np.where((lengths := norm(rows)) > 0, lengths, 1)
    if not (size := -(limits / lengths).min(initial=0)) > 0:
        return np.zeros(rows.shape[1]), np.zeros(len(rows))
    system = -np.vstack([rows.T / lengths, np.minimum(limits / lengths / size, 1e8)])
    target = np.eye(len(system))[-1]
    try:
        weights = nnls(system, target, maxiter=30 * len(rows))[0]
    except (RuntimeError, ValueError):
        return None
    miss = system @ weights - target
    if not miss[-1] < -1e-12:
        return None
    return -size * miss[:-1] / miss[-1], -size * weights / miss[-1] / lengths


def _programme(
    inverse: Float[np.ndarray, "d d"],
    gradient: Float[np.ndarray, " d"],
    rows: Float[np.ndarray, "r d"],
    low: Float[np.ndarray, " r"],
    high: Float[np.ndarray, " r"],
) -> tuple[Float[np.ndarray, " d"], Float[np.ndarray, " r"]]:
    """The step that minimises the model with low <= rows @ step <= high, and its multipliers.

    Where the rows contradict each other, the step mends only a part of the violations.
    """
    both, limits = np.concatenate([rows, -rows]), np.concatenate([high, -low])
    used, multipliers = limits < np.inf, np.zeros(len(limits))
    try:
        factor = np.linalg.cholesky(inverse)
    except np.linalg.LinAlgError:
        factor = np.diag(np.sqrt(abs(np.diag(inverse))))
    free, both, limits = -factor @ (gradient @ factor), both[used], limits[used]
    slack = 4 * np.finfo(float).eps * (abs(both) @ abs(free))  # lest an equality contradict itself
    gives = (limits < 0) | np.tile(low == high, 2)[used]
    for share in 1, 0.3, 0.03, 0:
        eased = np.where(gives, share * limits, limits)
        if solved := _least_distance(both @ factor, eased - both @ free + slack):
            multipliers[used] = solved[1]
            return free + factor @ solved[0], multipliers[: len(rows)] - multipliers[len(rows) :]
    return np.zeros_like(free), np.zeros(len(rows))


def _repeated(rows: Float[np.ndarray, "e d"]) -> list[int]:
    """The equalities that say nothing new. The errors of their differences would make them seem
    to, and leave the step no freedom."""
    rows = rows / np.maximum(norm(rows), 1e-300)[:, None]
    rows = rows / np.maximum(norm(rows.T), 1e-300)  # so that no axis's unit matters
    basis, repeated = np.zeros((0, rows.shape[1])), []
    for index, row in enumerate(rows):
        rest = row - basis @ row @ basis
        if norm(rest) > _PARALLEL * norm(row):
            basis = np.vstack([basis, rest / norm(rest)])
        else:
            repeated.append(index)
    return repeated


def _outside(
    bank: Glides, outputs: Float[np.ndarray, "n m"], brief: Brief
) -> Float[np.ndarray, " n"]:
    """About how far `outputs`, taken near where the glides stand, are from the feasible set."""
    violations, slopes = brief.form.violations(outputs), bank.here.jacobian[:, 1:]
    return np.where(violations > 0, violations / norm(slopes * bank.aim.scale[:, None]), 0).max(1)


def rounding_at(spot: Spot, brief: Brief) -> Float[np.ndarray, "n c"]:
    """Of each constraint. Its typical size in a generous box says nothing of that."""
    return 8 * brief.level.epsilon * dot(abs(spot.jacobian[:, 1:]), abs(spot.point)[:, None])


def feasible_spots(bank: Glides, brief: Brief) -> Population:
    """Where the glides stand, with the objective's own values; +inf where that is infeasible.

    A violation must also be too small to pay, or the point would beat every true optimum.
    """
    here, weights = bank.here, bank.memory.prices.weights
    violations = brief.form.violations(here.outputs)
    slight = violations <= brief.terrain.allowed
    slight &= weights * violations <= 50 * brief.level.precision
    met = (slight | (violations <= rounding_at(here, brief))).all(1)
    return Population(here.point, here.outputs[:, 0]).only(met & (here.value < np.inf))


def record_spots(bank: Glides, brief: Brief) -> Population:
    """Those that may stand as the best point so far. That outlasts the present precision, so a
    violation must be small beside the point itself, or beside the rounding of its scale."""
    here, scale = bank.here, bank.aim.scale
    moves = 1e-8 * abs(here.point) + 100 * brief.level.epsilon * scale
    snug = brief.form.violations(here.outputs) <= dot(abs(here.jacobian[:, 1:]), moves[:, None])
    return feasible_spots(bank, brief).only(snug.all(1))


class Constrained(QuasiNewton):
    def prices(self, count: int, brief: Brief) -> Prices:
        return Prices(*np.zeros((2, count, brief.form.outputs - 1)))

    def merit(self, outputs: np.ndarray, memory: Memory, brief: Brief) -> Float[np.ndarray, " n"]:
        return outputs[:, 0] + dot(memory.prices.weights, brief.form.violations(outputs))

    def gradient(self, spot: Spot, memory: Memory) -> Float[np.ndarray, "n d"]:
        """Of the Lagrangian."""
        return spot.jacobian[:, 0] + dot(
            spot.jacobian[:, 1:].mT, memory.prices.multipliers[:, None]
        )

    def expected(self, spot: Spot, step: np.ndarray, memory: Memory, brief: Brief) -> np.ndarray:
        change, violations = dot(spot.jacobian, step[:, None]), brief.form.violations
        eased = violations(spot.outputs) - violations(spot.outputs + change)
        return dot(memory.prices.weights, eased) - change[:, 0]

    def accepts(self, bank: Glides, moved: np.ndarray, brief: Brief) -> Bool[np.ndarray, " n"]:
        # Along a curved constraint a good step can raise the merit (Maratos's effect).
        change = bank.trial.outputs - bank.here.outputs
        falls = change[:, 0] + dot(bank.memory.prices.multipliers, change[:, 1:]) < 0
        close = _outside(bank, bank.trial.outputs, brief) < 0.1 * norm(moved / bank.aim.scale)
        return super().accepts(bank, moved, brief) | (falls & close & (bank.cuts == 0))

    def direction(
        self, spot: Spot, scale: np.ndarray, memory: Memory, reach: np.ndarray, wanted: np.ndarray,
        brief: Brief,
    ) -> tuple[Float[np.ndarray, "n d"], Memory]:  # fmt: skip
        frame, eye, limits = brief.frame, np.eye(brief.frame.dim), -spot.outputs[:, 1:]
        slopes = spot.jacobian * scale[:, None]
        steepness = norm(slopes[:, 0])
        guess = (reach / np.where(steepness > 0, steepness, 1))[:, None, None] * eye
        inverse = np.where(memory.fresh[:, None, None], guess, memory.inverse)
        below = np.where(frame.wraps, -np.inf, (frame.low - spot.point) / scale)
        above = np.where(frame.wraps, np.inf, (frame.high - spot.point) / scale)
        low, high = np.hstack([brief.form.floors + limits, below]), np.hstack([limits, above])
        steps, multipliers = np.zeros_like(scale), memory.prices.multipliers.copy()
        for i in np.flatnonzero(wanted):
            rows = np.concatenate([slopes[i, 1:], eye])
            if brief.form.equalities > 1:
                spare = _repeated(rows[: brief.form.equalities])
                low[i, spare], high[i, spare] = -np.inf, np.inf
            steps[i], prices = _programme(inverse[i], slopes[i, 0], rows, low[i], high[i])
            multipliers[i] = prices[: limits.shape[1]]
        needed, old = 1.5 * abs(multipliers), memory.prices.weights
        weights = np.where(wanted[:, None], np.maximum(needed, (old + needed) / 2), old)
        return steps, memory._replace(prices=Prices(multipliers, weights))

    def judge(
        self, bank: Glides, failed: np.ndarray, gain: np.ndarray, last: np.ndarray,
        stuck: np.ndarray, brief: Brief,
    ) -> tuple[Evidence, Int[np.ndarray, " n"]]:  # fmt: skip
        # A vertex is an optimum, however steep the value.
        old, slopes = bank.memory.evidence, bank.here.jacobian * bank.aim.scale[:, None]
        old = old._replace(steepest=np.maximum(old.steepest, 1e-30 * norm(slopes).sum(1)))
        bank = bank._replace(memory=bank.memory._replace(evidence=old))
        evidence, verdict = super().judge(bank, failed, gain, last, stuck, brief)
        inside = _outside(bank, bank.here.outputs, brief) < 1e-6
        return evidence, np.where((verdict == CONVERGED) & ~inside, GAVE_UP, verdict)
