"""How a problem is stated: by one value, by residuals, or with constraints."""

import dataclasses
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from mmjax.core.backends import Array, backend_of


@dataclasses.dataclass(frozen=True)
class Form:
    """What an evaluation gives besides its value.

    The outputs of a point are its residuals; or else its value, then its equalities, which should
    be 0, then its inequalities, which should be at most 0.
    """

    kind: Literal["value", "fit", "roots"] = "value"
    outputs: int = 1
    equalities: int = 0
    slopes: bool = False
    """Whether the outputs' derivatives can be asked for."""
    width: int = 1
    """A factor on the searches that may run side by side, to keep many workers busy."""
    summed: bool = False
    """Whether the value is a fit's sum of squares, as it is under constraints."""

    @property
    def constrained(self) -> bool:
        return self.kind == "value" and self.outputs > 1

    @property
    def judged_by_glide(self) -> bool:
        """Whether only a glide can tell that a point is a solution."""
        return self.kind != "value" or self.constrained

    @property
    def floors(self) -> Float[np.ndarray, " c"]:
        """The least that each constraint may be. The most is 0."""
        return np.where(np.arange(self.outputs - 1) < self.equalities, 0, -np.inf)

    def violations(self, outputs: Float[np.ndarray, "*n m"]) -> Float[np.ndarray, "*n c"]:
        """How far each constraint is from being met."""
        constraints = outputs[..., 1:]
        return np.where(self.floors == 0, abs(constraints), np.maximum(constraints, 0))

    def ranked(self, settled: Bool[Array, " n"], values: Float[Array, " n"]) -> Float[Array, " n"]:
        """What ends are compared by. All roots are equally good, and better than all else."""
        return np.where(settled, 0, np.maximum(values, 1e-300)) if self.kind == "roots" else values

    def value(self, outputs: Float[Array, "n m"]) -> Float[Array, " n"]:
        """The one number to minimise; +inf where any output is not finite."""
        xp = backend_of(outputs).xp
        value = outputs[:, 0] if self.kind == "value" else (outputs * outputs).sum(1)
        finite = xp.isfinite(outputs).all(1) if self.constrained else xp.isfinite(value)
        return xp.where(finite, value, xp.inf)


class Statement(NamedTuple):
    """What the user has said of the problem."""

    form: Form = Form()
    guesses: Float[Array, "g d"] | None = None
    workers: int = 1
    """How many evaluations can be made at once."""
