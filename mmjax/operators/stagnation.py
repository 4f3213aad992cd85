"""Whether a search still makes progress, by the tests of Hansen, "Benchmarking a BI-population
CMA-ES on the BBOB-2009 function testbed", as RS-CMSA has them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from mmjax.core.arrays import indices, put, ranks, when
from mmjax.core.platform import materialize
from mmjax.core.shapes import Array, Bool, Float, Int

_MEMORY, _SMOOTHING = 1024, 20  # generations


def _median(values: Float[Array, " n"], count: Int[Array, ""] | int) -> Float[Array, ""]:
    """The lower median of the `count` least values."""
    return jnp.where(ranks(values) >= (count - 1) // 2, values, jnp.inf).min()


class Record(NamedTuple):
    """A ring of each generation's best value, and of the median of its finite ones.

    `empty` and `add` serve several searches, and the tests one. `age` counts the generations added.
    """

    ring: Float[Array, "*searches 2 memory"]

    @classmethod
    def empty(cls, searches: int) -> "Record":
        return cls(jnp.zeros((searches, 2, _MEMORY)))

    def add(self, age: Int[Array, ""], values: Float[Array, "searches k"]) -> "Record":
        medians = jax.vmap(_median)(values, (values < jnp.inf).sum(1, dtype=jnp.int32))
        return Record(put(self.ring, age % _MEMORY, jnp.stack([values.min(1), medians], 1), axis=2))

    def _from(self, first: Int[Array, ""], n: int) -> Float[Array, "2 n"]:
        return self.ring[:, (first + indices(n)) % _MEMORY]

    def span(self, age: Int[Array, ""], n: Int[Array, ""], most: int) -> Float[Array, ""]:
        """Of the last n best values, where n is at most `most`; +inf until there are so many."""
        most = min(most, _MEMORY)
        bests, counted = self._from(age - most, most)[0], indices(most) >= most - n
        span = bests.max(where=counted, initial=-jnp.inf) - bests.min(
            where=counted, initial=jnp.inf
        )
        return jnp.where(age >= n, span, jnp.inf)

    def stagnant(self, age: Int[Array, ""], n: Int[Array, ""]) -> Bool[Array, ""]:
        """Whether either value is no better in the last 20 of n generations than in the first."""
        n = jnp.minimum(n, _MEMORY)

        def test(_: Array) -> Array:
            then, now = (
                jax.vmap(_median, (0, None))(materialize(self._from(first, _SMOOTHING)), _SMOOTHING)
                for first in (age - n, age - _SMOOTHING)
            )
            return (now >= then).any()

        return when(age >= n, test, jnp.bool_(False))
