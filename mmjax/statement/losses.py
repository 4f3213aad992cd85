"""SciPy's robust losses, as residuals whose plain sum of squares is the robust one."""

import dataclasses
import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np


class _Shape(NamedTuple):
    """Functions of z, the squared residual in units of `f_scale`."""

    loss: Callable[[Any, Any], Any]
    """ρ(z), in NumPy or JAX."""
    curvature: Callable[[Any], Any]
    """ρ′ + 2zρ″."""


_SHAPES = {
    "linear": _Shape(lambda z, xp: z, lambda z: 0 * z + 1),
    "soft_l1": _Shape(lambda z, xp: 2 * z / (xp.sqrt(1 + z) + 1), lambda z: (1 + z) ** -1.5),
    "huber": _Shape(
        lambda z, xp: xp.where(z <= 1, z, 2 * xp.sqrt(z) - 1), lambda z: 1.0 * (z <= 1)
    ),
    "cauchy": _Shape(lambda z, xp: xp.log1p(z), lambda z: (1 - z) / (1 + z) / (1 + z)),
    "arctan": _Shape(lambda z, xp: xp.arctan(z), lambda z: (1 - 3 * z**2) / (1 + z**2) ** 2),
}
_TINY = 1e-8  # a residual below this is its own softened one, to rounding


@dataclasses.dataclass(frozen=True)
class Loss:
    name: str = "linear"
    scale: float = 1.0

    @classmethod
    def checked(cls, loss: Any, f_scale: Any) -> "Loss":
        if not isinstance(loss, str) or loss not in _SHAPES:
            raise ValueError(f"loss must be one of {', '.join(map(repr, _SHAPES))}; not {loss!r}")
        scale: Any = np.asarray(f_scale).tolist()
        if not isinstance(scale, Real) or not 0 < float(scale) < math.inf:
            raise ValueError(f"f_scale must be a positive number, not {f_scale!r}")
        return cls(loss, float(scale))

    @property
    def robust(self) -> bool:
        return self.name != "linear"

    def of(self, residuals: Any) -> Any:
        return self.scale**2 * _SHAPES[self.name].loss(np.square(residuals / self.scale), np)

    def softened(self, residuals: Any, xp: Any) -> Any:
        """Residuals of the same signs, whose squares are the loss."""
        size = xp.abs(residuals) / self.scale
        z = xp.square(xp.clip(size, _TINY, 0.1 * xp.finfo(residuals.dtype).max ** 0.5))
        soft = xp.sign(residuals) * self.scale * xp.sqrt(_SHAPES[self.name].loss(z, xp))
        return xp.where((size > _TINY) & xp.isfinite(residuals), soft, residuals)

    def weights(self, residuals: Any, xp: Any = np) -> Any:
        """The factors on a Jacobian's rows with which its square is the loss's curvature."""
        curvature = _SHAPES[self.name].curvature(xp.square(residuals / self.scale))
        return xp.sqrt(xp.fmax(curvature, np.finfo(float).eps))
