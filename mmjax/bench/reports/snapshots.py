"""A monitor that keeps a run's solutions at a few moments."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp

from mmjax import Population
from mmjax.core.arrays import choose
from mmjax.core.shapes import Array, Bool, Int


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
