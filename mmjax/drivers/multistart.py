"""The light search: a bank of local descents in lock step, each restarted when it ends.

It has no branch. Without patience its length depends on the budget alone, so `vmap` wastes nothing.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mmjax.core.arrays import indices, like, take
from mmjax.core.backends import JAX
from mmjax.core.box import Box
from mmjax.core.rng import key_at, stream_from, uniform
from mmjax.core.shapes import Array, Bool, Float, Int, PRNGKeyArray
from mmjax.drivers.findings import Findings, Patience, Rows
from mmjax.local.descent import Descents
from mmjax.local.starts import over_decades, scale_at, stride
from mmjax.problems import Problem
from mmjax.problems.context import Context, Estimates

Function = Callable[[Float[Array, " d"]], Float[Array, " m"]]
_TURNS, _BESIDE, _DECADES = 4, 1, 3
"""Of so many starts, one lies beside a known solution, and one on a logarithmic scale."""
_EVEN = 1024  # starts are evenly spread; float32 would put later ones on a coarse grid


def _beside(box: Box, draws: Float[Array, "n k"], rows: Rows) -> Float[Array, "n d"]:
    """A narrow basin often lies between two solutions, or next to one."""
    count, share = rows.valid.sum(), draws[:, -1:]
    row = (draws[:, 0] * count).astype(jnp.int32)
    other = (row + jnp.ceil(draws[:, 1] * (count - 0.7)).astype(jnp.int32)) % jnp.maximum(count, 1)
    point = take(rows.points, row)
    between = box.between(point, take(rows.points, other)) * share
    near = box.width * (draws[:, 2 : 2 + box.dim] - 0.5) * 0.2 * share**3
    return box.confine(point + jnp.where((row == other)[:, None], near, between))


def _starts(
    box: Box, number: Int[Array, " n"], draws: Array, rows: Rows, first: Array, offset: Array
) -> tuple[Float[Array, "n d"], Float[Array, "n d"], Bool[Array, " n"]]:
    """The points and scales of the searches with these numbers, of which `first` has the first; and
    which begin beside a solution."""
    turn, later = number % _TURNS, number >= len(first)
    evenly = (offset + number[:, None] * stride(box.dim)) % 1
    points = box.from_unit(jnp.where(number[:, None] < _EVEN, evenly, draws[:, : box.dim]))
    scale, led = 0 * points + box.width, (turn == _BESIDE) & rows.valid.any() & later
    points = JAX.choose(led, _beside(box, draws, rows), points)
    if not all(box.periodic):
        fine, near = (turn == _DECADES) & later, over_decades(box, draws)
        points, scale = JAX.choose(fine, (near, scale_at(box, near)), (points, scale))
    if len(first):
        points = JAX.choose(later, points, take(first, jnp.minimum(number, len(first) - 1)))
    return points, scale, led


def _linearised(
    function: Function, points: Float[Array, "n d"], outputs: int
) -> tuple[Float[Array, "n m d"], Float[Array, "n m"]]:
    """The Jacobians and the outputs."""
    if 2 * outputs < points.shape[1]:
        return jax.vmap(jax.jacrev(lambda x: (function(x),) * 2, has_aux=True))(points)
    # With respect to a shift of all points. The directions are then the outermost axis, and a
    # function that stacks its outputs runs more than twice as fast as under `vmap` of `jacfwd`.
    shifted = jax.jacfwd(lambda shift: (jax.vmap(function)(points + shift),) * 2, has_aux=True)
    return shifted(jnp.zeros_like(points[0]))


class _Carry(NamedTuple):
    bank: Descents
    led: Bool[Array, " n"]
    over: Bool[Array, " n"]
    begun: Int[Array, ""]
    findings: Findings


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
        guesses: Float[Array, "g d"],
        tol: Any = None,
        patience: Patience | None = None,
    ) -> Findings:
        """With `patience`, it stops once it is saturated or barren. Leading guesses may be NaN."""
        box, stream, problem = jax.tree.map(jnp.asarray, box), stream_from(key), self.problem
        function, lane, budget = jax.jit(function), indices(self.searches), jnp.int32(budget)
        sample = box.sample(key_at(stream, jnp.int32(-1)), problem.sample)
        if line := box.periodic == (False,):
            sample = jnp.concatenate([sample[2:], box.low[None], box.high[None]])
        sampled = jax.vmap(function)(sample)
        estimates = problem.learn(Estimates.unknown(problem.outputs, jnp), sampled)
        scale = estimates.scale._replace(epsilon=jnp.finfo(sample.dtype).eps)
        estimates = estimates._replace(scale=scale)
        first = jnp.concatenate([guesses, problem.best_starts(sample, sampled)])

        def context_of(findings: Findings) -> Context:
            best, lowest = findings.rows.ranks(problem).min(), findings.lowest.values
            levels, scales = problem.tolerances(estimates, best, lowest, tol, False)
            return Context(box, estimates, levels, scales._replace(cutoff=levels.reported))

        def step(carry: _Carry) -> _Carry:
            bank, led, over, begun, findings = carry
            context = context_of(findings)
            solver = problem.light_solver(box, context.scales)
            draws = uniform(key_at(stream, findings.nfev), (self.searches, 3 * box.dim + 2))
            number = begun + (over & (lane < lane[:, None])).sum(1, dtype=jnp.int32)
            starts = _starts(box, number, draws, findings.rows, first, box.to_unit(sample[0]))
            fresh = solver.init(starts[0], scale=starts[1]), starts[2]
            bank, led = JAX.choose(over, fresh, (bank, led))
            jacobian, outputs = _linearised(function, bank.trial, problem.outputs)
            bank = solver.accept(bank, bank.trial, outputs, jacobian)
            live = lane < (budget - findings.nfev) // 2
            findings = findings._replace(nfev=findings.nfev + 2 * live.sum(dtype=jnp.int32))
            last = findings.nfev + 2 > budget
            findings, ended = findings.with_ends(bank, live, led, last, problem, context)
            if line:
                lacks = problem.lacks(sampled[-2:], findings.rows.valid.sum())
                findings = findings._replace(lacking=findings.lacking | lacks)
            return like(carry, _Carry(bank, led, ended, begun + over.sum(), findings))

        def going(carry: _Carry) -> Array:
            findings, left = carry.findings, carry.findings.nfev + 2 <= budget
            if patience is None:
                return left
            return left & ~findings.saturated(patience) & ~findings.is_barren(patience)

        findings = Findings.none(box, self.rows, jnp.minimum(budget, len(sample)))
        solver = problem.light_solver(box, context_of(findings).scales)
        bank, skipped = solver.init(jnp.zeros((self.searches, box.dim))), jnp.isnan(guesses[:, 0])
        start = _Carry(bank, lane < 0, lane >= 0, skipped.sum(dtype=jnp.int32), findings)
        return lax.while_loop(going, step, like(start, start)).findings
