"""Stacks of matrices of intervals, by their middles and radii, so that NumPy's product serves."""

from typing import NamedTuple

import numpy as np

from mmjax.core.shapes import Float
from mmjax.proof import intervals
from mmjax.proof.intervals import TINY, ULP, rounded

Stack = Float[np.ndarray, "n rows columns"]


class Matrices(NamedTuple):
    middle: Stack
    radius: Stack

    @classmethod
    def of(cls, a: Float[np.ndarray, "2 rows columns n"]) -> "Matrices":
        middle = intervals.middle(a)
        return cls(*(np.moveaxis(part, -1, 0) for part in (middle, intervals.radius(a, middle))))

    @classmethod
    def exactly(cls, a: Stack) -> "Matrices":
        return cls(a, np.zeros_like(a))

    @property
    def size(self) -> Stack:
        """At least that of each entry."""
        return rounded(np.abs(self.middle) + self.radius)

    @property
    def ends(self) -> Float[np.ndarray, "2 n rows columns"]:
        return intervals.around(*self)

    def __matmul__(self, other: "Matrices") -> "Matrices":
        error = (self.middle.shape[-1] + 8) * ULP
        spread = np.abs(self.middle) @ (other.radius + error * np.abs(other.middle))
        return Matrices(
            self.middle @ other.middle, rounded(spread + self.radius @ other.size, error)
        )

    def __add__(self, other: "Matrices") -> "Matrices":  # type: ignore[override]
        middle = self.middle + other.middle
        return Matrices(middle, rounded(self.radius + other.radius + ULP * np.abs(middle), 4 * ULP))

    def __neg__(self) -> "Matrices":
        return Matrices(-self.middle, self.radius)


def times(a: Stack, b: Stack) -> Stack:
    """At least the exact product, for factors that are not negative."""
    return rounded(a @ b, (a.shape[-1] + 8) * ULP)


def left_inverse(a: Stack) -> Stack:
    """Roughly. A column of zeros gives a row of zeros."""
    lengths = np.maximum(np.abs(a).max(1, keepdims=True), TINY)
    unit = np.nan_to_num(a / lengths, posinf=0, neginf=0)
    inverse = np.linalg.solve(unit.mT @ unit + 2.0**-44 * np.eye(a.shape[2]), unit.mT)
    return inverse / lengths.mT
