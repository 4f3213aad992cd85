"""What the readers of all formats share."""

import codecs
from collections.abc import Iterable, Sequence

import numpy as np

from mmjax.core.shapes import Bool, Float

_SLACK = 1e-9  # of the box's width: a face may have been printed with few digits
Fault = tuple[Bool[np.ndarray, " lines"], str]


class ResultError(ValueError):
    """Result files cannot be read, or a result folder cannot be continued."""


def decode(data: bytes) -> str:
    """Text as editors save it: UTF-8 or UTF-16, with or without a byte-order mark."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    return data.decode("utf-8-sig", "replace")


def checked_points(
    table: Float[np.ndarray, "lines columns"],
    box: Float[np.ndarray, "d 2"],
    name: str,
    lines: Sequence[int],
    more: Iterable[Fault] = (),
) -> Float[np.ndarray, "lines d"]:
    """The points in a table's first columns, or an error that names a faulty line."""
    (low, high), points = box.T, table[:, : len(box)]
    slack = _SLACK * (high - low)
    for faulty, fault in (
        (~np.isfinite(table).all(1), "a number is NaN or infinite"),
        (((points < low - slack) | (points > high + slack)).any(1), "the point is outside the box"),
        *more,
    ):
        if faulty.any():
            raise ResultError(f"{name}, line {lines[int(faulty.argmax())]}: {fault}")
    return np.clip(points, low, high)
