"""The plain loop over the stages of an algorithm that NumPy can run. Nothing is compiled."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from mmjax.core.algorithm import Population, Readings, Task
from mmjax.core.box import Box
from mmjax.drivers.driver import IDLE_LIMIT
from mmjax.drivers.memo import Memo
from mmjax.drivers.solver import MOVING, STRAY, Pending, Position, Report, Solver
from mmjax.drivers.stepping import DONE, GENERATION
from mmjax.problems import Problem


class _Run(NamedTuple):
    stream: tuple[int, int]
    step: int
    nfev: int
    idle: int
    state: Any
    wanted: Any = ()
    """With a memo: the pending batch's live rows, those that are known included."""


class EagerSolver(Solver):
    """The algorithm has only a generation, and a method `stray(state, batch, task)`."""

    algorithm: Any

    def __init__(
        self, algorithm: Any, box: Box, max_evals: int, seed: int, problem: Problem
    ) -> None:
        super().__init__(algorithm, box, max_evals, seed, problem)
        self._stages = algorithm.generation()
        self.memo = Memo(box.dim, problem.outputs) if box.steps else None

    def _task(self, run: _Run, *more: Any) -> Task:
        key = *run.stream, run.step
        return Task(self.box, key, np.int64(run.nfev), np.int64(self._max_evals), *more)  # type: ignore[arg-type]

    def begin(self, spent: int = 0) -> Position:
        run = _Run(divmod(self._seed, 2**32), 0, spent, 0, None)
        with np.errstate(all="ignore"):
            state = self.algorithm.init(self._task(run))
        return Position(run._replace(step=1, state=state), spent)

    def _accept(self, run: _Run, accept: Callable[..., Any], pending: Pending) -> _Run:
        (sloped, valued), (n, dim) = pending.told(), pending.points.shape
        width = self.problem.outputs
        outputs, slopes = np.full((n, width), np.nan), np.full((pending.sloped, width, dim), np.nan)
        evaluated, spent = np.zeros(n, bool), len(sloped) + len(valued)
        evaluated[sloped] = evaluated[valued] = True
        outputs[valued] = np.array(pending.values, float).reshape(-1, width)
        if pending.slopes:
            slopes[sloped] = pending.slopes
        if self.memo:
            self.memo.add(pending.points[valued], outputs[valued])
            rows = np.flatnonzero(run.wanted if len(run.wanted) == n else pending.mask)
            known, outputs[rows[known]] = self.memo.recall(pending.points[rows])
            evaluated[rows[known]] = True
        idle = 0 if spent else run.idle + 1
        run = _Run(run.stream, run.step + 1, run.nfev + spent, idle, run.state)
        batch = Population(pending.points, self.problem.value(outputs))
        task = self._task(run, evaluated, Readings(outputs, slopes))
        return run._replace(step=run.step + 1, state=accept(run.state, batch, task))

    def _alive(self, run: _Run) -> bool:
        going = run.nfev < self._max_evals and run.idle < IDLE_LIMIT
        return going and not self.algorithm.satisfied(run.state, self._task(run))

    def advance(self, position: Position) -> Position:
        run, _, _, index, repeats, pending = position
        with np.errstate(all="ignore"):
            if pending and index == STRAY:
                run, index, repeats = self._accept(run, self.algorithm.stray, pending), 0, 0
            elif pending:
                run, repeats = self._accept(run, self._stages[index].accept, pending), repeats + 1
            while index or repeats or self._alive(run):
                stage = self._stages[index]
                if callable(stage.repeat):
                    due = stage.repeat(run.state) and self._alive(run)
                else:
                    due = repeats < stage.repeat
                if not due:
                    index, repeats = (index + 1) % len(self._stages), 0
                    continue
                state, points, mask = stage.propose(run.state, self._task(run))
                if not len(points):
                    run, repeats = run._replace(state=state, idle=run.idle + 1), repeats + 1
                    continue
                points = np.asarray(self.box.confine(points))
                if self.memo:
                    run, mask = run._replace(wanted=mask), self.memo.new(points, mask)
                if len(mask) > (room := self._max_evals - run.nfev):
                    mask = mask & (mask.cumsum() <= room)
                pending = Pending(points, mask, [], [], stage.sloped * len(mask) // 2)
                run = run._replace(state=state)
                if mask.any():
                    return Position(run, run.nfev, GENERATION, index, repeats, pending)
                run, repeats = self._accept(run, stage.accept, pending), repeats + 1
        return Position(run, run.nfev, DONE)

    def report(self, position: Position) -> Report:
        algorithm, run = self.algorithm, position.state
        seen = run.state, self._task(run)
        with np.errstate(all="ignore"):
            said = algorithm.solutions, algorithm.found_at, algorithm.evidence, algorithm.remarks
            ended = run.idle >= IDLE_LIMIT, algorithm.satisfied(*seen)
            return Report._make((*(each(*seen) for each in said), *ended))

    def arrays(self, position: Position) -> dict[str, Any]:
        *counts, state, wanted = position.state
        typed = map(np.asarray, counts, (np.uint32, np.uint32, np.int32, np.int32))
        arrays = dict(zip(MOVING, (*typed, jax.tree.map(np.asarray, state)), strict=True))
        if self.memo:
            arrays["memo"] = self.memo.arrays() | {"wanted": np.asarray(wanted, bool)}
        return arrays

    def position(self, arrays: dict[str, Any], *cursor: Any) -> Position:
        stream, *counts = (np.asarray(arrays[name]).tolist() for name in MOVING[:-1])
        run = _Run(tuple(stream), *counts, arrays["state"])  # type: ignore[call-arg]
        if self.memo:
            self.memo.add(arrays["memo"]["points"], arrays["memo"]["outputs"])
            run = run._replace(wanted=arrays["memo"]["wanted"])
        return Position(run, run.nfev, *cursor)
