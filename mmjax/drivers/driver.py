"""The compiled driver, and the steps that it shares with the host loop.

The driver alone owns the budget, the bounds and values that are not finite.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax

from mmjax.core.algorithm import Algorithm, Population, Stage, Task
from mmjax.core.arrays import like, when
from mmjax.core.box import Box
from mmjax.core.rng import key_at, stream_from
from mmjax.core.settings import whole
from mmjax.core.shapes import Array, Bool, Float, Int, UInt32
from mmjax.drivers.objective import BatchFunction, evaluate
from mmjax.drivers.output import Output

MAX_EVALS = 2_000_000_000
IDLE_LIMIT = 1000


class Monitor(Hashable, Protocol):
    """A pure observer of a run. The algorithm never sees it."""

    def init(self, solutions: Population) -> Any:
        """The record before any evaluation; `solutions` gives the shapes."""

    def due(self, record: Any, nfev: Int[Array, ""]) -> Bool[Array, ""]:
        """Whether to update the record after this generation."""

    def update(self, record: Any, solutions: Population, nfev: Int[Array, ""]) -> Any:
        """The next record. `solutions` are what the algorithm would report now."""


class Run(NamedTuple):
    """Everything that a run needs to go on."""

    algorithm: Algorithm
    box: Box
    max_evals: Int[Array, ""]
    stream: UInt32[Array, " 2"]
    step: UInt32[Array, ""]
    nfev: Int[Array, ""]
    idle: Int[Array, ""]
    """Stages in a row that evaluated nothing. Too many end the run, which otherwise could not."""
    state: Any

    def task(self, offset: int = 0) -> Task:
        return Task(self.box, key_at(self.stream, self.step + offset), self.nfev, self.max_evals)

    def remaining(self, closing: bool = False) -> Int[Array, ""]:
        held = 0 if closing else self.algorithm.reserve(self.task())
        return self.max_evals - held - self.nfev

    def alive(self, closing: bool = False) -> Bool[Array, ""]:
        alive = (self.remaining(closing) > 0) & (self.idle < IDLE_LIMIT)
        satisfied = not closing and self.algorithm.satisfied(self.state, self.task())
        return alive if satisfied is False else alive & ~satisfied

    def solutions(self) -> Population:
        points, values = self.algorithm.solutions(self.state, self.task())
        return Population(self.box.embed(points), values)

    def output(self, history: Any = None) -> Output:
        points, values = self.solutions()
        found_at = jnp.broadcast_to(self.algorithm.found_at(self.state, self.task()), values.shape)
        return Output(points, values, values < jnp.inf, self.nfev, found_at, history)


def check_budget(max_evals: Any) -> Any:
    """`max_evals` as an int; a traced budget passes unchecked."""
    if isinstance(max_evals, jax.core.Tracer):
        return max_evals
    budget = whole(max_evals, 1, MAX_EVALS)
    if budget is None:
        raise ValueError(
            f"max_evals must be a whole number from 1 to {MAX_EVALS:,}, not {max_evals!r}"
        )
    return budget


def check_seed(seed: Any) -> int:
    checked = whole(seed, 0, 2**63 - 1)
    if checked is None:
        raise ValueError(f"seed must be a whole number from 0 to 2**63 - 1, not {seed!r}")
    return checked


def begin(algorithm: Algorithm, box: Box, key: Array, max_evals: Any) -> Run:
    """A run that has evaluated nothing."""
    box, zero = jax.tree.map(jnp.asarray, box), jnp.int32(0)
    budget = jnp.asarray(max_evals, jnp.int32)
    run = Run(algorithm, box, budget, stream_from(key), jnp.uint32(0), zero, zero, None)
    state = algorithm.init(run.task())
    return run._replace(state=like(state, state), step=jnp.uint32(1))


def propose(
    run: Run, stage: Stage, closing: bool
) -> tuple[Run, Float[Array, "n d"], Bool[Array, " n"]]:
    """A stage's batch, inside the box and cut to the budget."""
    state, points, wanted = stage.propose(run.state, run.task())
    mask, room = jnp.broadcast_to(wanted, len(points)), run.remaining(closing)
    if len(points):
        mask = when(room < len(mask), lambda m: m & (jnp.cumsum(m, dtype=jnp.int32) <= room), mask)
    return run._replace(state=like(run.state, state)), run.box.confine(points), mask


