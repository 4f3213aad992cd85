"""The light search: a bank of local descents in lock step, each restarted when it ends.

It has no branch. Without patience its length depends on the budget alone, so `vmap` wastes nothing.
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
_BARREN = 3  # times the repeats, before it is believed that there is no solution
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
    tol: Float[Array, ""]
    """The gap within which solutions are equally good."""
    lacking: Any
    """Whether the values at the ends of the one axis show that a solution is missing."""

    @classmethod
    def none(cls, box: Box, rows: int, nfev: Int[Array, ""]) -> "Findings":
        counts, inf = jnp.zeros(rows, jnp.int32), jnp.full(rows, jnp.inf, float)
        points, zero = jnp.zeros((rows, box.dim)), jnp.int32(0)
        table = Rows(
            points + box.low, Candidates(inf, counts > 0, points, jnp.zeros(rows)), counts, counts
        )
        return cls(table, Population(box.low, inf[0]), nfev, zero, zero, inf[0], False)

    def is_barren(self, repeats: Any) -> Bool[Array, ""]:
        return self.is_quiet(_BARREN * repeats) & ~self.rows.valid.any()

    def is_quiet(self, repeats: Any) -> Bool[Array, ""]:
        """Whether so many searches in a row have ended in good order, and found nothing new."""
        orderly = (self.adrift <= _ADRIFT * self.repeats) & ~jnp.bool_(self.lacking)
        return orderly & (self.repeats >= repeats)

    def saturated(self, repeats: Any) -> Bool[Array, ""]:
        """And whether each solution has been met twice, with a row to spare."""
        valid, sure = self.rows.valid, self.rows.found.solved & (self.rows.hits > 1)
        return self.is_quiet(repeats) & (sure | ~valid).all() & valid.any() & ~valid.all()


class _Carry(NamedTuple):
    bank: Descents
    over: Bool[Array, " n"]
    begun: Int[Array, ""]
    """The searches so far."""
    findings: Findings


@dataclasses.dataclass(frozen=True)
class Multistart:
    """A step costs each search an evaluation and a Jacobian."""

    problem: Problem
    searches: int
    rows: int

    def __call__(
        self, function: Function, box: Box, key: PRNGKeyArray, budget: Any, guesses: Any,
        tol: Any = None, patience: Any = None,
    ) -> Findings:  # fmt: skip
        """With `patience`, it stops once it is saturated by so many repeats, or barren by more."""
        box, stream, problem = jax.tree.map(jnp.asarray, box), stream_from(key), self.problem
        function, lane, budget = jax.jit(function), indices(self.searches), jnp.int32(budget)
        mode = jax.jacfwd if 2 * problem.outputs >= box.dim else jax.jacrev
        both = jax.vmap(mode(lambda x: (function(x),) * 2, has_aux=True))
        sample = box.sample(key_at(stream, jnp.int32(-1)), problem.sample)
        if line := box.periodic == (False,):
            sample = jnp.concatenate([sample[2:], box.low[None], box.high[None]])
        sampled = jax.vmap(function)(sample)
        estimates = problem.learn(Estimates.unknown(problem.outputs, jnp), sampled)
        scale = estimates.scale._replace(epsilon=jnp.finfo(sample.dtype).eps)
        estimates = estimates._replace(scale=scale)
        first = jnp.concatenate([guesses, problem.best_starts(sample, sampled)])

        def context_of(findings: Findings) -> Context:
            found = findings.rows.found
            best = problem.rank(found.solved, found.value).min(
                where=findings.rows.valid, initial=jnp.inf
            )
            levels, scales = problem.tolerances(estimates, best, findings.lowest.values, tol, False)
            return Context(box, estimates, levels, scales._replace(cutoff=levels.reported))

        def step(carry: _Carry) -> _Carry:
            bank, over, begun, findings = carry
            context = context_of(findings)
            solver = problem.light_solver(box, context.scales)
            draws = uniform(key_at(stream, findings.nfev), (self.searches, 3 * box.dim + 2))
            number = begun + (over & (lane < lane[:, None])).sum(1, dtype=jnp.int32)
            points, scale = _starts(
                box, number, draws, findings.rows, first, box.to_unit(sample[0])
            )
            bank = JAX.choose(over, solver.init(points, scale=scale), bank)
            jacobian, outputs = both(bank.trial)
            bank, live = (
                solver.accept(bank, bank.trial, outputs, jacobian),
                lane < (budget - findings.nfev) // 2,
            )
            findings = findings._replace(nfev=findings.nfev + 2 * live.sum(dtype=jnp.int32))
            findings, ended = self._collected(
                findings, bank, live, findings.nfev + 2 > budget, context
            )
            if line:
                findings = findings._replace(
                    lacking=problem.lacks(sampled[-2:], findings.rows.valid.sum())
                )
            return like(carry, _Carry(bank, ended, begun + over.sum(), findings))

        def going(carry: _Carry) -> Array:
            findings, left = carry.findings, carry.findings.nfev + 2 <= budget
            return (
                left
                if patience is None
                else left & ~findings.saturated(patience) & ~findings.is_barren(patience)
            )

        findings = Findings.none(box, self.rows, jnp.minimum(budget, len(sample)))
        bank = problem.light_solver(box, context_of(findings).scales).init(
            jnp.zeros((self.searches, box.dim))
        )
        start = _Carry(bank, lane >= 0, jnp.int32(0), findings)
        return lax.while_loop(going, step, like(start, start)).findings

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
        return Findings(
            rows, lowest, findings.nfev, repeats, adrift, context.levels.tol, findings.lacking
        ), over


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
