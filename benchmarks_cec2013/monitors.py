"""A pure observer of a run. It knows the problem's answers; the algorithm never sees them."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp

from benchmarks_cec2013.problems import Problem
from benchmarks_cec2013.scoring import ACCURACIES, curve_marks
from mmjax import Population
from mmjax.core.arrays import indices, take
from mmjax.core.shapes import Array, Bool, Float, Int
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
