"""Solving side by side: how patient the light search must be, and which of its answers stand.

A few problems are searched far longer, to see how much patience this family needs. One gets the
full search too. A problem that the light search does not saturate is left to the full search.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator

import numpy as np

from mmjax.families.batch import Batch, Block, Unbatchable
from mmjax.families.family import Family, Indices, spread
from mmjax.families.results import Ledger, Solved

_PATIENCE = {"least_squares": 3, "roots": 20, "minimize": 8, "maximize": 8}
"""The searches in a row that must find nothing new, at least. Those of a fit start at the best
points of a sample, so that few of them are enough unless the pilot shows otherwise."""
_FACTOR, _LEVELS, _BEYOND = 3, 3, 2  # on the patience; those tried; those to the pilot's reference
_PILOT, _CHECKED = 64, 12  # problems; and those at which the trace is held to the function
_SHARE, _SMALL = 8, 4000  # a search gets so small a part of the budget, unless that is smaller
_ROWS = 8, 16  # of solutions: for optima, and for roots


class Light:
    def __init__(
        self,
        family: Family,
        ledger: Ledger,
        solve: Callable[[Indices], None],
        show: Callable[[], None],
    ) -> None:
        self._family, self._request, self._ledger = family, family.request, ledger
        self._solve, self._show, self._alone = solve, show, family.request.max_evals < _SMALL
        self.starts: dict[int, np.ndarray] = {}
        """For the full search, what was found of the problems that are left in doubt."""

    def run(self) -> None:
        ledger, rows = self._ledger, _ROWS[self._request.goal == "roots"]
        with contextlib.ExitStack() as stack:
            self._batch = stack.enter_context(contextlib.closing(Batch(self._family, rows)))
            self._solve(audited := spread(ledger.open, 1))  # while it compiles
            if 2 * (count := len(ledger.whole[audited[0]].values)) > rows:
                self._batch = stack.enter_context(
                    contextlib.closing(Batch(self._family, 2 * count))
                )
            todo, level = ledger.open, 1 if self._alone else self._level(audited)
            try:
                self._searched(level)
            finally:
                self._check(todo[ledger.done[todo]])

    def _search(self, indices: Indices, level: int) -> Iterator[tuple[Indices, Block]]:
        budget = self._request.max_evals // (1 if self._alone else _SHARE)
        for part, block in self._batch.search(
            indices, budget, _PATIENCE[self._request.goal] * _FACTOR**level
        ):
            new = ~self._ledger.done[part]
            self._ledger.nfev[part] += new * (block.spent - block.njev)
            self._ledger.njev[part] += new * block.njev
            yield part, block

    def _level(self, audited: Indices) -> int:
        """The lowest at which no problem of the pilot is wrongly saturated."""
        pilot = np.r_[audited, spread(self._ledger.open, _PILOT - 1)]

        @functools.cache
        def at(level: int) -> Block:
            blocks = [block for _, block in self._search(pilot, level)]
            return Block(*map(np.concatenate, zip(*blocks, strict=True)))

        full = self._request.sign * self._ledger.whole[audited[0]].values
        for level in range(_LEVELS):
            short, long = at(level), at(level + _BEYOND)
            counts, values = (long.values < np.inf).sum(1), long.values.min(1)
            counts[0], values[0] = len(full), full.min(initial=np.inf)
            if not (_lacks(short, counts, values) & (short.saturated | short.barren)).any():
                return level
        raise Unbatchable("the light search kept missing solutions")

    def _searched(self, level: int) -> None:
        ledger, barren = self._ledger, list[tuple[Indices, Block]]()
        for indices, block in self._search(ledger.open, level):
            unusable = (block.least == np.inf) & ~self._family.is_finite(indices)
            settled = block.saturated | unusable | self._alone
            self._enter(indices, block, settled)
            rootless = block.barren & ~settled & (block.least < np.inf)
            barren += [(indices[rootless], Block(*(a[rootless] for a in block)))] * int(
                rootless.any()
            )
            for row in np.flatnonzero(~settled & ~rootless):
                self.starts[int(indices[row])] = block.points[row, block.values[row] < np.inf]
            self._show()
        # That some have no solution is believed if the full search says the same of two.
        audited = spread(np.concatenate([ledger.open[:0], *(indices for indices, _ in barren)]), 2)
        self._solve(audited)
        if not any(len(ledger.whole[index].values) for index in audited):
            for indices, block in barren:
                self._enter(indices, block, ~ledger.done[indices])

    def _enter(self, indices: Indices, block: Block, settled: np.ndarray) -> None:
        request, axes = self._request, self._request.axes
        most = request.tol if request.goal == "roots" and request.tol is not None else np.inf
        valid = (block.values < np.inf) & (block.values <= most) & settled[:, None]
        owners, some, side = (
            indices[np.nonzero(valid)[0]],
            valid.any(1),
            len(axes.pairs) * request.fits,
        )
        covariance = np.zeros((len(owners), side, side))
        if request.fits:
            covariance[:, axes.free[:, None], axes.free] = block.covariance[valid]
        for row in np.flatnonzero(settled & ~some):
            self._ledger.misses[int(indices[row])] = block.miss[row].copy(), float(block.least[row])
        points, values = (
            np.clip(block.points[valid], *axes.pairs.T),
            request.sign * block.values[valid],
        )
        solved = Solved(
            owners, points, values + 0.0, block.hits[valid], block.found_at[valid], covariance
        )
        self._ledger.enter(indices[settled], solved, (block.saturated & some)[settled])

    def _check(self, indices: Indices) -> None:
        ledger, solved = self._ledger, self._ledger.solved()
        indices = indices[~np.isin(indices, list(ledger.whole))]
        for index in spread(np.intersect1d(indices, solved.owners), _CHECKED).tolist():
            if not self._batch.agrees(index, solved.points[solved.owners == index][:4]):
                ledger.forget(indices)
                raise Unbatchable(f"the trace gave another value than a real call, in row {index}")


def _lacks(block: Block, counts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Whether searches have clearly worse solutions than others, or fewer that are as good."""
    own = block.values.min(1)
    gap = 1e-4 * abs(np.minimum(own, values)) + block.gap
    return (own > values + gap) | (
        (own >= values - gap) & ((block.values < np.inf).sum(1) < counts)
    )
