"""Whether a compiled function gives what the real one gives, within the user's own precision.

Code may trace and yet mean something else to JAX: integers overflow, indices are clamped, masks are
dropped, a sort is not in place, errors are caught, random numbers are frozen.
"""

import functools
from typing import Any

import jax
import numpy as np

from mmjax.core import versions
from mmjax.core.shapes import Bool, Float
from mmjax.statement.compiled import Compiled, traced_at
from mmjax.statement.functions import Plain, Points

_NUDGES = 4
_FINE, _COARSE = 1e-9, 4e-6  # relative errors that rounding explains, in float64 and in float32


def from_jax(returned: Any) -> bool:
    """Whether a function's result was computed by JAX."""
    return any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(returned))


def _most(gaps: Float[np.ndarray, "k n m"]) -> Float[np.ndarray, "n m"]:
    """Unlimited where a copy has failed: at the edge of a domain, rounding decides the side."""
    return np.where(np.isnan(gaps), np.inf, np.abs(gaps)).max(0)


class Witness:
    """Asks the real function, and holds its compiled form to the answers."""

    def __init__(self, plain: Plain, compiled: Compiled) -> None:
        self._plain, self._compiled = plain, compiled
        self._rounded, self._typical = not compiled.x64, np.zeros(compiled.size)
        self.calls = 0

    def rows(self, points: Points) -> Float[np.ndarray, "n m"]:
        """Of the real function."""
        rows = []
        for point in points:
            self.calls += 1
            with np.errstate(all="ignore"):
                returned = self._plain.returned(point)
            self._rounded |= any(
                getattr(leaf, "dtype", None) in (np.float32, np.complex64)
                or (isinstance(leaf, jax.Array) and not versions.x64_enabled())
                for leaf in jax.tree.leaves(returned)
            )
            rows.append(self._plain.read(returned, self._plain.one, np)[0])
        return np.array(rows)

    def objection(self, trials: Points) -> str:
        """Why the compiled function cannot stand for the real one, judged before a search."""
        real = self.rows(np.concatenate([trials, trials[:1]]))
        if not np.allclose(real[0], real[-1], _COARSE * self._rounded / 10, 0, equal_nan=True):
            return "it gave two values at one point"
        self._typical = np.median(np.nan_to_num(np.abs(real), posinf=0), axis=0)
        agreed = self._agree(trials, real[:-1])
        return "" if agreed else "its trace gave another value than a real call"

    def confirms(self, points: Points) -> bool:
        return not len(points) or self._agree(points, self.rows(points))

    @functools.cached_property
    def _rough(self) -> Compiled | None:
        """The function at the user's precision, if ours is finer."""
        try:
            finer = self._rounded and self._compiled.x64 and not versions.x64_enabled()
            return Compiled(traced_at(self._plain, False), False, 1) if finer else None
        except Exception:
            return None

    def _agree(self, points: Points, real: Float[np.ndarray, "n m"]) -> bool:
        """Near a root or a minimum a value is all rounding, so a nudge to the point measures it."""
        error, (low, high) = _COARSE if self._rounded else _FINE, self._plain.axes.pairs.T
        sizes = np.abs(points)
        sizes = np.maximum(sizes, np.minimum((high - low) / 100, sizes.max(1, keepdims=True)))
        nudges = np.random.default_rng(0).normal(size=(_NUDGES // 2, *points.shape))
        copies = points + error * sizes * np.concatenate([0 * nudges[:1], nudges, -nudges])
        shape, copies = (len(copies), *real.shape), copies.reshape(-1, points.shape[1])
        ours = self._compiled.block(copies).reshape(shape)

        def within(allowed: np.ndarray) -> Bool[np.ndarray, "n m"]:
            finite = np.isfinite(real), np.isfinite(ours[0])
            edge = np.isinf(allowed) & (finite[1] | np.isfinite(ours).any(0))
            close = finite[0] & finite[1] & (np.abs(ours[0] - real) <= allowed)
            return close | edge | ~(finite[0] | finite[1])

        with np.errstate(all="ignore"):
            floor = (1e-13 if self._compiled.x64 else 1e-6) * self._typical
            allowed = error * np.abs(ours[0]) + 2 * _most(ours - ours[0]) + floor
            if within(allowed).all():
                return True
            if self._rough is None:
                return False
            # Its own operations may round badly, about as far as they do when compiled in float32.
            # A gap as large as the values is put down to that only if float32 gives the real ones.
            rough = self._rough.block(copies).reshape(shape)
            gap = 10 * _most(rough - ours)
            alike = np.isclose(rough[0], real, 1e-3, 0, equal_nan=True) | np.isinf(gap)
            gap = np.where(alike, gap, np.minimum(gap, self._typical / 30))
            return bool(within(allowed + gap).all())
