"""RS-CMSA's archive: the best optima so far, each with a distance at which it repels."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mmjax.core import arrays
from mmjax.core.algorithm import Population
from mmjax.core.arrays import choose, indices, put, take, when
from mmjax.core.box import Box
from mmjax.core.platform import materialize
from mmjax.core.rng import uniform
from mmjax.core.shapes import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray
from mmjax.niching.replacement import replace_parents

_NEW_SHARE = 0.5
"""Of a restart's results, the share that should be new optima."""
_PROBES = 10
_GOLDEN = (5**0.5 - 1) / 2
_DISTANCES = 1e-6, 1e6  # on a plateau they would grow until they overflow
_TRIES = 100


def shrinkage(dim: int) -> float:
    """c, the ratio of lengths that changes a volume by 1%."""
    return 1.01 ** (1 / dim)


class Section(NamedTuple):
    """A golden-section search for the highest point of a line, whose ends are 0 and 1."""

    low: Float[Array, ""]
    high: Float[Array, ""]
    top: Float[Array, ""]
    height: Float[Array, ""]
    """The value at `top`."""
    probes: Int[Array, ""]

    @classmethod
    def fresh(cls) -> "Section":
        low, high, top, height = jnp.array([0, 1, _GOLDEN, -jnp.inf], float)
        return cls(low, high, top, height, jnp.int32(0))

    @property
    def share(self) -> Float[Array, ""]:
        """Where to probe next."""
        return jnp.where(self.probes == 0, self.top, self.low + self.high - self.top)

    def narrow(self, value: Float[Array, ""]) -> "Section":
        higher = value > self.height
        top, cut = choose(higher, (self.share, self.top), (self.top, self.share))
        low, high = jnp.where(cut < top, cut, self.low), jnp.where(cut > top, cut, self.high)
        return Section(low, high, top, jnp.maximum(value, self.height), self.probes + 1)


