"""Noticing early that some residuals are never finite, as happens with a NaN in the data."""

from collections.abc import Iterator

import numpy as np

from mmjax.statement.functions import Row
from mmjax.statement.readers import Fit, Vector

_SHOWN = 10


class NeverFinite(Exception):
    """Ends the search."""


class Watch:
    """Looks at a search's rows until one is finite.

    A function that is defined on a small part of the box looks the same for a while. So its time
    is a share of the budget, and a short one only if the very same few residuals fail everywhere.
    """

    def __init__(self, read: Vector | Fit, max_evals: int, fit: bool) -> None:
        self._vector, self._fit = read.residuals if isinstance(read, Fit) else read, fit
        self._summed = read if isinstance(read, Fit) and (read.summed or read.sketched) else None
        self._soon, self._late = max(max_evals // 1000, 50), max(max_evals // 25, 500)
        self._never = np.ones(self._vector.size, bool)
        self._counts: list[np.intp] = []

    @property
    def suspects(self) -> bool:
        return bool(self._never.any())

    def see(self, row: Row) -> None:
        failed = ~np.isfinite(np.atleast_1d(row))
        if self._summed and self._summed.latest is not None:
            failed = failed.any() & ~np.isfinite(self._summed.latest)
        self._never &= failed
        self._counts.append(np.count_nonzero(failed))
        steady = len(self._counts) == self._soon and self._fit and not self._never.all()
        steady = steady and self._counts.count(np.count_nonzero(self._never)) > self._soon / 3
        if self.suspects and (steady or len(self._counts) >= self._late):
            raise NeverFinite

    def over(self, rows: Iterator[Row]) -> Iterator[Row]:
        for row in rows:
            yield row
            if self.suspects:
                self.see(row)

    def words(self) -> str:
        entries = self._vector.entries(np.flatnonzero(self._never))
        listed = ", ".join(map(str, entries[:_SHOWN]))
        listed += f" and {len(entries) - _SHOWN} more" * (len(entries) > _SHOWN)
        which = f"Residuals {listed} were" if len(entries) > 1 else f"Residual {listed} was"
        which = "The residuals were" if self._never.all() else which
        return (
            f"No finite value was found. {which} never finite, at {len(self._counts):,} points. "
            "Leave out or mask any NaN in the data; or, if the function has values on only a small "
            "part of the box, give an x0 there."
        )