def accept(run: Run, stage: Stage, batch: Population, mask: Bool[Array, " n"]) -> Run:
    """Count a batch's evaluations and hand its values to the stage."""
    if not len(mask):
        return run
    values = jnp.where(mask & jnp.isfinite(batch.values), batch.values, jnp.inf)
    spent = mask.sum(dtype=jnp.int32)
    run = run._replace(nfev=run.nfev + spent, idle=jnp.where(spent > 0, 0, run.idle + 1))
    task = run.task(1)._replace(evaluated=mask)
    state = stage.accept(run.state, Population(batch.points, values), task)
    return run._replace(state=like(run.state, state), step=run.step + 2)


def goes_on(run: Run, stage: Stage, closing: bool) -> Bool[Array, ""]:
    """Whether a stage that repeats on a test is due."""
    assert callable(stage.repeat)
    return run.alive(closing) & stage.repeat(run.state)


def _loop(run: Run, test: Callable[[Run, Any], Array], body: Callable[..., Any], extra: Any) -> Any:
    """A while loop that carries only the part of `run` that changes."""
    fixed = run[:4]

    def step(carry: Any) -> Any:
        run, extra = body(Run(*fixed, *carry[0]), carry[1])
        return run[4:], extra

    moving, extra = lax.while_loop(lambda c: test(Run(*fixed, *c[0]), c[1]), step, (run[4:], extra))
    return Run(*fixed, *moving), extra


def _play(run: Run, stage: Stage, function: BatchFunction, closing: bool = False) -> Run:
    def once(run: Run, count: Array) -> tuple[Run, Array]:
        run, points, mask = propose(run, stage, closing)
        if not len(points):
            return run, count + 1
        values = evaluate(function, run.box.embed(points), mask, stage.sparse)
        return accept(run, stage, Population(points, values), mask), count + 1

    def due(run: Run, count: Array) -> Array:
        return goes_on(run, stage, closing) if callable(stage.repeat) else count < stage.repeat

    if stage.repeat == 0:
        return run
    return (once(run, jnp.int32(0)) if stage.repeat == 1 else _loop(run, due, once, 0))[0]


def play_opening(run: Run, function: BatchFunction) -> Run:
    for stage in run.algorithm.opening():
        run = _play(run, stage, function)
    return run


def play_generations(
    run: Run,
    function: BatchFunction,
    until: Any = MAX_EVALS,
    monitor: Monitor | None = None,
    record: Any = None,
) -> tuple[Run, Any]:
    """Whole generations, until `until` evaluations or the budget are spent."""

    def generation(run: Run, record: Any) -> tuple[Run, Any]:
        for stage in run.algorithm.generation():
            run = _play(run, stage, function)
        return run, _observe(monitor, record, run)

    return _loop(run, lambda run, _: run.alive() & (run.nfev < until), generation, record)


def play_closing(run: Run, function: BatchFunction) -> Run:
    for stage in run.algorithm.closing():
        run = _play(run, stage, function, closing=True)
    return run


def _observe(monitor: Monitor | None, record: Any, run: Run) -> Any:
    if monitor is None:
        return None
    due = monitor.due(record, run.nfev)
    return when(due, lambda record: monitor.update(record, run.solutions(), run.nfev), record)


def play(run: Run, function: BatchFunction, monitor: Monitor | None = None) -> Output:
    """A whole run, from `begin`."""
    run = play_opening(run, function)
    record = None if monitor is None else monitor.init(run.solutions())
    run, record = play_generations(run, function, monitor=monitor, record=record)
    return play_closing(run, function).output(record)


def check_algorithm(algorithm: Any) -> Algorithm:
    if not isinstance(algorithm, Algorithm):
        raise TypeError(f"algorithm must be an instance such as mmjax.LMSEDA(), not {algorithm!r}")
    if any(jnp.ndim(rate) for rate in jax.tree.leaves(algorithm)):
        raise ValueError("each setting must be one number; to try several, use vmap or mmjax.sweep")
    return algorithm
