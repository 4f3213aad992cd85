"""Niches of equal size: crowding and speciation clustering.

Gao, Yen and Liu, "A cluster-based differential evolution with self-adaptive strategy for
multimodal optimization".
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from mmjax.core import arrays
from mmjax.core.algorithm import Population
from mmjax.core.arrays import choose, indices, take
from mmjax.core.platform import on_cpu
from mmjax.core.rng import below, uniform
from mmjax.core.shapes import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray
from mmjax.niching.greedy import greedy_order
from mmjax.niching.scale import magnification, magnified

T = TypeVar("T")


class Niches(NamedTuple):
    """The niches of a population whose rows are grouped niche by niche. Each array is per row.

    Where a function takes `largest`, a static bound on the niches' size, giving it saves work.
    """

    label: Int[Array, " n"]
    """The niche's number."""
    first: Int[Array, " n"]
    """The niche's first row."""
    count: Int[Array, " n"]  # type: ignore[assignment]
    """The niche's size."""

    @classmethod
    def of_size(cls, n: int, size: Int[ArrayLike, ""], merge_last: bool = False) -> "Niches":
        """Consecutive rows. The n mod size left over form a last niche, or join the last one."""
        size = jnp.asarray(size, jnp.int32)
        last = jnp.maximum(lax.div(n - size if merge_last else jnp.int32(n - 1), size), 0)
        # Integer division does not vectorise; this is exact for any population that fits.
        label = ((indices(n).astype(jnp.float32) + 0.5) / size.astype(jnp.float32)).astype(
            jnp.int32
        )
        label = jnp.minimum(label, last)
        return cls(label, label * size, jnp.where(label == last, n - last * size, size))

    @classmethod
    def of_labels(cls, labels: Int[Array, " n"]) -> "Niches":
        """Runs of equal labels."""
        row = indices(len(labels))
        opens = (row == 0) | (labels != jnp.roll(labels, 1))
        label = jnp.cumsum(opens, dtype=jnp.int32) - 1
        count = jnp.zeros_like(row).at[label].add(1)[label]
        return cls(label, lax.cummax(jnp.where(opens, row, 0)), count)

    @property
    def place(self) -> Int[Array, " n"]:
        """Each row's position in its niche."""
        return indices(len(self.first)) - self.first

    def mate(self, place: Int[Array, "..."]) -> tuple[Int[Array, "... n"], Bool[Array, "... n"]]:
        """The row at `place` in each row's niche, and whether there is one."""
        return self.first + jnp.minimum(place, self.count - 1), place < self.count

    def fold(self, step: Callable[[T, Int[Array, " n"], Bool[Array, " n"]], T], start: T) -> T:
        """Run `step(carry, *mate(place))` once per place in a niche, for all rows at once."""
        return lax.fori_loop(
            jnp.int32(0), self.count.max(), lambda at, carry: step(carry, *self.mate(at)), start
        )

    def tally(self, term: Callable[[Int[Array, " n"]], Array], largest: int | None = None) -> Array:
        """For each row, the sum of `term(mate)` over its niche; in one step on an accelerator."""

        def counted(mate: Array, real: Array) -> Array:
            terms = term(mate)
            return choose(real, terms, jnp.zeros_like(terms))

        if on_cpu():
            nothing = jnp.zeros_like(term(self.first))
            return self.fold(lambda sums, *mate: sums + counted(*mate), nothing)
        terms = jax.vmap(counted)(*self.mate(indices(largest or len(self.first))[:, None]))
        return terms.sum(0, dtype=terms.dtype)

    def sum(self, rows: Float[Array, "n ..."]) -> Float[Array, "n ..."]:
        """For each row, the sum over its niche."""
        sums = jnp.zeros_like(rows).at[self.label].add(rows, mode="promise_in_bounds")
        return take(sums, self.label)

    def rank(self, values: Float[Array, " n"], largest: int | None = None) -> Int[Array, " n"]:
        """Each row's place in its niche by value, 0 being the best. Ties go to the earlier row."""
        row = indices(len(values))

        def ahead(mate: Array) -> Array:
            other = take(values, mate)
            return ((other < values) | ((other == values) & (mate < row))).astype(jnp.int32)

        return self.tally(ahead, largest)

    def best_first(
        self, values: Float[Array, " n"], largest: int | None = None
    ) -> Int[Array, " n"]:
        """The order of rows that sorts each niche by value."""
        row = indices(len(values))
        return row.at[self.first + self.rank(values, largest)].set(row, mode="promise_in_bounds")


def group(labels: Int[Array, " n"], values: Float[Array, " n"]) -> tuple[Int[Array, " n"], Niches]:
    """The order that groups rows by label, each niche best first, and the niches."""
    order = jnp.lexsort((values, labels)).astype(jnp.int32)
    return order, Niches.of_labels(take(labels, order))


def draw_niche_size(key: PRNGKeyArray, sizes: tuple[int, int]) -> Int[Array, ""]:
    """A size from an inclusive range, uniformly."""
    return sizes[0] + below(uniform(key), sizes[1] - sizes[0] + 1)


def speciation(
    population: Population,
    size: Int[ArrayLike, ""],
    merge_last: bool = False,
    largest: int | None = None,
) -> tuple[Int[Array, " n"], Niches]:
    """Niches of `size` around the best row left: the order that groups the rows, and the niches.

    If `size` is traced, `largest`, a static bound on it, saves work on an accelerator.
    """
    points, values = population
    largest = size if isinstance(size, int) else largest
    order = greedy_order(magnified(points), values, jnp.asarray(size, jnp.int32), largest)
    return order, Niches.of_size(len(order), size, merge_last)


def crowding(
    points: Float[Array, "n d"],
    reference: Float[Array, " d"],
    size: Int[ArrayLike, ""],
    merge_last: bool = False,
    largest: int | None = None,
) -> tuple[Int[Array, " n"], Niches]:
    """As `speciation`, but each niche forms around the row left that is nearest `reference`."""
    zoom = magnification(points, reference)
    closeness = arrays.squared_distances(arrays.as_columns(points * zoom), reference * zoom)
    return speciation(Population(points, closeness), size, merge_last, largest)


def cluster(
    kind: str,
    population: Population,
    reference: Float[Array, " d"],
    size: Int[ArrayLike, ""],
    merge_last: bool = False,
    largest: int | None = None,
) -> tuple[Int[Array, " n"], Niches]:
    """`crowding` or `speciation`, by name."""
    if kind == "crowding":
        return crowding(population.points, reference, size, merge_last, largest)
    return speciation(population, size, merge_last, largest)
