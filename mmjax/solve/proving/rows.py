"""A result's rows, as a proof joins them with its own."""

from typing import Any, NamedTuple

import numpy as np

from mmjax.core.shapes import Bool, Float, Int
from mmjax.solve.result import Result
from mmjax.statement.axes import Axes
from mmjax.statement.functions import Points


def on_all_axes(axes: Axes, points: Float[np.ndarray, "n d"]) -> Points:
    full = np.tile(axes.pairs[:, 0], (len(points), 1))
    full[:, axes.free] = points
    return full


def boxes_on_all_axes(
    axes: Axes, boxes: Float[np.ndarray, "n d 2"]
) -> Float[np.ndarray, "n full 2"]:
    return np.stack([on_all_axes(axes, boxes[..., end]) for end in (0, 1)], -1)


def among_free(axes: Axes, chosen: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(np.flatnonzero(np.isin(axes.free, chosen)).tolist())


class Rows(NamedTuple):
    optima: Points
    values: Float[np.ndarray, " k"]
    hits: Int[np.ndarray, " k"]
    found_at: Int[np.ndarray, " k"]
    certain: Bool[np.ndarray, " k"]

    @classmethod
    def of_search(
        cls, result: Result, owners: Int[np.ndarray, " k"], certain: np.ndarray
    ) -> "Rows":
        """Each row means the proof's point that is its owner, or none if that is -1."""
        own = result.optima, result.values, result.hits, result.found_at
        return cls(*own, np.append(certain, False)[owners])

    @classmethod
    def of_proof(
        cls, points: Points, values: np.ndarray, certain: np.ndarray, result: Result, owners: Any
    ) -> "Rows":
        """With the counts of the search's rows that mean them."""
        hits, found_at = np.zeros(len(points), int), np.full(len(points), result.nfev + result.njev)
        np.add.at(hits, owners[owners >= 0], result.hits[owners >= 0])
        np.minimum.at(found_at, owners[owners >= 0], result.found_at[owners >= 0])
        return cls(points, values, hits, found_at, certain)

    def only(self, which: np.ndarray) -> "Rows":
        return Rows(*(column[which] for column in self))

    def joined(self, others: "Rows") -> "Rows":
        return Rows(*map(np.concatenate, zip(self, others, strict=True)))

    def fields(self, result: Result, proved: bool, added: int, sign: float = 1) -> dict[str, Any]:
        """For the result that has these rows, best first."""
        fields = self.only(np.argsort(sign * self.values, kind="stable"))._asdict()
        some = bool(len(self.values))
        return {
            "_certain": fields.pop("certain"),
            "proved": proved,
            "success": some and (proved or result.success or bool(added)),
            "saturated": some and (proved or (result.saturated and not added)),
            **fields,
        }
