"""What every part of a wave works from."""

from typing import Any, NamedTuple

from jaxtyping import Bool, Float

from mmjax.algorithms.prospector.archive import Pool
from mmjax.algorithms.prospector.form import Form
from mmjax.algorithms.prospector.frame import Frame
from mmjax.algorithms.prospector.levels import Levels, Terrain
from mmjax.core.backends import Array
from mmjax.niching.tolerance import LOW


class Brief(NamedTuple):
    frame: Frame
    form: Form
    level: Levels
    terrain: Terrain
    pool: Pool
    lowest: Float[Array, ""]
    """The value of the best point so far."""
    key: Any

    def low(self, barrier: Float[Array, " n"]) -> Bool[Array, " n"]:
        """The optima that may be points of a continuum: behind low hills, or singular."""
        return barrier <= LOW * self.level.spread * (self.form.kind == "value")

    @property
    def hope(self) -> Float[Array, ""]:
        """A search that ends above this will not be reported.

        The pool learns of a wave only at its end, so its searches race the best point instead.
        """
        return self.frame.xp.minimum(self.level.reported, self.lowest + self.level.leeway)
