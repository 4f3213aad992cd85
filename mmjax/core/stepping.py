"""Runs that pause: in compiled chunks, or batch by batch for objectives outside JAX."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from mmjax.core import driver
from mmjax.core.algorithm import Algorithm, Population, Stage
from mmjax.core.arrays import when
from mmjax.core.driver import Run
from mmjax.core.programs import compiler_options, program
from mmjax.core.tracing import TracedObjective

OPENING, GENERATION, CLOSING, DONE = range(4)


class Pending(NamedTuple):
    """A batch that has been proposed and not yet accepted."""

    points: Float[np.ndarray, "n d"]
    mask: Bool[np.ndarray, " n"]
    values: list[float]
    """The values known so far of the rows in `mask`. The host loop appends to it."""


class Position(NamedTuple):
    """A paused run. Each step makes a new one, so an interrupt never leaves one half changed."""

    run: Run
    phase: int = OPENING
    stage: int = 0
    repeats: int = 0
    pending: Pending | None = None

    @property
    def nfev(self) -> int:
        return int(self.run.nfev) + (len(self.pending.values) if self.pending else 0)

    def asked(self) -> Float[np.ndarray, "k full"]:
        """The pending batch's live rows, on all of the user's axes."""
        assert self.pending is not None
        box, rows = self.run.box, self.pending.points[self.pending.mask]
        if box.dim == len(box.anchor):
            return rows
        full = np.tile(np.asarray(box.anchor), (len(rows), 1))
        full[:, box.free] = rows
        return full


def _chunk(run: Run, objective: TracedObjective, opens: Array, until: Array) -> tuple[Run, Array]:
    function = jax.jit(lambda points: objective(points))
    if run.algorithm.opening():
        run = when(opens, lambda run: driver.play_opening(run, function), run)
    run, _ = driver.play_generations(run, function, until)
    ends = ~run.alive()
    if run.algorithm.closing():
        run = when(ends, lambda run: driver.play_closing(run, function), run)
    return run, ends


def chunked(
    start: Position, objective: TracedObjective, quick: bool
) -> Callable[[Position, int], Position]:
    """Compile a function that plays whole generations until a number of evaluations is spent."""
    compiled = program(_chunk, start.run, objective, np.True_, np.int32(0), quick=quick)

    def play(position: Position, until: int) -> Position:
        opens = np.bool_(position.phase == OPENING)
        run, ends = compiled(position.run, objective, opens, np.int32(min(until, driver.MAX_EVALS)))
        return Position(run, DONE if ends else GENERATION)

    return play


def _stages(algorithm: Algorithm, phase: int) -> tuple[Stage, ...]:
    return (algorithm.opening, algorithm.generation, algorithm.closing)[phase]()


def _tests(run: Run) -> Bool[Array, " tests"]:
    """Whether the run is alive, and then whether each stage in turn is due by its own test."""
    due = [
        driver.goes_on(run, stage, phase == CLOSING) if callable(stage.repeat) else True
        for phase in range(DONE)
        for stage in _stages(run.algorithm, phase)
    ]
    return jnp.array([run.alive(), *due])


def _propose(phase: int, stage: int, run: Run) -> tuple[Run, Array, Array]:
    return driver.propose(run, _stages(run.algorithm, phase)[stage], phase == CLOSING)


def _accept(phase: int, stage: int, run: Run, batch: Population, mask: Array) -> tuple[Run, Array]:
    run = driver.accept(run, _stages(run.algorithm, phase)[stage], batch, mask)
    return run, _tests(run)


@functools.cache
def _jitted(function: Callable[..., Any], *static: int, quick: bool) -> Callable[..., Any]:
    return jax.jit(functools.partial(function, *static), compiler_options=compiler_options(quick))


class Stepper:
    """Walks through an algorithm's stages as the compiled driver does, pausing at each batch."""

    def __init__(self, algorithm: Algorithm, quick: bool) -> None:
        self._stages = [_stages(algorithm, phase) for phase in range(DONE)]
        self._quick = quick

    def start(self, position: Position) -> Position:
        """On to the first batch that needs values, or to the end."""
        if position.pending or position.phase == DONE:
            return position
        return self._seek(position, _jitted(_tests, quick=self._quick)(position.run))

    def tell(self, position: Position, values: Any) -> Position:
        """Accept the pending batch's values, and go on to the next batch or to the end."""
        return self._seek(*self.accept(position, values))

    def accept(self, position: Position, values: Any) -> tuple[Position, Array]:
        """Accept the first rows of the pending batch, as many as there are `values`."""
        run, phase, stage, repeats, pending = position
        assert pending is not None
        padded, mask = np.full(len(pending.mask), np.inf), np.zeros_like(pending.mask)
        rows = np.flatnonzero(pending.mask)[: len(values)]
        padded[rows], mask[rows] = values, True
        step = _jitted(_accept, phase, stage, quick=self._quick)
        run, tests = step(run, Population(pending.points, padded), mask)
        return Position(run, phase, stage, repeats + 1), tests

    def _seek(self, position: Position, tests: Any) -> Position:
        run, phase, index, repeats, _ = position
        tests = np.asarray(tests)
        while phase != DONE:
            stages = self._stages[phase]
            if phase == GENERATION and index == repeats == 0 and not tests[0]:
                phase = CLOSING
                continue
            if index == len(stages):
                phase, index = (DONE if phase == CLOSING else GENERATION), 0
                continue
            repeat, offset = stages[index].repeat, 1 + sum(map(len, self._stages[:phase]))
            if not (tests[offset + index] if callable(repeat) else repeats < repeat):
                index, repeats = index + 1, 0
                continue
            run, points, mask = _jitted(_propose, phase, index, quick=self._quick)(run)
            pending = Pending(np.asarray(points), np.asarray(mask), [])
            position = Position(run, phase, index, repeats, pending)
            if pending.mask.any():
                return position
            (run, _, _, repeats, _), tests = self.accept(position, [])
            tests = np.asarray(tests)
        return Position(run, DONE)
