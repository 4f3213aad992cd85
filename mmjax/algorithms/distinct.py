"""Turning any algorithm's population into distinct optima."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from mmjax.core.algorithm import Algorithm, Population, Stage, Task
from mmjax.core.arrays import indices, take, when
from mmjax.core.remark import Remark
from mmjax.core.settings import choice, rate
from mmjax.core.shapes import Array, Bool, Float, Int
from mmjax.niching.hill_valley import valley_probes
from mmjax.niching.neighbours import nearest_better, radius_species
from mmjax.niching.tolerance import CROWD, LOW, Scale, thin_continua

_PROBES = 5
# Distances, in sides of the unit cube:
_SAME = 1e-4  # closer points are one, untested
_UNTESTED = 1e-2  # stands in for the test until it has been made
_FLAT = 3e-2  # a population may scatter this far in one well without there being a plateau
_COARSEST = 1e-3  # of the way to a typical value


class State(NamedTuple):
    inner: Any
    scale: Scale
    highest: Float[Array, " n"]
    """The worst probe so far between each candidate and its nearest better one."""
    round: Int[Array, ""]


class _Candidates(NamedTuple):
    """The inner algorithm's good solutions, best first."""

    rows: Population
    unit: Float[Array, "n d"]
    better: Int[Array, " n"]
    gap: Float[Array, " n"]
    tol: Float[Array, ""]


class Distinct(Algorithm):
    """Runs `inner`, then keeps each good solution that a hill parts from its nearest better one.

    The probes come out of the budget, of which at most a tenth is held back.
    """

    inner: Algorithm
    tol: float | None = rate(None)
    local: bool = choice(False, True)

    def init(self, task: Task) -> State:
        inner = self.inner.init(task)
        values = jax.eval_shape(self.inner.solutions, inner, task).values
        return State(inner, Scale.unknown(), jnp.full(values.shape, -jnp.inf, float), jnp.int32(0))

    def opening(self) -> tuple[Stage, ...]:
        return _wrapped(self.inner.opening())

    def generation(self) -> tuple[Stage, ...]:
        return _wrapped(self.inner.generation())

    def closing(self) -> tuple[Stage, ...]:
        return (*_wrapped(self.inner.closing()), Stage(self._probe, self._judge, repeat=_PROBES))

    def reserve(self, task: Task) -> Int[Array, ""]:
        return self.inner.reserve(task) + jnp.minimum(task.max_evals // 10, 300 * _PROBES)

    def _candidates(self, state: State, task: Task) -> _Candidates:
        rows = self.inner.solutions(state.inner, task)
        best = rows.values.min()
        tol = state.scale.tolerance(best, 1e-4) if self.tol is None else jnp.asarray(self.tol)
        rows = rows.only(self.local | (rows.values <= best + tol))
        unit = task.box.to_unit(rows.points)
        seeds, count, _ = radius_species(Population(unit, rows.values), _SAME)
        rows, unit = take(rows, seeds).only(indices(len(seeds)) < count), take(unit, seeds)
        better, gap = nearest_better(Population(unit, rows.values), task.box.periodic)
        return _Candidates(rows, unit, better, gap, tol)

    def _probe(self, state: State, task: Task) -> Any:
        rows, unit, better, gap, tol = self._candidates(state, task)
        steps = task.box.shortest(take(unit, better) - unit)
        probes = jax.vmap(functools.partial(valley_probes, n=_PROBES), out_axes=1)(unit, steps)
        undecided = (rows.values < jnp.inf) & (gap < jnp.inf) & (state.highest <= rows.values + tol)
        return state, task.box.from_unit(take(probes, state.round)), undecided

    def _judge(self, state: State, probes: Population, task: Task) -> State:
        highest = jnp.where(
            task.evaluated, jnp.maximum(state.highest, probes.values), state.highest
        )
        return state._replace(highest=highest, round=state.round + 1)

    def _report(self, state: State, task: Task) -> tuple[Population, Bool[Array, ""]]:
        rows, unit, better, gap, tol = self._candidates(state, task)
        hill, tested = state.highest - rows.values, state.highest > -jnp.inf
        apart = jnp.where(tested, hill > tol, gap > _UNTESTED)
        level = tested & (gap > _FLAT) & (rows.values <= take(rows.values, better) + tol)
        barrier = jnp.where(level, hill, jnp.inf)
        # The best row stands for all that were dropped.
        barrier = barrier.at[0].set(jnp.where(apart, jnp.inf, barrier).min())
        # Straight probes leave a curved valley, so a ring shows as many optima with low hills
        # between them, some of which vanish. Isolated optima keep theirs.
        real = apart & (rows.values < jnp.inf)
        low = real & (barrier <= jnp.maximum(LOW * state.scale.spread(rows.values[0]), tol))
        flat = (real & (barrier <= tol)).any()
        loose = low & flat & (low.sum() >= CROWD)
        return rows.only(thin_continua(Population(unit, rows.values).only(apart), loose)), flat

    def solutions(self, state: State, task: Task) -> Population:
        return self._report(state, task)[0]

    def remarks(self, state: State, task: Task) -> dict[str, Bool[Array, ""]]:
        solutions, flat = self._report(state, task)
        remarks = self.inner.remarks(state.inner, task) | {Remark.CONTINUUM: flat}
        if (own := getattr(self.inner, "tol", None)) is not None:
            spread = state.scale.spread(solutions.values.min())
            remarks[Remark.COARSE_TOL] = (spread > 0) & (own > _COARSEST * spread)
        return remarks


def _wrapped(stages: tuple[Stage, ...]) -> tuple[Stage, ...]:
    """Inner stages on the outer state. The first batch of a phase shows the objective's scale."""

    def wrap(index: int, stage: Stage) -> Stage:
        def propose(state: State, task: Task) -> Any:
            inner, points, mask = stage.propose(state.inner, task)
            return state._replace(inner=inner), points, mask

        def accept(state: State, batch: Population, task: Task) -> State:
            scale = state.scale
            if index == 0:
                scale = when(scale.typical == jnp.inf, lambda s: s.learn(batch.values), scale)
            return state._replace(inner=stage.accept(state.inner, batch, task), scale=scale)

        test = stage.repeat
        return Stage(propose, accept, (lambda state: test(state.inner)) if callable(test) else test)

    return tuple(wrap(*each) for each in enumerate(stages))
