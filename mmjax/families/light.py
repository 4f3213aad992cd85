"""Solving side by side: how patient the light search must be, and which of its answers stand.

A few problems are searched far longer, to see how much patience this family needs, and one gets the
full search too. A problem with fewer solutions than others gets a second, longer search, which
starts from theirs. One that the light search does not saturate is left to the full search.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from mmjax.core.shapes import Bool
from mmjax.drivers.findings import Patience
from mmjax.families.answers import Answers, Solved
from mmjax.families.batch import Batch, Hints, Unbatchable
from mmjax.families.family import Family, Indices, spread
from mmjax.families.program import Block
from mmjax.families.singly import Singly

_REPEATS = {"least_squares": 3, "roots": 20, "minimize": 8, "maximize": 8}
"""At the lowest level. A fit's searches start at the best points of a sample, so few will do."""
_LEVELS, _BEYOND = 6, 3  # each doubles the patience; and those from a search to a far longer one
_PILOT, _CHECKED = 64, 12  # problems; and those at which the trace is held to the function
_SHARE, _SMALL = 12, 6000
"""A light search gets this part of the budget. A small budget is all for one light search."""
_ROWS = 8, 16  # of solutions: for optima, and for roots


def _lacks(block: Block, counts: np.ndarray, values: np.ndarray) -> Bool[np.ndarray, " n"]:
    """Whether searches have clearly worse solutions than others, or fewer that are as good."""
    own = block.values.min(1)
    gap = np.nan_to_num(1e-4 * abs(np.minimum(own, values)) + block.gap, posinf=0)
    return (own > values + gap) | ((own >= values - gap) & (block.counts < counts))


class Light:
    def __init__(self, family: Family, answers: Answers, singly: Singly) -> None:
        self._family, self._answers, self._singly = family, answers, singly
        self._request, self._alone = family.request, family.request.max_evals < _SMALL

    def run(self) -> None:
        answers, rows = self._answers, _ROWS[self._request.goal == "roots"]
        with contextlib.ExitStack() as stack:
            self._batch = stack.enter_context(Batch(self._family, rows))
            self._singly.solve(audited := spread(answers.open, 1))  # while it compiles
            if 2 * (count := len(answers.whole[audited[0]].values)) > rows:
                self._batch = stack.enter_context(Batch(self._family, 2 * count))
            level = 1 if self._alone else self._level(audited)
            try:
                self._searched(answers.open, level, {})
                if not self._alone and (hints := self._from_richer()):
                    answers.forget(poorer := np.array(list(hints)))
                    self._searched(poorer, level, hints)
            finally:
                self._check()

    def _search(
        self, indices: Indices, level: int, longer: bool, hints: Hints
    ) -> Iterator[tuple[Indices, Block]]:
        budget, repeats = self._request.max_evals, _REPEATS[self._request.goal]
        most, enough = (Patience(repeats << k, 2 << k) for k in (level + longer * _BEYOND, level))
        budget = budget if self._alone else budget // _SHARE
        for part, block in self._batch.search(indices, hints, budget, (most, enough)):
            unsolved = ~self._answers.done[part]
            self._answers.nfev[part] += unsolved * (block.spent - block.njev)
            self._answers.njev[part] += unsolved * block.njev
            yield part, block

    def _level(self, audited: Indices) -> int:
        """The lowest at which no problem of the pilot is wrongly saturated."""
        pilot = np.r_[audited, spread(self._answers.open, _PILOT - 1)]
        full = self._request.sign * self._answers.whole[audited[0]].values

        def at(level: int, longer: bool) -> Block:
            blocks = [block for _, block in self._search(pilot, level, longer, {})]
            return Block(*map(np.concatenate, zip(*blocks, strict=True)))

        for level in range(_LEVELS):
            if level % 2 == 0:
                long = at(level, longer=True)
                counts, values = long.counts * long.saturated, long.values.min(1)
                counts[0], values[0] = len(full), full.min(initial=np.inf)
            short = at(level, longer=False)
            if not (_lacks(short, counts, values) & (short.saturated | short.barren)).any():
                return level
        raise Unbatchable("the light search kept missing solutions")

    def _searched(self, todo: Indices, level: int, hints: Hints) -> None:
        answers, barren = self._answers, list[tuple[Indices, Block]]()
        for indices, block in self._search(todo, level, bool(hints), hints):
            finite = block.least < np.inf
            settled = block.saturated | self._alone | ~(finite | self._family.is_finite(indices))
            self._enter(indices, block, settled)
            if (empty := block.barren & finite & ~settled).any():
                barren.append((indices[empty], Block(*(array[empty] for array in block))))
            for row in np.flatnonzero(~settled & (block.counts > 0)):
                self._singly.starts[indices[row]] = block.points[row, block.values[row] < np.inf]
            self._singly.show()
        # That some have no solution is believed if the full search says the same of two.
        audited = spread(np.concatenate([todo[:0], *(indices for indices, _ in barren)]), 2)
        self._singly.solve(audited)
        if not any(len(answers.whole[index].values) for index in audited):
            for indices, block in barren:
                self._enter(indices, block, ~answers.done[indices])

    def _enter(self, indices: Indices, block: Block, settled: Bool[np.ndarray, " n"]) -> None:
        request, axes = self._request, self._request.axes
        most = request.tol if request.goal == "roots" and request.tol is not None else np.inf
        valid = (block.values < np.inf) & (block.values <= most) & settled[:, None]
        owners, some = indices[np.nonzero(valid)[0]], valid.any(1)
        covariance = np.zeros((len(owners), *[len(axes.pairs) * request.fits] * 2))
        if request.fits:
            covariance[:, axes.free[:, None], axes.free] = block.covariance[valid]
        for row in np.flatnonzero(settled & ~some):
            self._answers.misses[int(indices[row])] = block.miss[row].copy(), block.least[row]
        found = np.clip(block.points[valid], *axes.pairs.T), request.sign * block.values[valid] + 0
        solved = Solved(owners, *found, block.hits[valid], block.found_at[valid], covariance)
        self._answers.enter(indices[settled], solved, (block.saturated & some)[settled])

    def _from_richer(self) -> Hints:
        """For each problem with fewer solutions than others, those of the nearest that has more."""
        solved, light, hints = self._answers.solved(), self._answers.light, dict[int, Any]()
        counts = np.bincount(solved.owners, minlength=len(self._family))
        for count in np.unique(counts[light]):
            richer, poorer = np.flatnonzero(counts > count), light[counts[light] == count]
            poorer = poorer[self._family.is_finite(poorer)] if len(richer) else poorer[:0]
            nearest = richer[np.searchsorted((richer[1:] + richer[:-1]) / 2, poorer)]
            points = {index: solved.of(index).points for index in set(nearest.tolist())}
            hints.update(zip(poorer.tolist(), map(points.get, nearest.tolist()), strict=True))
        return hints

    def _check(self) -> None:
        light, solved = self._answers.light, self._answers.solved()
        for index in spread(np.intersect1d(light, solved.owners), _CHECKED).tolist():
            if not self._batch.agrees(index, solved.of(index).points[:4]):
                # What was spent on another function is of no use, and leaves the budget whole.
                self._answers.forget(light)
                self._answers.nfev[light] = self._answers.njev[light] = 0
                raise Unbatchable(f"the trace gave another value than a real call, in row {index}")
