"""The light search: a bank of local descents in lock step, each restarted when it ends.

It has no branch, and its length depends on the budget alone, so `vmap` wastes nothing.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from mmjax.core.algorithm import Population
from mmjax.core.arrays import indices, like, take
from mmjax.core.backends import JAX, norm
from mmjax.core.box import Box
from mmjax.core.platform import materialize
from mmjax.core.rng import key_at, stream_from, uniform
from mmjax.local.descent import Descents
from mmjax.local.solver import MAX_STEPS, RUNNING
from mmjax.local.starts import over_decades, scale_at, stride
from mmjax.problems import Problem
from mmjax.problems.context import Context, Estimates
from mmjax.problems.solutions import Candidates

Function = Callable[[Float[Array, " d"]], Float[Array, " m"]]
_TURNS, _BESIDE, _DECADES = 4, 1, 3
"""Of so many starts, one lies beside a known solution, and one on a logarithmic scale."""
_EVEN = 1024  # starts are evenly spread; float32 would put later ones on a coarse grid
_ADRIFT = 0.2  # of the searches may have run out of steps in a search that is saturated


class Rows(NamedTuple):
    """The distinct solutions that are good enough. A value of +inf marks an empty row."""

    points: Float[Array, "k d"]
    found: Candidates
    found_at: Int[Array, " k"]
    hits: Int[Array, " k"]

    @property
    def valid(self) -> Bool[Array, " k"]:
        return self.found.value < jnp.inf


class Findings(NamedTuple):
    rows: Rows
    lowest: Population
    """The best point that any search has stood on."""
    nfev: Int[Array, ""]
    repeats: Int[Array, ""]
    """The searches that have begun and ended since the last new solution,"""
    adrift: Int[Array, ""]
    """and those of them that ran out of steps."""
    lacking: Any = False
    """Whether the values at the ends of the one axis show that a solution is missing."""

    def is_quiet(self, repeats: Any) -> Bool[Array, ""]:
        """Whether so many searches in a row have ended in good order, and found nothing new."""
        orderly = (self.adrift <= _ADRIFT * self.repeats) & ~jnp.bool_(self.lacking)
        return orderly & (self.repeats >= repeats) & (self.lowest.values < jnp.inf)

    def saturated(self, repeats: Any) -> Bool[Array, ""]:
        """And whether each solution has been met twice, with a row to spare."""
        valid, sure = self.rows.valid, self.rows.found.solved & (self.rows.hits > 1)
        return self.is_quiet(repeats) & (sure | ~valid).all() & valid.any() & ~valid.all()


@dataclasses.dataclass(frozen=True)
class Multistart:
    """A step costs each search an evaluation and a Jacobian."""

    problem: Problem
    searches: int
    rows: int

    def __call__(
        self,
        function: Function,
        box: Box,
        key: PRNGKeyArray,
        budget: Any,
        guesses: Any,
        tol: Any = None,
    ) -> Findings:
        box, stream, problem = jax.tree.map(jnp.asarray, box), stream_from(key), self.problem
        function, lane, budget = jax.jit(function), indices(self.searches), jnp.int32(budget)
        mode = jax.jacfwd if 2 * problem.outputs >= box.dim else jax.jacrev
        both = jax.vmap(mode(lambda x: (function(x),) * 2, has_aux=True))
        sample = box.sample(key_at(stream, jnp.int32(-1)), problem.sample)
        sample = (
            jnp.concatenate([sample[2:], box.low[None], box.high[None]]) if box.dim == 1 else sample
        )
        outputs, spent = jax.vmap(function)(sample), jnp.minimum(budget, len(sample))
        estimates = problem.learn(Estimates.unknown(problem.outputs, jnp), outputs)
        estimates = estimates._replace(
            scale=estimates.scale._replace(epsilon=jnp.finfo(sample.dtype).eps)
        )
        first = jnp.concatenate([guesses, problem.best_starts(sample, outputs)])

        def context_of(findings: Findings) -> Context:
            found, lowest = findings.rows.found, findings.lowest.values
            best = jnp.where(
                found.value < jnp.inf, problem.rank(found.solved, found.value), jnp.inf
            ).min()
            levels, scales = problem.tolerances(estimates, best, lowest, tol, False)
            return Context(box, estimates, levels, scales._replace(cutoff=levels.reported))

        def started(number: Array, count: Array, findings: Findings, context: Context) -> Descents:
            draws = uniform(key_at(stream, count), (self.searches, 3 * box.dim + 2))
            points, scale = _starts(
                box, number, draws, findings.rows, first, box.to_unit(sample[0])
            )
            return problem.light_solver(box, context.scales).init(points, scale=scale)

        def step(carry: Any) -> Any:
            count, begun, bank, findings = carry
            context, (jacobian, outputs) = context_of(findings), both(bank.trial)
            live = lane < (budget - findings.nfev) // 2
            nfev = findings.nfev + 2 * live.sum(dtype=jnp.int32)
            solver = problem.light_solver(box, context.scales)
            bank = solver.accept(bank, bank.trial, outputs, jacobian)
            findings, over = self._collected(
                findings._replace(nfev=nfev), bank, live, nfev + 2 > budget, context
            )
            number = begun + (over & (lane < lane[:, None])).sum(1, dtype=jnp.int32)
            bank = JAX.choose(over, started(number, count, findings, context), bank)
            return like(carry, (count + 1, begun + over.sum(), bank, findings))

        counts, inf = jnp.zeros(self.rows, jnp.int32), jnp.full(self.rows, jnp.inf, float)
        corner, zero = jnp.tile(box.low, (self.rows, 1)), jnp.int32(0)
        rows = Rows(
            corner, Candidates(inf, counts > 0, 0 * corner, jnp.zeros(self.rows)), counts, counts
        )
        findings = Findings(rows, Population(box.low, inf[0]), spent, zero, zero)
        bank = started(lane, zero, findings, context_of(findings))
        start = zero + 1, jnp.int32(self.searches), bank, findings
        end = lax.while_loop(lambda carry: carry[3].nfev + 2 <= budget, step, like(start, start))[3]
        if box.periodic == (False,):
            return end._replace(lacking=problem.lacks(outputs[-2:], end.rows.valid.sum()))
        return end

    def _collected(
        self, findings: Findings, bank: Descents, live: Array, last: Array, context: Context
    ) -> tuple[Findings, Bool[Array, " n"]]:
        """With the searches' ends entered; and which searches are over."""
        problem, box, rows, lane = self.problem, context.box, findings.rows, indices(self.searches)
        ends, ended = problem.candidates(bank, context), bank.status != RUNNING
        rank, aim = problem.rank(ends.solved, ends.value), bank.point + bank.newton
        offsets = abs(box.between(aim[:, None], rows.points))
        # A search that is plainly on its way to a known solution need not go on.
        step, (near, share) = norm(bank.newton / bank.scale)[:, None], problem.joins
        joins = (step < near) & (norm(offsets / bank.scale[:, None]) < share * step)
        joins &= (
            (bank.value[:, None] >= rows.found.value) & (bank.age > 0)[:, None] & rows.found.solved
        )
        usable = live & (ends.value < jnp.inf)
        same = (offsets <= ends.error[:, None] + rows.found.error).all(2) & (usable & ended)[
            :, None
        ]
        hit = materialize((same | (joins & ~ended[:, None])) & rows.valid & live[:, None])
        over = ended | hit.any(1)
        # Of the others, the best one enters. The rest have ended, and wait for the next step.
        good = rank - ends.noise <= context.levels.reported
        ahead = rank + ends.noise < context.scales.best - context.levels.tol
        enters = usable & ((ended & good & (~hit.any(1) | ahead)) | (last & ahead))
        chosen = jnp.where(enters, rank, jnp.inf).argmin()
        new = enters.any()
        over &= ~enters | (lane == chosen)
        end, point, rank = take((ends, bank.point, rank), chosen)
        outdone = (
            problem.rank(rows.found.solved, rows.found.value) - rows.found.noise
            > rank + context.levels.leeway
        )
        empty = ~rows.valid | (new & (outdone | take(hit, chosen)))
        rows = rows._replace(
            found=rows.found._replace(value=jnp.where(empty, jnp.inf, rows.found.value)),
            hits=rows.hits + hit.sum(0, dtype=jnp.int32),
        )
        place = new & empty & (indices(self.rows) == empty.argmax())
        rows = JAX.choose(place, Rows(point, end, findings.nfev, jnp.int32(1)), rows)
        top = take(Population(bank.point, bank.value), bank.value.argmin())
        lowest = JAX.choose(top.values < findings.lowest.values, top, findings.lowest)
        since = over & (2 * self.searches * bank.age < findings.nfev - rows.found_at.max())
        repeats = ~new * (findings.repeats + since.sum(dtype=jnp.int32))
        adrift = ~new * (findings.adrift + (over & (bank.status == MAX_STEPS)).sum(dtype=jnp.int32))
        return Findings(rows, lowest, findings.nfev, repeats, adrift), over


