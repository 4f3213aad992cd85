"""The search that takes Prospector's place where every axis is discrete. Only NumPy runs it.

Compass searches descend from random points, which finds the basins and shows whether more remain.
Meanwhile a best-first search evaluates the neighbours of the best points that are known. It follows
valleys that are too narrow for a step along one axis, and in the end it covers a small box whole.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from mmjax.algorithms.prospector.constants import QUIET, REPEATS
from mmjax.algorithms.prospector.report import is_sampled_well
from mmjax.core.algorithm import Evidence, Population, Stage, Task
from mmjax.core.box import Box
from mmjax.core.remark import Remark
from mmjax.core.shapes import Bool, Float, Int
from mmjax.local.scales import median
from mmjax.local.sqp import violations
from mmjax.niching.tolerance import tie
from mmjax.problems import Problem, feasibility

Points = Float[np.ndarray, "n d"]
_BATCH, _LEAST_BATCH = 0.03, 24  # of the evaluations so far: larger ones go by stale news
_CLIMBING = 0.25  # of a batch; or all but that much, where local optima are wanted
_FIRST_STRIDE = 0.25  # of an axis
_SWAPPED = 64  # pairs of axes, in each batch: equal parts can often change places


class Table(NamedTuple):
    """Every point that has been evaluated, in the order of its key."""

    key: Int[np.ndarray, " n"]
    point: Points
    value: Float[np.ndarray, " n"]
    violation: Float[np.ndarray, " n"]
    expanded: Bool[np.ndarray, " n"]
    """Whether its neighbours have been asked for."""
    hits: Int[np.ndarray, " n"]
    found_at: Int[np.ndarray, " n"]

    def rows(self, points: Float[np.ndarray, "*n d"]) -> Int[np.ndarray, "*n"]:
        """-1 for a point that is not there."""
        keys = _keys(points)
        rows = np.minimum(self.key.searchsorted(keys), len(self.key) - 1)
        return np.where(self.key[rows] == keys, rows, -1) if len(self.key) else rows

    def places(self) -> Int[np.ndarray, " n+1"]:
        """Feasible points come first, and equal ones share a place. The last is for row -1."""
        order = np.lexsort([self.value, self.violation])
        value, violation, places = self.value[order], self.violation[order], np.empty_like(order)
        rises = (value[1:] != value[:-1]) | (violation[1:] != violation[:-1])
        places[order] = np.append(0, rises.cumsum())[: len(order)]
        return np.append(places, len(order))


class State(NamedTuple):
    table: Table
    climbers: Points
    strides: Float[np.ndarray, " k"]
    """Each one's step, as a share of every axis."""
    sizes: Float[np.ndarray, " m"]
    """Of the outputs, in the first batch."""
    guessed: np.bool_


def _keys(points: Float[np.ndarray, "*n d"]) -> Int[np.ndarray, "*n"]:
    factors = np.random.default_rng(0).integers(2**63, size=points.shape[-1]) | 1
    return points.astype(np.int64) @ factors


def _neighbours(box: Box, points: Points, strides: Any = 0.0) -> Float[np.ndarray, "n k d"]:
    """A stride to either side along each ordered axis, and every other category."""
    steps = box.spacing * np.maximum(
        np.round(np.reshape(strides, (-1, 1)) * box.width / box.spacing), 1
    )
    parts = []
    for axis in range(box.dim):
        own = points[:, axis, None]
        if axis in box.unordered:
            places = (own + np.arange(1, box.width[axis] + 1)) % (box.width[axis] + 1)
        else:
            places = own + steps[:, axis, None] * [-1, 1]
        parts.append(np.where(np.arange(box.dim) == axis, places[..., None], points[:, None]))
    return box.confine(np.concatenate(parts, 1))


