"""Ahrari, Deb and Preuss, "Multimodal optimization by covariance matrix self-adaptation evolution
strategy with repelling subpopulations"."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from mmjax.core import arrays
from mmjax.core.algorithm import Algorithm, Population, Stage, Task
from mmjax.core.arrays import choose, indices, join, put, take, when
from mmjax.core.platform import materialize, on_cpu
from mmjax.core.settings import rate, size, size_range
from mmjax.core.shapes import Array, Bool, Float, Int
from mmjax.niching.taboo import TabooArchive
from mmjax.operators.cmsa import Subpopulation, Taboo
from mmjax.operators.stagnation import Record

T = TypeVar("T")


class State(NamedTuple):
    searches: Subpopulation
    """Like the next three, with a leading axis of slots."""
    running: Bool[Array, " slots"]
    results: Population
    records: Record
    age: Int[Array, ""]
    """The generations of this restart."""
    length: Float[Array, ""]
    """The mean number of them that its subpopulations have run."""
    started: Int[Array, ""]
    """The number of its subpopulations."""
    offspring: Float[Array, ""]
    """λ, before rounding down."""
    archive: TabooArchive


def _each(running: Bool[Array, " slots"], change: Callable[[Array, T], T], rows: T) -> T:
    """`change(slot, row)` in the slots that are running. The CPU skips the others."""
    if not on_cpu():
        return choose(running, jax.vmap(change)(indices(len(running)), rows), rows)
    slots, count = arrays.pack(running)

    def visit(i: Array, rows: T) -> T:
        slot = take(slots, i)
        return put(rows, slot, change(slot, jax.tree.map(materialize, take(rows, slot))))

    return lax.fori_loop(jnp.int32(0), count, visit, rows)


class RSCMSA(Algorithm):
    """RS-CMSA: restarts of a few evolution strategies, each repelled by better ones and by optima.

    It follows the C++ port in the OFEC framework, less three slips: we measure with C⁻¹, adapt
    every optimum's taboo distance, and keep all values of the golden-section search. It reports
    the archive and the best points of the last restart. Our choices:

    - λ grows by the port's 1% a restart, up to a limit, since arrays have fixed sizes.
    - The subpopulations of a generation sample at once, so each sees the others' last centres.
    - C's extreme eigenvalues are estimated. They only pick the taboo points worth testing, and
      stop a search whose condition number passes 1e14. One whose steps vanish stops too.
    - Medians are the lower ones, of the points in the box. Stagnation looks back at most 1,024
      generations.
    - While centres are placed, σ also falls at once to twice what the last 100 draws allowed.

    Settings:
        subpopulations: how many a restart runs, while the budget lasts.
        offspring: the first and the largest λ; None for ⌊3 √D⌋ and twice that.
        growth: λ's factor from one restart to the next.
        sigma: the largest first step size, as a share of the box.
        tol: in the objective's units, the span of best values at which a search stops, and the
            gap within which optima are equally good. The archive keeps no others.
        capacity: how many optima are kept.
    """

    subpopulations: int = size(10, most=1000)
    offspring: tuple[int, int] | None = size_range(None, least=2)
    growth: float = rate(1.01)
    sigma: float = rate(0.25, least=1e-9, most=1)
    tol: float = rate(1e-5)
    capacity: int = size(512)

    def _sizes(self, dim: int) -> tuple[int, int]:
        first = int(3 * math.sqrt(dim))
        return self.offspring or (first, 2 * first)

    def init(self, task: Task) -> State:
        slots, dim, zero = self.subpopulations, task.box.dim, jnp.int32(0)
        nothing = Population.empty(slots, dim)
        return State(
            self._around(nothing.points, jnp.ones(())), jnp.zeros(slots, bool), nothing,
            Record.empty(slots), zero, jnp.zeros(()), zero,
            jnp.array(self._sizes(dim)[0], float), TabooArchive.empty(self.capacity, slots, dim),
        )  # fmt: skip

    def generation(self) -> tuple[Stage, ...]:
        return (
            Stage(self._sample, self._adapt, sparse=True),
            Stage(self._probe, self._judge, repeat=lambda state: state.archive.busy),
        )

    def solutions(self, state: State, task: Task) -> Population:
        return join(state.archive.optima, state.results)

    def _around(self, centres: Float[Array, "slots d"], sigma: Float[Array, ""]) -> Subpopulation:
        most = self._sizes(centres.shape[1])[1]
        return jax.vmap(lambda centre: Subpopulation.around(centre, sigma, most))(centres)

    def _restart(self, state: State, task: Task) -> State:
        """λ grows if the budget allows a full restart like the last. If not, fewer searches run."""
        slots, archive = self.subpopulations, state.archive.adapt()
        left = (task.max_evals - task.nfev).astype(float)
        affordable = left / jnp.maximum(state.length * jnp.floor(state.offspring), 1)
        grows = (state.age > 0) & (affordable >= self.growth * slots)
        offspring = state.offspring * jnp.where(grows, self.growth, 1)
        started = jnp.clip(affordable, 1, slots).astype(jnp.int32)
        centres, sigma = archive.place(task.key, started, self.sigma, task.box)
        return State(
            self._around(task.box.from_unit(centres), sigma), indices(slots) < started,
            Population.empty(slots, task.box.dim), state.records, jnp.int32(0), jnp.zeros(()),
            started, jnp.clip(offspring, *self._sizes(task.box.dim)), archive,
        )  # fmt: skip

    def _sample(self, state: State, task: Task) -> Any:
        restart_key, key = jax.random.split(task.key)
        box, idle = task.box, ~state.running.any()
        state = when(idle, lambda s: self._restart(s, task._replace(key=restart_key)), state)
        archive, slots = state.archive, self.subpopulations
        ended = ~state.running & (state.results.values < jnp.inf)
        centres = choose(ended, state.results.points, state.searches.mean)
        others = join(Population(centres, state.results.values), archive.optima)
        columns = materialize(box.to_unit(others.points).T)
        distances = jnp.concatenate([jnp.full(slots, archive.usual), archive.distances])

        def sample(slot: Array, search: Subpopulation) -> Subpopulation:
            # Before there are values, the earlier subpopulations count as the better ones.
            better = others.values < take(others.values, slot)
            better |= (state.age == 0) & (indices(len(distances)) < slot)
            taboo = Taboo(columns, jnp.where(better, distances, 0))
            count = state.offspring.astype(jnp.int32)
            return search.sample(jax.random.fold_in(key, slot), count, taboo, box)

        searches = _each(state.running, sample, state.searches)
        points = searches.offspring.rows.points
        inside = ((points >= box.low) & (points <= box.high)).all(-1)
        wanted = state.running[:, None] & searches.offspring.used & inside
        return state._replace(searches=searches), points.reshape(-1, box.dim), wanted.ravel()

    def _goes_on(self, state: State, search: Subpopulation, record: Record) -> Array:
        dim = len(search.mean)
        extra = 30 * dim // state.offspring.astype(jnp.int32)
        span = record.span(state.age, 10 + extra, 10 + 30 * dim // self._sizes(dim)[0])
        stagnant = record.stagnant(state.age, 120 + state.age // 5 + extra)
        return ~(span <= self.tol) & ~stagnant & search.sound()

    def _adapt(self, state: State, batch: Population, task: Task) -> State:
        shape = state.searches.offspring.used.shape
        broods = jax.tree.map(lambda rows: rows.reshape(*shape, *rows.shape[1:]), batch)
        state = state._replace(
            records=state.records.add(state.age, broods.values),
            age=state.age + 1,
            length=state.length + state.running.sum().astype(float) / state.started.astype(float),
        )

        def advance(slot: Array, row: tuple[Subpopulation, Population, Array]) -> Any:
            search = row[0].adapt(take(broods, slot), task.box)
            best = take(search.elites.rows, 0)
            return search, best, self._goes_on(state, search, take(state.records, slot))

        rows = state.searches, state.results, state.running
        searches, results, running = _each(state.running, advance, rows)
        archive = when(~running.any(), lambda a: a.admit(results, self.tol), state.archive)
        return state._replace(searches=searches, running=running, results=results, archive=archive)

    def _probe(self, state: State, task: Task) -> Any:
        point, needed = state.archive.probe(task.box)
        return state, point[None], needed

    def _judge(self, state: State, probe: Population, task: Task) -> State:
        return state._replace(archive=state.archive.judge(probe.values[0], task.box))
