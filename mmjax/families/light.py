"""Solving side by side: how long the light search runs, and which of its answers are trusted.

Some of the problems show how much evidence this family needs. Any problem that has not got so much
is searched for longer, and at last left to the full search.
"""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from mmjax.families.batch import SEARCHES, Batch, Block, Unbatchable
from mmjax.families.family import Family, Indices, spread
from mmjax.families.results import Ledger, Solved

_STEPS, _LEVELS = 24, 7  # of each search at the lowest level; and how often that may be doubled
_REPEATS = {"least_squares": 3, "roots": 20, "minimize": 8, "maximize": 8}
"""The searches in a row that must find nothing new, at the lowest level. A fit's start from the
best points of a sample, and seldom has a second best fit that its neighbours do not show."""
_MOST_REPEATS = 30
_PILOT, _BEYOND = 64, 3  # problems, which are searched so many levels longer to see what is missed
_AUDITED, _CHECKED = 2, 64  # problems that get the full search too; and calls of the real function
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
        self._solve, self._show = solve, show
        self.starts: dict[int, np.ndarray] = {}
        """For the full search, what was found of the problems that are left in doubt."""

    def run(self) -> None:
        ledger, rows = self._ledger, _ROWS[self._request.goal == "roots"]
        audited = spread(ledger.open, _AUDITED)
        with contextlib.ExitStack() as stack:
            self._batch = stack.enter_context(contextlib.closing(Batch(self._family, rows)))
            self._solve(audited)  # while it compiles
            if 2 * (most := max(len(ledger.whole[i].values) for i in audited)) > rows:
                self._batch = stack.enter_context(contextlib.closing(Batch(self._family, 2 * most)))
            self._batch.wait()
            todo, level = ledger.open, self._level(audited)
            try:
                self._searched(level)
            finally:
                self._check(todo[ledger.done[todo]])

    def _budget(self, level: int) -> int:
        return min(self._batch.sample + 2 * SEARCHES * _STEPS * 2**level, self._request.max_evals)

    def _search(
        self, indices: Indices, level: int, evidence: int
    ) -> Iterator[tuple[Indices, Block]]:
        repeats = min(_REPEATS[self._request.goal] * 2**evidence, _MOST_REPEATS)
        return self._batch.search(indices, self._budget(level), repeats)

    def _level(self, audited: Indices) -> int:
        """The lowest at which the pilot is mostly saturated, and never wrongly."""
        pilot = np.r_[audited, spread(self._ledger.open, _PILOT - len(audited))]
        found: dict[int, Block] = {}

        def at(level: int) -> Block:
            if level not in found:
                blocks = [block for _, block in self._search(pilot, level, level)]
                found[level] = Block(*map(np.concatenate, zip(*blocks, strict=True)))
            return found[level]

        full = [self._ledger.whole[index] for index in audited]
        counts = np.array([len(result.values) for result in full])
        values = np.array(
            [np.min(self._request.sign * result.values, initial=np.inf) for result in full]
        )
        for level in range(_LEVELS):
            short, last = at(level), self._budget(level) == self._request.max_evals
            if last or ((short.saturated | (short.values == np.inf).all(1)).mean() >= 0.5):
                long = at(level + _BEYOND)
                wrong = _lacks(
                    short, (long.values < np.inf).sum(1), long.values.min(1), self._request.tol
                )
                wrong[: len(full)] |= _lacks(
                    Block(*(a[: len(full)] for a in short)), counts, values, self._request.tol
                )
                if last or not (wrong & (short.saturated | short.barren)).any():
                    return level
        raise Unbatchable("the light search left most of them in doubt, or missed solutions")

    def _searched(self, first: int) -> None:
        ledger, todo = self._ledger, self._ledger.open
        barren: list[tuple[Indices, Block]] = []
        for level in first, first + 2, first + 4:
            spent, budget = (ledger.nfev + ledger.njev)[todo].max(initial=0), self._budget(level)
            # The rest of a small budget would do for neither a longer search nor the full one.
            last, left = self._request.max_evals - spent - budget < 4 * budget, [todo[:0]]
            for indices, block in self._search(todo, level, first):
                self._count(indices, budget)
                unusable = (block.least == np.inf) & ~self._family.is_finite(indices)
                settled = block.saturated | unusable | last
                self._enter(indices, block, settled)
                rootless = block.barren & ~settled & (level > first)
                barren.append((indices[rootless], Block(*(a[rootless] for a in block))))
                left.append(indices[~settled & ~rootless])
                for row in np.flatnonzero(~settled):
                    self.starts[int(indices[row])] = block.points[row, block.values[row] < np.inf]
                self._show()
            todo = np.concatenate(left)
        # That some have no solution is believed if the full search says the same of a few.
        audited = spread(np.concatenate([todo[:0], *(indices for indices, _ in barren)]), _AUDITED)
        self._solve(audited)
        if not any(len(ledger.whole[index].values) for index in audited):
            for indices, block in barren:
                self._enter(indices, block, ~ledger.done[indices])

    def _count(self, indices: Indices, budget: int) -> None:
        steps = max(budget - self._batch.sample, 0) // 2
        self._ledger.nfev[indices] += min(budget, self._batch.sample) + steps
        self._ledger.njev[indices] += steps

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
            self._ledger.misses[int(indices[row])] = block.miss[row], float(block.least[row])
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
        for index in spread(np.intersect1d(indices, solved.owners), _CHECKED // 4).tolist():
            if not self._batch.agrees(index, solved.points[solved.owners == index][:4]):
                ledger.forget(indices)
                raise Unbatchable(f"the trace gave another value than a real call, in row {index}")


def _lacks(block: Block, counts: np.ndarray, values: np.ndarray, tol: float | None) -> np.ndarray:
    """Whether a search has fewer solutions than another, or clearly worse ones."""
    own = block.values.min(1)
    with np.errstate(invalid="ignore"):
        sizes = np.nan_to_num(abs(np.r_[own, block.least]), posinf=0).max()
        worse = own - values > (tol or 0) + 1e-4 * abs(values) + 1e-9 * max(sizes, 1e-6)
    return ((block.values < np.inf).sum(1) < counts) | worse
