"""What the light search keeps of its descents, and when that is evidence enough."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from mmjax.core.algorithm import Population
from mmjax.core.arrays import indices, take
from mmjax.core.backends import JAX, norm
from mmjax.core.box import Box
from mmjax.core.platform import materialize
from mmjax.core.shapes import Array, Bool, Float, Int
from mmjax.local.descent import Descents
from mmjax.local.solver import MAX_STEPS, RUNNING
from mmjax.problems import Problem
from mmjax.problems.context import Context
from mmjax.problems.solutions import Candidates

_BARREN = 3  # times the repeats, before it is believed that there is no solution
_ADRIFT = 0.2  # of the searches may have run out of steps in a search that is saturated
_EASY = 0.5
"""Where a smaller share of the searches reaches the best solutions, a better one is likelier to be
hidden among the worse. The hits that are asked for then rise with the square of the shortfall."""


class Patience(NamedTuple):
    """What it takes for a search to be saturated."""

    repeats: Any
    """The searches in a row that found nothing new,"""
    hits: Any
    """and those that met each solution. A rare one is the sign of others as rare."""


class Rows(NamedTuple):
    """The distinct solutions that are as good as the best. A value of +inf marks an empty row."""

    points: Float[Array, "k d"]
    found: Candidates
    found_at: Int[Array, " k"]
    hits: Int[Array, " k"]

    @property
    def valid(self) -> Bool[Array, " k"]:
        return self.found.value < jnp.inf

    def ranks(self, problem: Problem) -> Float[Array, " k"]:
        return jnp.where(self.valid, problem.rank(self.found.solved, self.found.value), jnp.inf)

    def met_by(
        self, bank: Descents, ends: Candidates, problem: Problem, box: Box
    ) -> Bool[Array, "n k"]:
        """The rows at which searches have ended, or for which they are plainly heading."""
        ended, (near, share) = (bank.status != RUNNING)[:, None], problem.joins
        aims = jnp.where(ended, bank.point, bank.point + bank.newton)
        offsets, step = abs(box.between(aims[:, None], self.points)), norm(bank.newton / bank.scale)
        same = (offsets <= ends.error[:, None] + self.found.error).all(2)
        joins = norm(offsets / bank.scale[:, None]) < share * step[:, None]
        joins &= ((step < near) & (bank.age > 0))[:, None] & (
            bank.value[:, None] >= self.found.value
        )
        usable = (ends.value < jnp.inf)[:, None]
        return jnp.where(ended, same & usable, joins & self.found.solved) & self.valid


class Tally(NamedTuple):
    repeats: Int[Array, ""]
    """The searches that have begun and ended since the last new solution,"""
    adrift: Int[Array, ""]
    """and those that have run out of steps since."""
    won: Int[Array, ""]
    lost: Int[Array, ""]
    """The searches that owed nothing to a solution, and ended at one of the best; or at a worse."""


class Findings(NamedTuple):
    rows: Rows
    lowest: Population
    """The best point that any search has stood on."""
    nfev: Int[Array, ""]
    tally: Tally
    tol: Float[Array, ""]
    """The gap within which solutions are equally good."""
    lacking: Bool[Array, ""]
    """Whether some values show that a solution is missing."""

    @classmethod
    def none(cls, box: Box, rows: int, nfev: Int[Array, ""]) -> "Findings":
        counts, inf = jnp.zeros(rows, jnp.int32), jnp.full(rows, jnp.inf, float)
        points, zero = jnp.zeros((rows, box.dim)), jnp.int32(0)
        found = Candidates(inf, counts > 0, points, jnp.zeros(rows))
        table, tally = Rows(points + box.low, found, counts, counts), Tally(zero, zero, zero, zero)
        return cls(table, Population(box.low, inf[0]), nfev, tally, inf[0], zero > 0)

    def _is_quiet(self, repeats: Any) -> Bool[Array, ""]:
        orderly = self.tally.adrift <= _ADRIFT * self.tally.repeats
        return (self.tally.repeats >= repeats) & orderly & ~self.lacking

    def is_barren(self, patience: Patience) -> Bool[Array, ""]:
        """Whether many searches have ended in good order, and none at a solution."""
        return self._is_quiet(_BARREN * patience.repeats) & ~self.rows.valid.any()

    def saturated(self, patience: Patience) -> Bool[Array, ""]:
        """With a row to spare."""
        (_, _, won, lost), rows, valid = self.tally, self.rows, self.rows.valid
        hard = jnp.maximum(_EASY * (won + lost) / jnp.maximum(won, 1), 1) ** 2
        sure = rows.found.solved & (rows.hits >= hard * patience.hits)
        return self._is_quiet(patience.repeats) & (sure | ~valid).all() & valid.any() & ~valid.all()

    def with_ends(
        self,
        bank: Descents,
        live: Array,
        led: Array,
        last: Array,
        problem: Problem,
        context: Context,
    ) -> tuple["Findings", Bool[Array, " n"]]:
        """And which searches are over. Those that were `led` began beside a solution."""
        rows, levels, ended = self.rows, context.levels, bank.status != RUNNING
        ends, lane = problem.candidates(bank, context), indices(len(live))
        met = materialize(rows.met_by(bank, ends, problem, context.box) & live[:, None])
        rank, usable = problem.rank(ends.solved, ends.value), live & (ends.value < jnp.inf)
        good = usable & (rank - ends.noise <= levels.reported)
        ahead = usable & (rank + ends.noise < context.scales.best - levels.tol)
        # The best of the new ends enters. The others wait for the next step.
        enters = (ended & good & (~met.any(1) | ahead)) | (last & ahead)
        new, chosen = enters.any(), jnp.where(enters, rank, jnp.inf).argmin()
        over = (ended | met.any(1)) & (~enters | (lane == chosen))
        end, point, rank, replaced = take((ends, bank.point, rank, met), chosen)
        outdone = rows.ranks(problem) - rows.found.noise > rank + levels.leeway
        empty = ~rows.valid | (new & (outdone | replaced))
        found = rows.found._replace(value=jnp.where(empty, jnp.inf, rows.found.value))
        rows = rows._replace(found=found, hits=rows.hits + met.sum(0))
        place = new & empty & (indices(len(empty)) == empty.argmax())
        rows = JAX.choose(place, Rows(point, end, self.nfev, jnp.int32(1)), rows)

        top = take(Population(bank.point, bank.value), bank.value.argmin())
        lowest = JAX.choose(top.values < self.lowest.values, top, self.lowest)
        young, wins = 2 * len(live) * bank.age < self.nfev - rows.found_at.max(), good | met.any(1)
        counted = young, bank.status == MAX_STEPS, ~led & wins, ~led & usable & ~wins
        repeats, adrift, won, lost = (jnp.stack(counted) & over).sum(1) + jnp.stack(self.tally)
        # What had won before a better solution came has lost.
        lapsed = (new & empty.all()) * self.tally.won
        tally = Tally(repeats * ~new, adrift * ~new, won - lapsed, lost + lapsed)
        return Findings(rows, lowest, self.nfev, tally, levels.tol, ahead.any()), over
