"""A growing uniform sample, and its points that are far from anything better.

Preuss, "Niching the CMA-ES via nearest-better clustering".
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from mmjax.core import arrays
from mmjax.core.algorithm import Population
from mmjax.core.arrays import put, take
from mmjax.core.box import Box

CAPACITY = 1024
ISOLATION = 1.2  # spacings


class Survey(NamedTuple):
    columns: Float[Array, "d n"]
    values: Float[Array, " n"]
    lead: Float[Array, " n"]
    """The squared distance to the nearest better sample; 0 once a sample has been used."""
    size: Int[Array, ""]
    wanted: Int[Array, ""]
    """The size to reach before the next start is taken. It doubles when no start is left."""

    @classmethod
    def empty(cls, dim: int, wanted: Int[Array, ""]) -> "Survey":
        inf = jnp.full(CAPACITY, jnp.inf, float)
        return cls(jnp.zeros((dim, CAPACITY)), inf, jnp.zeros(CAPACITY), jnp.int32(0), wanted)

    @property
    def spacing(self) -> Float[Array, ""]:
        return jnp.maximum(self.size, 1).astype(float) ** (-1 / len(self.columns))

    def next_start(self) -> tuple[Int[Array, ""], Bool[Array, ""]]:
        """The best isolated sample, and whether there is one."""
        values = jnp.where(self.lead > jnp.square(ISOLATION * self.spacing), self.values, jnp.inf)
        row = arrays.index_of_least(values)
        return row, (take(values, row) < jnp.inf) & (self.size >= self.wanted)

    def add(self, batch: Population, box: Box) -> "Survey":
        """Take in a batch. A full survey starts again."""
        n = len(batch.values)
        full = self.size + n > CAPACITY
        wanted = jnp.where(self.size >= self.wanted, 2 * self.wanted, self.wanted)
        survey = self._replace(
            values=jnp.where(full, jnp.inf, self.values),
            size=jnp.where(full, 0, self.size),
            wanted=jnp.minimum(wanted, CAPACITY // n * n),
        )

        def insert(i: Array, survey: Survey) -> Survey:
            point, value = take(batch, i)
            unit = box.to_unit(point)
            gaps = arrays.squared_distances(survey.columns, unit, box.periodic)
            better = (survey.values <= value) & (survey.values < jnp.inf)
            own = arrays.least(jnp.where(better, gaps, jnp.inf))
            lead = jnp.where(better | (gaps > survey.lead), survey.lead, gaps)
            values, lead = put((survey.values, lead), survey.size, (value, own))
            columns = put(survey.columns, survey.size, unit, axis=1)
            return Survey(columns, values, lead, survey.size + 1, survey.wanted)

        return lax.fori_loop(jnp.int32(0), jnp.int32(n), insert, survey)
