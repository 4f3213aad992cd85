"""Prospector: local searches that start where the optima found so far point."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from mmjax.algorithms.prospector import descent, gauge, launch, review
from mmjax.algorithms.prospector.pool import Pool
from mmjax.algorithms.prospector.search import Search, offspring
from mmjax.algorithms.prospector.state import ANCHORS, Ledger, Levels, Slot, State, levels
from mmjax.algorithms.prospector.survey import CAPACITY, Survey
from mmjax.core.algorithm import Algorithm, Population, Stage, Task
from mmjax.core.arrays import index_of_least, join, take
from mmjax.core.settings import choice, rate, size
from mmjax.niching.replacement import replace_parents
from mmjax.niching.tolerance import CONTINUUM, Scale, thin_continua

SHARES = {
    "survey": 0.06,
    "explore": 0.2,
    "repel": 0.1,
    "hop": 0.25,
    "shift": 0.28,
    "fit": 0.12,
    "cross": 0.02,
}
_ROUND = 4  # generations between reviews
_UNFINISHED = "The best point had not converged: a larger max_evals would refine it."
_OVERFLOWED = "There are more optima than the pool holds: raise Prospector's capacity."


class Prospector(Algorithm):
    """The default solver. It keeps every local optimum, and searches among them.

    Settings:
        tol: the gap in value within which optima are equally good; None for a millionth of the way
            from the best value to a typical one, or less where the optima are finer than that.
        local: whether to polish and report the local optima too.
        capacity: the most optima that are kept.
        survey, explore, repel, hop, shift, fit, cross: a factor on each move's share of the budget;
            0 switches it off.
    """

    tol: float | None = rate(None)
    local: bool = choice(False, True)
    capacity: int = size(1024, least=8, most=100_000)
    survey: float = rate(1.0)
    explore: float = rate(1.0)
    repel: float = rate(1.0)
    hop: float = rate(1.0)
    shift: float = rate(1.0)
    fit: float = rate(1.0)
    cross: float = rate(1.0)

    def check(self) -> None:
        if all(isinstance(x, float) and x == 0 for x in (self.survey, self.explore, self.repel)):
            raise ValueError("Prospector: one of survey, explore and repel must stay on")

    def init(self, task: Task) -> State:
        dim, zero, real = task.box.dim, jnp.int32(0), jnp.zeros(())
        # As many slots as fill about three tiles of evaluations.
        count = min(8, max(1, 96 // offspring(dim)))
        search = Search.start(jnp.zeros(dim), real + 1, jnp.zeros(dim), real + jnp.inf)
        slot = Slot(zero, search, zero, zero, real + jnp.inf, real, real)
        no = jnp.zeros(count, bool)
        return State(
            slots=jax.tree.map(lambda a: jnp.broadcast_to(a, (count, *a.shape)), slot),
            pool=Pool.empty(self.capacity, dim),
            survey=Survey.empty(dim, jnp.clip(task.max_evals // 8, 1, min(32 * dim, CAPACITY))),
            scale=Scale.unknown(),
            record=Population.empty(1, dim),
            ledger=Ledger(jnp.zeros(len(SHARES)), jnp.zeros(len(SHARES))),
            explored=zero,
            open_slots=zero + 1,
            anchors=jnp.zeros((dim, ANCHORS)),
            sigmas=jnp.ones((count, offspring(dim))),
            launching=zero,
            sampling=no[0],
            unreviewed=no,
            rival=jnp.zeros(count, jnp.int32),
            gap=jnp.zeros(count),
            probed=no,
            overflowed=no[0],
            gauged=no[0],
        )

    def _levels(self, state: State) -> Levels:
        return levels(state, self.tol, self.local)

    def _shares(self, dim: int) -> Float[Array, " moves"]:
        # A uniform sample resolves narrow basins in few dimensions; in many, only funnels show.
        shares = SHARES | {
            "survey": max(SHARES["survey"], 12.8 / max(dim, 2) ** 4),
            "repel": max(SHARES["repel"], 0.025 * min(dim, 24)),
        }
        return jnp.array([share * getattr(self, move) for move, share in shares.items()], float)

    def generation(self) -> tuple[Stage, ...]:
        def accepting(accept: Callable[..., State]) -> Callable[[State, Population, Task], State]:
            def recorded(state: State, batch: Population, task: Task) -> State:
                top = take(batch, index_of_least(batch.values))
                record = replace_parents(
                    state.record, Population(top.points[None], top.values[None])
                )
                return accept(state._replace(record=record), batch, task, self._levels(state))

            return recorded

        gauging = Stage(gauge.propose, accepting(gauge.accept), repeat=gauge.due)
        return (
            Stage(
                lambda state, task: launch.propose(
                    state, task, self._levels(state), self._shares(task.box.dim)
                ),
                accepting(launch.accept),
                repeat=lambda state: launch.waiting(state).any(),
            ),
            Stage(descent.propose, accepting(descent.accept), repeat=_ROUND),
            Stage(
                lambda state, task: review.propose(state, task, self._levels(state)),
                accepting(review.accept),
                repeat=lambda state: review.due(state).any(),
            ),
            *([gauging] if self.tol is None else []),
        )

    def _report(self, state: State) -> tuple[Population, Bool[Array, ""]]:
        pool, level = state.pool, self._levels(state)
        # An unfinished search counts only if it is better than every optimum, and then alone.
        ahead = state.record.values < pool.best - level.tol
        unit = Population(pool.columns.T, pool.values).only(
            pool.below(level.reported) & (self.local | ~ahead)
        )
        kept, flat = thin_continua(unit, pool.barrier, level.tol, state.scale.spread(pool.best))
        return join(Population(pool.points, pool.values).only(kept), state.record.only(ahead)), flat

    def solutions(self, state: State, task: Task) -> Population:
        return self._report(state)[0]

    def found_at(self, state: State, task: Task) -> Int[Array, " n"]:
        return jnp.append(state.pool.found_at, task.nfev)

    def remarks(self, state: State, task: Task) -> dict[str, Bool[Array, ""]]:
        solutions, flat = self._report(state)
        unfinished = solutions.values[-1] < jnp.inf
        return {CONTINUUM: flat, _UNFINISHED: unfinished, _OVERFLOWED: state.overflowed}
