"""The solutions of d equations in d + 1 unknowns, of which the parameter is the last.

Points are in sides of the box, counted from its point nearest to zero. See Allgower and Georg,
"Introduction to numerical continuation methods".
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mmjax.core import versions
from mmjax.core.backends import norm
from mmjax.core.box import make_box
from mmjax.core.shapes import Bool, Float
from mmjax.local import differences
from mmjax.statement.calling import Caller
from mmjax.statement.compiled import Compiled
from mmjax.statement.functions import block

Places = Float[np.ndarray, "n d+1"]
Flags = Bool[np.ndarray, " n"]
_DIFFERENCE = {2: 1e-5, 4: 2e-4}  # by order: the step, as a share of a coordinate's size
_LEAST_SIZE, _RETRIES = 1e-3, 3
_EXACT, _CORRECTIONS = 1e-12, 10


class Spent(Exception):
    """The budget is."""


class Points(NamedTuple):
    """Points of the curve, with what the Jacobian shows there."""

    place: Places
    tangent: Places
    sign: Float[np.ndarray, " n"]
    size: Float[np.ndarray, " n"]
    """The sign and the logarithm of the determinant of the Jacobian with the tangent as a last row.
    It vanishes where branches cross."""
    eigenvalues: np.ndarray
    """Of the Jacobian in x, by falling real part. Complex unknowns have none."""

    def only(self, rows: Any) -> "Points":
        return Points(*(part[rows] for part in self))

    def turned(self) -> "Points":
        """The other way round."""
        return self._replace(tangent=-self.tangent, sign=-self.sign).only(np.s_[::-1])


def joined(*parts: Points) -> Points:
    return Points(*map(np.concatenate, zip(*parts, strict=True)))


def between(a: Points, b: Points, share: Float[np.ndarray, " n"]) -> Places:
    """On Hermite's cubic through each pair."""
    s, chord = share[:, None], b.place - a.place
    bends = (norm(chord)[:, None] * end.tangent - chord for end in (a, b))
    return a.place + s * chord + s * (1 - s) * ((1 - s) * next(bends) - s * next(bends))


def _inverses(matrices: Float[np.ndarray, "n k k"]) -> Float[np.ndarray, "n k k"]:
    """NaN where there is none."""
    usable = np.isfinite(np.linalg.slogdet(matrices)[1])[:, None, None]
    return np.where(
        usable, np.linalg.inv(np.where(usable, matrices, np.eye(matrices.shape[1]))), np.nan
    )


class Curve:
    """Its methods need NumPy's warnings off. It never calls the function outside the box."""

    def __init__(
        self, function: Caller, max_evals: int, dynamic: bool, show: Callable[[int], None]
    ) -> None:
        self.function, self.axes, self.max_evals = function, function.plain.axes, max_evals
        self._dynamic, self.show = dynamic, show
        with versions.x64():
            self.real = self.axes.box()
            self.box = make_box(self.real.scaled(np.stack([self.real.low, self.real.high])).T)
        self.nfev, self.njev = 0 if function.compiled else function.calls, 0

    def to_user(self, places: Places) -> Float[np.ndarray, "n full"]:
        return self.axes.to_user(self.real.confine(self.real.unscaled(places)))

    def from_user(self, points: Float[np.ndarray, "n full"]) -> Places:
        return self.real.scaled(self.axes.to_search(points))

    def _afford(self, count: int) -> None:
        if self.nfev + self.njev + count > self.max_evals:
            raise Spent
        self.show(self.nfev + self.njev)

    def values(self, places: Places) -> Float[np.ndarray, "n d"]:
        self._afford(len(places))
        self.nfev += len(places)
        return block(self.function, self.to_user(places)) if len(places) else places[:, 1:]

    def _lengths(self, places: Places) -> Places:
        """How far the user's coordinates move for a step of 1."""
        logarithmic = np.isin(self.axes.free, self.axes.log)
        return self.real.width * np.where(
            logarithmic, abs(self.to_user(places)[:, self.axes.free]), 1
        )

    def jacobian(
        self, places: Places, reach: Any = np.inf, order: int = 2
    ) -> Float[np.ndarray, "n d d+1"]:
        """Differences keep within the `reach` of a step, lest they alone straddle a kink."""
        if isinstance(derivative := self.function.derivative, Compiled):
            self._afford(len(places))
            self.njev += len(places)
            slopes = derivative.block(self.to_user(places)).reshape(
                len(places), self.box.dim - 1, -1
            )
            return slopes[..., self.axes.free] * self._lengths(places)[:, None]
        steps = _DIFFERENCE[order] * np.clip(abs(places), _LEAST_SIZE, 1)
        steps = np.minimum(steps, np.reshape(reach, (-1, 1)) / 10)
        return self._differences(places, steps, order, _RETRIES * (order == 2))

    def _differences(self, places: Places, steps: Places, order: int, retries: int) -> np.ndarray:
        """Beside a kink or the edge of the domain, they are taken again with shorter steps."""
        steps = np.maximum(
            steps, 1e3 * np.spacing(abs(self.real.unscaled(places))) / self.real.width
        )
        bounds = np.stack([self.box.low, self.box.high], 1)
        forward, *_, slopes = differences.estimate(
            self.values, places, centres := self.values(places), steps, bounds, order
        )
        poor = ~(norm(forward - slopes) <= 0.02 * norm(slopes)).all(1) & np.isfinite(centres).all(1)
        if retries and poor.any():
            slopes[poor] = self._differences(places[poor], steps[poor] / 100, order, retries - 1)
        return slopes

    def corrected(self, places: Places, normals: Places, reach: Any) -> tuple[Places, Flags]:
        """Onto the curve, within the planes across the `normals`, by the chord method."""
        reach, places = reach + np.zeros(len(places)), self.box.confine(places)
        bordered = np.concatenate([self.jacobian(places, reach), normals[:, None]], 1)
        inverses, last = _inverses(bordered)[..., :-1], 2 * reach
        going = np.flatnonzero(np.isfinite(inverses).all((1, 2)))
        for _ in range(_CORRECTIONS):
            if not len(going):
                break
            steps = -np.einsum("nij,nj->ni", inverses[going], self.values(places[going]))
            lengths, before = norm(steps), last[going]
            shrinks = lengths < before / 2
            places[going[shrinks]] = self.box.confine((places[going] + steps)[shrinks])
            last[going] = np.where(shrinks, lengths, np.maximum(lengths, before))
            going = going[shrinks & (lengths > _EXACT)]
        return places, last < 1e-5 * reach + 10 * _EXACT

    def examined(
        self, places: Places, along: Places, reach: Any = np.inf, order: int = 2
    ) -> Points:
        """With tangents that point the way of `along`."""
        slopes = self.jacobian(places, reach, order)
        tangents = _inverses(bordered := np.concatenate([slopes, along[:, None]], 1))[..., -1]
        sign, size = np.linalg.slogdet(bordered)
        tangents = tangents / norm(tangents)[:, None]
        eigenvalues = np.zeros((len(places), 0), complex)
        if self._dynamic:
            own = np.nan_to_num(slopes / self._lengths(places)[:, None], posinf=0, neginf=0)
            eigenvalues = -np.sort(-np.linalg.eigvals(own[..., :-1]).astype(complex))
        return Points(places, tangents, sign, size, eigenvalues)

    @functools.cached_property
    def none(self) -> Points:
        places, dim = np.zeros((0, self.box.dim)), self.box.dim - 1
        return Points(
            places, places, places[:, 0], places[:, 0], np.zeros((0, dim * self._dynamic), complex)
        )