@dataclasses.dataclass(frozen=True, eq=False)
class LatticeSearch:
    settings: Any
    """The `Prospector`, for its `tol`, `local`, `capacity` and `patience`."""
    problem: Problem
    guesses: Points
    workers: int

    def generation(self) -> tuple[Stage, ...]:
        return (Stage(self._propose, self._accept, 1, sparse=True),)

    def init(self, task: Task) -> State:
        points, none, counts = np.zeros((0, task.box.dim)), np.zeros(0), np.zeros(0, np.int64)
        table = Table(counts, points, none, none, none > 0, counts, counts)
        return State(table, points, none, np.zeros(self.problem.outputs), np.False_)

    def _is_whole(self, state: State, box: Box) -> bool:
        return len(state.table.key) >= math.prod((box.width / box.spacing + 1).tolist())

    def _propose(self, state: State, task: Task) -> tuple[State, Points, Bool[np.ndarray, " n"]]:
        box, table, random = task.box, state.table, np.random.default_rng(task.key)
        if self._is_whole(state, box):
            return state, state.climbers[:0], np.zeros(0, bool)
        size = (
            max(_BATCH * task.nfev, _LEAST_BATCH, 4 * self.workers)
            / _neighbours(box, box.low[None]).shape[1]
        )
        climbing = 1 - _CLIMBING if self.settings.local else _CLIMBING
        count = max(math.ceil(climbing * size) - len(state.climbers), 0)
        starts = box.low + box.spacing * random.integers(
            box.width // box.spacing + 1, size=(count, box.dim)
        )
        guesses = self.guesses[: 0 if state.guessed else None]
        climbers = np.concatenate([state.climbers, starts])
        strides = np.append(state.strides, _FIRST_STRIDE * 2 ** -random.random(count))
        order = table.places()[:-1].argsort(kind="stable")
        # Of a point's neighbours, about half are new.
        best = order[~table.expanded[order]][: math.ceil(2 * (1 - climbing) * size)]
        points = np.concatenate([
            guesses, climbers, _neighbours(box, climbers, strides).reshape(-1, box.dim),
            _neighbours(box, table.point[best]).reshape(-1, box.dim),
            self._swapped(box, table.point[order[:4]], random),
        ])  # fmt: skip
        expanded = table.expanded.copy()
        expanded[best] = True
        state = State(table._replace(expanded=expanded), climbers, strides, state.sizes, np.True_)
        return state, points, table.rows(points) < 0

    def _swapped(self, box: Box, points: Points, random: np.random.Generator) -> Points:
        pairs = np.argwhere(
            np.triu((box.low == box.low[:, None]) & (box.high == box.high[:, None]), 1)
        )
        pairs = random.permutation(pairs)[: _SWAPPED // 4]
        orders = np.tile(np.arange(box.dim), (len(pairs), 1))
        np.put_along_axis(orders, pairs, pairs[:, ::-1], 1)
        return box.confine(points[:, orders].reshape(-1, box.dim))

    def _accept(self, state: State, batch: Population, task: Task) -> State:
        assert task.readings is not None
        problem, rows = self.problem, np.flatnonzero(task.evaluated)
        keys, first = np.unique(_keys(batch.points[rows]), return_index=True)
        rows, no = rows[first], np.zeros(len(first), bool)
        outputs, values = task.readings.outputs[rows], batch.values[rows]
        sizes = median(abs(outputs)) if len(rows) and not len(state.table.key) else state.sizes
        limits = slice(problem.outputs - problem.constraints, None)
        slack = feasibility.most_slack(sizes[limits])
        misses = violations(outputs[:, limits], problem.equalities)
        misses = np.where(misses <= slack, 0, misses / np.where(sizes > 0, sizes, 1)[limits])
        violation = np.where(values < np.inf, misses.sum(1), np.inf)
        new = Table(keys, batch.points[rows], values, violation, no, 0 * keys, 0 * keys + task.nfev)
        at = state.table.key.searchsorted(keys)
        table = Table(*(np.insert(a, at, b, 0) for a, b in zip(state.table, new, strict=True)))
        return self._climbed(state._replace(table=table, sizes=sizes), task.box)

    def _climbed(self, state: State, box: Box) -> State:
        """Each climber moves to its best neighbour, or halves its stride, or ends."""
        table, places = state.table, state.table.places()
        around = _neighbours(box, state.climbers, state.strides)
        own, others = table.rows(state.climbers), table.rows(around)
        best, told = places[others].argmin(1), (others >= 0).all(1) & (own >= 0)
        moves = told & (places[others].min(1) < places[own])
        ends = told & ~moves & (state.strides * (box.width / box.spacing).max() < 1.5)
        climbers = np.where(moves[:, None], around[np.arange(len(best)), best], state.climbers)
        strides = np.where(told & ~moves, state.strides / 2, state.strides)
        hits = np.bincount(own[ends], minlength=len(table.key))
        table = table._replace(hits=table.hits + hits, expanded=table.expanded | (hits > 0))
        return state._replace(table=table, climbers=climbers[~ends], strides=strides[~ends])

    def stray(self, state: State, batch: Population, task: Task) -> State:
        return self._accept(state, batch, task)

    def _local_optima(self, state: State, box: Box) -> Int[np.ndarray, " k"]:
        """No neighbour is better, and none that is as good leads on to a better one."""
        table, places = state.table, state.table.places()
        rows = np.flatnonzero(
            (table.violation == 0) & (table.expanded | self._is_whole(state, box))
        )
        around = table.rows(_neighbours(box, table.point[rows]))
        kept = np.zeros(len(places), bool)
        kept[rows] = ((places[around] >= places[rows, None]) & (around >= 0)).all(1)
        rows, around = rows[kept[rows]], around[kept[rows]]
        level = places[around] == places[rows, None]
        while (leaks := kept[rows] & (level & ~kept[around]).any(1)).any():
            kept[rows[leaks]] = False
        return rows[kept[rows]]

    def _reported(self, state: State, box: Box) -> Int[np.ndarray, " k"]:
        """Best first, with one more than the capacity if there are so many."""
        value, tol = (
            np.where(state.table.violation == 0, state.table.value, np.inf),
            self.settings.tol,
        )
        best = value.min(initial=np.inf)
        tol = (
            tie(best, state.sizes[0] ** (1 + self.problem.descent.second_order))
            if tol is None
            else tol
        )
        rows = np.flatnonzero((value <= best + tol) & (value < np.inf))
        rows = np.union1d(rows, self._local_optima(state, box)) if self.settings.local else rows
        return rows[np.lexsort([*state.table.point[rows].T[::-1], value[rows]])][
            : self.settings.capacity + 1
        ]

    def solutions(self, state: State, task: Task) -> Population:
        rows = self._reported(state, task.box)[: self.settings.capacity]
        return Population(state.table.point[rows], state.table.value[rows])

    def found_at(self, state: State, task: Task) -> Int[np.ndarray, " k"]:
        return state.table.found_at[self._reported(state, task.box)]

    def evidence(self, state: State, task: Task) -> Evidence:
        table, rows = state.table, self._reported(state, task.box)
        newest, hits = table.found_at[rows].max(initial=0), table.hits[rows]
        lasted = task.nfev >= max(QUIET) * newest and table.hits.sum() >= max(REPEATS)
        sampled = lasted and is_sampled_well(table.hits, np.isin(np.arange(len(table.key)), rows))
        fits = len(rows) <= self.settings.capacity
        saturated = fits and (sampled or self._is_whole(state, task.box))
        nearest = table.violation.argsort()[:1]
        miss = Population(table.point[nearest], table.violation[nearest])
        return Evidence(
            hits=np.append(hits, 0), saturated=saturated, newest=newest, adrift=0.0, njev=0,
            miss=miss,
            ends=table.value[rows], errors=0 * table.point[rows], singular=hits < 0, noise=0.0,
        )  # fmt: skip

    def remarks(self, state: State, task: Task) -> dict[str, Any]:
        return {Remark.OVERFLOWED: len(self._reported(state, task.box)) > self.settings.capacity}

    def satisfied(self, state: State, task: Task) -> bool:
        if self.settings.patience is None or self._is_whole(state, task.box):
            return False
        evidence = self.evidence(state, task)
        return bool(
            evidence.saturated and task.nfev >= self.settings.patience * evidence.newest > 0
        )
