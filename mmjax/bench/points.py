"""Checking the points that are handed to a scoring rule."""

import numpy as np

from mmjax.core.shapes import ArrayLike, Float


def as_points(points: Float[ArrayLike, "n d"], dim: int) -> Float[np.ndarray, "n d"]:
    """Finite points in rows, in float64. There may be none, or a single one."""
    rows = np.array(points, float, ndmin=2)
    if not rows.size:
        return np.empty((0, dim))
    if rows.ndim != 2 or rows.shape[1] != dim:
        raise ValueError(f"points must be rows of {dim} coordinates, not shape {np.shape(points)}")
    if not np.isfinite(rows).all():
        raise ValueError("points must be finite; of a padded output, take the valid rows")
    return rows
