"""The outputs at all points that have been evaluated. Where axes are discrete, points recur."""

from typing import Any

import numpy as np

from mmjax.core.shapes import Bool, Float


def _keys(points: Float[np.ndarray, "n d"]) -> list[bytes]:
    return np.ascontiguousarray(points + 0.0).view(f"V{8 * points.shape[1]}")[:, 0].tolist()


class Memo:
    def __init__(self, dim: int, outputs: int) -> None:
        self._shapes = (-1, dim), (-1, outputs)
        self._known: dict[bytes, np.ndarray] = {}

    def add(self, points: Float[np.ndarray, "n d"], outputs: Float[np.ndarray, "n m"]) -> None:
        self._known.update(zip(_keys(points), outputs, strict=True))

    def new(self, points: Float[np.ndarray, "n d"], wanted: Bool[np.ndarray, " n"]) -> np.ndarray:
        """The first row of each wanted point that is not known."""
        rows = np.flatnonzero(wanted)[::-1]
        first = dict(zip(_keys(points[rows]), rows.tolist(), strict=True))
        new = np.zeros(len(wanted), bool)
        new[[row for key, row in first.items() if key not in self._known]] = True
        return new

    def recall(self, points: Float[np.ndarray, "n d"]) -> tuple[Bool[np.ndarray, " n"], np.ndarray]:
        """Which points are known, and their outputs."""
        found = [*map(self._known.get, _keys(points))]
        rows = [row for row in found if row is not None]
        return np.array([row is not None for row in found], bool), np.reshape(rows, self._shapes[1])

    def arrays(self) -> dict[str, Any]:
        points = np.frombuffer(b"".join(self._known)).reshape(self._shapes[0])
        return {"points": points, "outputs": np.reshape([*self._known.values()], self._shapes[1])}
