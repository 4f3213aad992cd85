"""What a search shows of the function itself, for a proof to go by."""

import time
from collections.abc import Iterator

import numpy as np

from mmjax.statement.functions import Points, Row

_POINTS, _NUMBERS = 128, 20_000  # that are kept, at most


class Seen:
    def __init__(self) -> None:
        self.points = self.rows = np.zeros((0, 0))
        """The first evaluations."""
        self.seconds = 0.0
        """Of a call, in the quickest of the batches that those came in."""
        self.full = False

    def over(self, points: Points, rows: Iterator[Row]) -> Iterator[Row]:
        started, kept = time.perf_counter(), []
        for row in rows:
            kept.append(row)
            if len(kept) == len(points):  # a caller need not ask past the last
                self._note(points, np.reshape(kept, (len(kept), -1)), time.perf_counter() - started)
            yield row

    def _note(self, points: Points, rows: np.ndarray, seconds: float) -> None:
        self.seconds = min(seconds / len(points), self.seconds or np.inf)
        if len(self.points):
            points, rows = np.r_[self.points, points], np.r_[self.rows, rows]
        most = min(_POINTS, _NUMBERS // rows.shape[1] + 1)
        self.points, self.rows, self.full = points[:most].copy(), rows[:most], len(rows) >= most