def _starts(
    box: Box, number: Int[Array, " n"], draws: Array, rows: Rows, first: Array, offset: Array
) -> tuple[Float[Array, "n d"], Float[Array, "n d"]]:
    """The points and scales of the searches with these numbers. The `first` points come first."""
    turn, later = number % _TURNS, number >= len(first)
    evenly = (offset + number[:, None] * stride(box.dim)) % 1
    points = box.from_unit(jnp.where(number[:, None] < _EVEN, evenly, draws[:, : box.dim]))
    scale = jnp.broadcast_to(box.width, points.shape)
    # A narrow basin often lies between two solutions, or next to one.
    count = rows.valid.sum()
    row = (draws[:, 0] * count).astype(jnp.int32)
    other = (row + jnp.ceil(draws[:, 1] * (count - 0.7)).astype(jnp.int32)) % jnp.maximum(count, 1)
    one, other = take(rows.points, row), take(rows.points, other)
    spread = box.width * (2 * draws[:, 2 : 2 + box.dim] - 1) * 0.1 * draws[:, -1:] ** 3
    beside = jnp.where(
        (one == other).all(1, keepdims=True),
        one + spread,
        one + box.between(one, other) * draws[:, -1:],
    )
    points = JAX.choose((turn == _BESIDE) & (count > 0) & later, box.confine(beside), points)
    if not all(box.periodic):
        fine, near = (turn == _DECADES) & later, over_decades(box, draws)
        points, scale = JAX.choose(fine, (near, scale_at(box, near)), (points, scale))
    if len(first):
        points = JAX.choose(later, points, take(first, jnp.minimum(number, len(first) - 1)))
    return points, scale
