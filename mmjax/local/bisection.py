"""In one unknown, a change of sign is narrowed down to two neighbouring floats."""

from typing import Any, NamedTuple

import numpy as np

from mmjax.core.backends import Array
from mmjax.core.shapes import Float, Int
from mmjax.local.solver import CONVERGED, RUNNING, LocalSolver

_EVEN, _BY_BITS = (1 / 6, 2 / 6, 3 / 6, 4 / 6, 5 / 6), (1 / 3, 2 / 3)
_FAR = 2.0**20  # times the last width: from there on, a continuous function's rise has dwindled


class Brackets(NamedTuple):
    ends: Float[Array, "n 2"]
    values: Float[Array, "n 2"]
    rise: Float[Array, " n"]
    """The difference of the values when the ends were last far apart."""
    status: Int[Array, " n"]

    @property
    def point(self) -> Float[Array, "n 1"]:
        """The end with the smaller value."""
        return self.ends[np.arange(len(self.ends)), abs(self.values).argmin(1), None]

    @property
    def value(self) -> Float[Array, " n"]:
        return abs(self.values).min(1)


class Bisection(LocalSolver):
    """It cuts each bracket in several places a step. It converges on a jump or a pole too."""

    def init(self, ends: Float[Array, "n 2"], /, values: Float[Array, "n 2"]) -> Brackets:
        xp = self.box.xp
        return Brackets(ends, values, abs(values).sum(1), xp.full(len(ends), RUNNING, xp.int32))

    def propose(self, bank: Brackets, key: Any = None) -> tuple[Brackets, Array, Array]:
        """Evenly spaced points, and some evenly spaced among the floats, for a root near zero."""
        xp, (low, high), dtype = self.box.xp, bank.ends.T[..., None], bank.ends.dtype
        bits = f"int{8 * dtype.itemsize}"
        first, last = (xp.sign(end) * abs(end).view(bits) for end in (low, high))
        places = first + xp.asarray(_BY_BITS) * (last - first)
        by_bits = xp.sign(places) * abs(places).astype(bits).view(dtype)
        points = xp.hstack([low + xp.asarray(_EVEN) * (high - low), by_bits, xp.zeros_like(low)])
        points = xp.sort(xp.clip(points, low, high))
        new = (xp.diff(points, prepend=low) > 0) & (points < high)
        return bank, points.reshape(-1, 1), (new & (bank.status == RUNNING)[:, None]).ravel()

    def accept(
        self, bank: Brackets, points: Float[Array, "k 1"], outputs: Float[Array, "k m"]
    ) -> Brackets:
        xp, n = self.box.xp, len(bank.status)
        points, values = (
            xp.hstack([ends[:, :1], inner[:, 0].reshape(n, -1), ends[:, 1:]])
            for ends, inner in ((bank.ends, points), (bank.values, outputs))
        )
        real, place = xp.isfinite(values), xp.arange(points.shape[1])
        right = (real & (xp.sign(values) != xp.sign(values[:, :1]))).argmax(1)
        left = xp.where(real & (place < right[:, None]), place, 0).max(1)
        at = xp.arange(n)[:, None], xp.stack([left, right], 1)
        ends, values = points[at], values[at]
        far = xp.diff(ends)[:, 0] > _FAR * xp.spacing(abs(ends).max(1))
        narrowed = (ends != bank.ends).any(1) & (values != 0).all(1)
        status = xp.where((bank.status == RUNNING) & ~narrowed, CONVERGED, bank.status)
        return Brackets(ends, values, xp.where(far, abs(values).sum(1), bank.rise), status)
