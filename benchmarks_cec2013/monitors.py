"""Pure observers of a run. They know the problem's answers; the algorithm never sees them."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from benchmarks_cec2013.problems import Problem
from benchmarks_cec2013.scoring import ACCURACIES, curve_marks
from mmjax import Population
from mmjax.core.arrays import choose, indices, take
from mmjax.niching import radius_species


class Progress(NamedTuple):
    last_look: Int[Array, ""]
    all_found_at: Int[Array, " 5"]
    curve: Int[Array, "marks 5"]


@dataclasses.dataclass(frozen=True)
class Convergence:
    """Counts the optima found, whenever the evaluations have grown by 2%."""

    problem: Problem

    def init(self, solutions: Population) -> Progress:
        never = jnp.full(len(ACCURACIES), self.problem.max_evals, jnp.int32)
        curve = jnp.zeros((len(curve_marks(self.problem)), len(ACCURACIES)), jnp.int32)
        return Progress(jnp.int32(0), never, curve)

    def due(self, record: Progress, nfev: Int[Array, ""]) -> Bool[Array, ""]:
        return (nfev - record.last_look > record.last_look // 50) | (nfev == self.problem.max_evals)

    def update(self, record: Progress, solutions: Population, nfev: Int[Array, ""]) -> Progress:
        problem = self.problem
        gap: Float[Array, " n"] = jnp.abs(solutions.values + problem.optimum_value)
        close = solutions.only(gap <= ACCURACIES[0])
        seeds, count, _ = radius_species(close, problem.radius, problem.n_optima)
        seeds = seeds[: problem.n_optima]
        gap = jnp.where(indices(len(seeds)) < count, take(gap, seeds), jnp.inf)
        found = (gap[:, None] <= jnp.array(ACCURACIES)).sum(0, dtype=jnp.int32)
        first = jnp.minimum(record.all_found_at, nfev)
        return Progress(
            nfev,
            jnp.where(found == problem.n_optima, first, record.all_found_at),
            jnp.where((curve_marks(problem) >= nfev)[:, None], found, record.curve),
        )


class Frames(NamedTuple):
    solutions: Population
    """With a leading axis of frames."""
    nfev: Int[Array, " frames"]


@dataclasses.dataclass(frozen=True)
class Snapshots:
    """Keeps the solutions at the end of the first generation that reaches each mark."""

    marks: tuple[int, ...]

    def init(self, solutions: Population) -> Frames:
        frames = Population(*(jnp.stack([array] * len(self.marks)) for array in solutions))
        return Frames(frames, jnp.zeros(len(self.marks), jnp.int32))

    def _reached(self, record: Frames, nfev: Int[Array, ""]) -> Bool[Array, " frames"]:
        return (record.nfev == 0) & (jnp.array(self.marks) <= nfev)

    def due(self, record: Frames, nfev: Int[Array, ""]) -> Bool[Array, ""]:
        return self._reached(record, nfev).any()

    def update(self, record: Frames, solutions: Population, nfev: Int[Array, ""]) -> Frames:
        now = Frames(Population(*(array[None] for array in solutions)), nfev)
        return choose(self._reached(record, nfev), now, record)