class TabooArchive(NamedTuple):
    """Takes a restart's results one by one, and looks for a hill between each and every optimum.

    `admit` the results; while `busy`, evaluate `probe` and `judge` it; then `adapt`.
    """

    optima: Population
    distances: Float[Array, " a"]
    hits: Int[Array, " a"]
    """How many of the last results ended at each optimum that was known by then."""
    usual: Float[Array, ""]
    """The taboo distance of a new optimum, and of a search's centre."""
    waiting: Population
    """The results that are still to be placed. The first of them is being tested."""
    admitted: Int[Array, ""]
    untested: Bool[Array, " a"]
    section: Section

    @classmethod
    def empty(cls, capacity: int, results: int, dim: int) -> "TabooArchive":
        hits = jnp.zeros(capacity, jnp.int32)
        return cls(
            Population.empty(capacity, dim), jnp.ones(capacity), hits, jnp.ones(()),
            Population.empty(results, dim), jnp.int32(0), hits > 0, Section.fresh(),
        )  # fmt: skip

    @property
    def stored(self) -> Bool[Array, " a"]:
        return self.optima.values < jnp.inf

    @property
    def busy(self) -> Bool[Array, ""]:
        return (self.waiting.values < jnp.inf).any()

    def admit(self, results: Population, tol: Float[ArrayLike, ""]) -> "TabooArchive":
        """Queue the results within `tol` of the best known. A better one empties the archive."""
        known, found = self.optima.values.min(), results.values.min()
        outdated = found + tol < known
        optima = self.optima.only(~outdated)
        waiting = results.only(results.values <= jnp.minimum(known, found) + tol)
        return self._replace(
            optima=optima,
            hits=jnp.zeros_like(self.hits),
            usual=jnp.where(outdated, 1, self.usual),
            waiting=waiting,
            admitted=(waiting.values < jnp.inf).sum(dtype=jnp.int32),
            untested=optima.values < jnp.inf,
        )

    def _pair(self, box: Box) -> tuple[Array, Population, Array, Population]:
        """The result under test and the nearest untested optimum, each after its row."""
        row = jnp.argmax(self.waiting.values < jnp.inf).astype(jnp.int32)
        result = take(self.waiting, row)
        gaps = arrays.total(jnp.square((self.optima.points - result.points) / box.width).T)
        slot = arrays.index_of_nearest(jnp.where(self.untested, gaps, jnp.inf))
        return row, result, slot, take(self.optima, slot)

    def probe(self, box: Box) -> tuple[Float[Array, " d"], Bool[Array, ""]]:
        """The next point, and whether it is needed."""
        _, result, _, known = self._pair(box)
        point = result.points + self.section.share * (known.points - result.points)
        return point, self.untested.any()

    def judge(self, value: Float[Array, ""], box: Box) -> "TabooArchive":
        """Go on, given the probe's value. In a full archive a new optimum replaces the worst."""
        row, result, slot, known = self._pair(box)
        section, hill = self.section.narrow(value), value > jnp.maximum(result.values, known.values)
        untested = put(self.untested, slot, take(self.untested, slot) & ~hill)
        new = ~untested.any()
        hit = ~new & ~hill & (section.probes == _PROBES)

        def file(archive: TabooArchive) -> TabooArchive:
            at = jnp.where(new, arrays.index_of_least(-self.optima.values), slot)
            optima = put(self.optima, at, choose(new, result, replace_parents(known, result)))
            return archive._replace(
                optima=optima,
                distances=put(
                    self.distances, at, choose(new, self.usual, take(self.distances, at))
                ),
                hits=put(self.hits, at, jnp.where(new, 0, take(self.hits, at) + 1)),
                waiting=self.waiting._replace(values=put(self.waiting.values, row, jnp.inf)),
                untested=optima.values < jnp.inf,
            )

        section = choose(hill | hit | new, Section.fresh(), section)
        return when(new | hit, file, self._replace(untested=untested, section=section))

    def adapt(self) -> "TabooArchive":
        """Widen the distances of optima that were hit more than their due, and narrow the rest."""
        size, dim = self.stored.sum(dtype=jnp.int32), self.optima.points.shape[1]
        due = (1 - _NEW_SHARE) * self.admitted.astype(float) / jnp.maximum(size, 1).astype(float)
        excess = self.hits.astype(float) - due
        change = (1 + jnp.abs(excess)) ** (jnp.sign(excess) / dim**0.5)
        distances = jnp.clip(self.distances * change, *_DISTANCES)
        quartile = take(jnp.sort(jnp.where(self.stored, distances, jnp.inf)), size // 4)
        return self._replace(distances=distances, usual=jnp.where(size > 0, quartile, 1))

    def place(
        self, key: PRNGKeyArray, count: Int[Array, ""], sigma: Float[ArrayLike, ""], box: Box
    ) -> tuple[Float[Array, "results d"], Float[Array, ""]]:
        """`count` uniform centres in the unit cube, then padding, and the σ that has room for them.

        With t₀ the usual distance, each lies σ (t + 2 t₀) from every optimum, and 3 σ t₀ from the
        earlier centres. σ shrinks whenever 100 draws fail.
        """
        n, (rows, known) = len(self.waiting.values), arrays.pack(self.stored)
        points, spans = take(
            (box.to_unit(self.optima.points), self.distances), jnp.pad(rows, (0, n))
        )
        spans = jnp.where(indices(len(spans)) < known, spans, self.usual) + 2 * self.usual

        def attempt(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            tries, placed, sigma, points = carry
            draws = materialize(uniform(jax.random.fold_in(key, tries), (box.dim, _TRIES)))

            def lower(i: Array, least: Array) -> Array:
                gaps = arrays.squared_distances(draws, take(points, i))
                return jnp.minimum(least, gaps * take(spans, i) ** -2)

            free = jnp.full(_TRIES, jnp.inf, float)
            room = jnp.sqrt(lax.fori_loop(jnp.int32(0), known + placed, lower, free))
            first = arrays.first_true(room >= sigma)
            fits, smaller = first < _TRIES, jnp.minimum(sigma / shrinkage(box.dim), 2 * room.max())
            points = put(points, known + placed, arrays.column(draws, first % _TRIES))
            return tries + 1, placed + fits, jnp.where(fits, sigma, smaller), points

        start = jnp.int32(0), jnp.int32(0), jnp.asarray(sigma, float), points
        _, _, allowed, points = lax.while_loop(lambda carry: carry[1] < count, attempt, start)
        return lax.dynamic_slice_in_dim(points, known, n), allowed
