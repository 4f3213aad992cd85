"""An algorithm's stages as one program that goes from batch to batch.

It walks through them as the compiled driver does, and holds no objective.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mmjax.core.algorithm import Algorithm, Population, Stage
from mmjax.core.arrays import when
from mmjax.core.shapes import Array, Bool, Float, Int
from mmjax.drivers import driver
from mmjax.drivers.driver import Run

OPENING, GENERATION, CLOSING, DONE = range(4)


class Step(NamedTuple):
    """A run that waits for values. Every stage's batch is padded to the longest."""

    run: Run
    stage: Int[Array, ""]
    """Counted through all phases."""
    repeats: Int[Array, ""]
    points: Float[Array, "n d"]
    mask: Bool[Array, " n"]


def stages(algorithm: Algorithm) -> list[tuple[int, Stage]]:
    """All stages in order, each with its phase."""
    phases = algorithm.opening(), algorithm.generation(), algorithm.closing()
    return [(phase, stage) for phase, stages in enumerate(phases) for stage in stages]


@functools.partial(jax.jit, static_argnums=0, inline=True)
def _propose(index: int, run: Run) -> tuple[Run, Array, Array]:
    phase, stage = stages(run.algorithm)[index]
    return driver.propose(run, stage, phase == CLOSING)


def batch_rows(run: Run) -> list[int]:
    """Of each stage."""
    return [len(_propose.eval_shape(i, run)[2]) for i in range(len(stages(run.algorithm)))]


def _visit(index: int, values: Float[Array, " n"], at: Step, pending: Array) -> tuple[Step, Array]:
    """Accept one stage's batch if it is `pending`; then ask for another, or move on."""
    every, n = stages(at.run.algorithm), batch_rows(at.run)[index]
    first, closing = (sum(phase < later for phase, _ in every) for later in (GENERATION, CLOSING))
    phase, stage = every[index]

    def tell(at: Step) -> Step:
        run = driver.accept(at.run, stage, Population(at.points[:n], values[:n]), at.mask[:n])
        return at._replace(run=run, repeats=at.repeats + 1, mask=jnp.zeros_like(at.mask))

    def ask(at: Step) -> Step:
        run, points, mask = _propose(index, at.run)
        return at._replace(
            run=run, points=at.points.at[:n].set(points), mask=at.mask.at[:n].set(mask)
        )

    at = when(pending, tell, at)
    if callable(stage.repeat):
        due = driver.goes_on(at.run, stage, phase == CLOSING)
    else:
        due = at.repeats < stage.repeat
    ended = (index == first) & (at.repeats == 0) & ~at.run.alive()
    following = jnp.where(ended, closing, first if index + 1 == closing else index + 1)
    due &= ~ended
    return when(due, ask, at)._replace(
        stage=jnp.where(due, at.stage, following.astype(jnp.int32)),
        repeats=jnp.where(due, at.repeats, 0),
    ), due


def advance(at: Step, values: Float[Array, " n"], pending: Bool[Array, ""]) -> Step:
    """On to the next batch with a live row. One program, as a call costs more than the work."""
    visits = [functools.partial(_visit, i, values) for i in range(len(stages(at.run.algorithm)))]
    start: Any = at, pending, jnp.bool_(True)
    return lax.while_loop(
        lambda carry: (carry[0].stage < len(visits)) & (carry[2] | ~carry[0].mask.any()),
        lambda carry: (*lax.switch(carry[0].stage, visits, *carry[:2]), jnp.bool_(False)),
        start,
    )[0]
