"""Affinity propagation: Frey and Dueck, "Clustering by passing messages between data points"."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from mmjax.core import arrays
from mmjax.core.arrays import indices, larger, smaller
from mmjax.core.platform import materialize, native, on_cpu, over_rows
from mmjax.core.shapes import Array, ArrayLike, Bool, Float, Int
from mmjax.niching.scale import magnification

T = TypeVar("T")
_EXPONENT = 20  # of the largest coordinate, which leaves room for a preference far above the gaps


class Exemplars(NamedTuple):
    """The result of affinity propagation."""

    exemplar: Int[Array, " n"]
    """The row of each row's exemplar, or -1 throughout if none emerged."""
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]


def _squared_distances(points: Float[Array, "n d"], dtype: Any) -> Float[Array, "n n"]:
    columns = points.T
    return over_rows(lambda point: arrays.squared_distances(columns, point).astype(dtype), points)


class _Rows(NamedTuple):
    """A block of rows, which it cuts out of any array that it is called on."""

    first: Int[Array, ""]
    height: int

    def __call__(self, x: Array, start: int = 0, stop: int | None = None) -> Array:
        shape = self.height, (x.shape[1] if stop is None else stop) - start
        corner = self.first, jnp.int32(start)
        return lax.dynamic_slice(x, corner, shape, allow_negative_indices=False)

    @property
    def numbers(self) -> Int[Array, " height"]:
        return self.first + indices(self.height)


def _by_blocks(step: Callable[[_Rows, T], T], n: int, start: T) -> T:
    """Run `step` down n rows, a few at a time."""
    height = math.gcd(n, 8)

    def block(i: Array, carry: T) -> T:
        return step(_Rows(i * height, height), carry)

    return lax.fori_loop(jnp.int32(0), jnp.int32(n // height), block, start)


def _count_below(digits: Int[Array, "n n"], limit: Array) -> Int[Array, ""]:
    n = len(digits)
    if not on_cpu() or n >= 2**15:
        return (digits < limit).sum(dtype=jnp.int32)

    def count(rows: _Rows, counts: Array) -> Array:
        return sum(((row < limit).astype(jnp.int16) for row in rows(digits)), counts)

    return _by_blocks(count, n, jnp.zeros(n, jnp.int16)).sum(dtype=jnp.int32)


def _median_between(gaps: Float[Array, "n n"]) -> Float[Array, ""]:
    """The lower median off the diagonal, by bisection on float32 bits; sorting is far slower.

    The bits are found in two halves, since twice as many 16-bit numbers are compared at once.
    """
    n, bits = len(gaps), lax.bitcast_convert_type(gaps.astype(jnp.float32), jnp.int32)
    below = n + (n * (n - 1) // 2 - 1) // 2 * 2  # the diagonal, and each pair twice

    def half(digits: Array, width: int) -> Array:
        digits = (digits - 2**15).astype(jnp.int16)

        def refine(i: Array, known: Array) -> Array:
            trial = known | (jnp.int32(1 << width - 1) >> i)
            less = _count_below(digits, (trial - 2**15).astype(jnp.int16))
            return jnp.where(less <= below, trial, known)

        return lax.fori_loop(jnp.int32(0), jnp.int32(width), refine, jnp.int32(0))

    high = half(bits >> 16, 15) << 16
    return lax.bitcast_convert_type(high | half(jnp.clip(bits - high, 0, 2**16 - 1), 16), "float32")


def _backing(r: Float[Array, "n n"], rows: _Rows) -> Float[Array, " k"]:
    """The sum of each row's positive entries, lane by lane: XLA's CPU code adds them one by one."""
    n = r.shape[1]
    if not on_cpu() or n < 16:
        return larger(rows(r), 0).sum(1)
    lanes = 8 * -(-n // 640)
    # Each is cut from the whole array, as XLA would copy a block that has several readers.
    edges = [*range(0, n + 1, lanes), n]
    *parts, tail = (larger(rows(r, *ends), 0) for ends in itertools.pairwise(edges))
    return tail.sum(1) + lax.optimization_barrier(sum(parts[1:], parts[0])).sum(1)


class _Offers(NamedTuple):
    """For each point, the two highest of a + s over the candidates. They may be equal."""

    best: Float[Array, " n"]
    second: Float[Array, " n"]

    @classmethod
    def among(cls, offers: Float[Array, "n n"]) -> "_Offers":
        top = indices(len(offers))[:, None] == offers.argmax(0)
        return cls(offers.max(0), jnp.where(top, -jnp.inf, offers).max(0))

    def including(self, offers: Float[Array, "k n"]) -> "_Offers":
        best, second = self
        for offer in offers:
            best, second = larger(offer, best), larger(smaller(offer, best), second)
        return _Offers(best, second)


def _responsibilities(s: Array, a: Array, r: Array, offers: _Offers, damping: Array) -> Array:
    """What candidates are sent: each similarity less the best offer of any other candidate."""
    rival = jnp.where(a + s < offers.best, offers.best, offers.second)
    return damping * r + (1 - damping) * (s - rival)


def _availabilities(rows: _Rows, a: Array, r: Array, damping: Array, literal: bool) -> Array:
    """What candidates k send: r(k, k) plus the others' positive responsibilities, capped at 0."""
    k = rows.numbers
    a, backing, own = rows(a), larger(rows(r), 0), r.at[k, k].get(mode="promise_in_bounds")
    support = materialize(_backing(r, rows) + smaller(own, 0))[:, None]
    # Under the cap the diagonal needs no rule of its own: if r(k, k) is positive, it is 0 anyway.
    fresh = smaller(support - backing, 0)
    if not literal:
        fresh = jnp.where(indices(a.shape[1]) == k[:, None], support - own[:, None], fresh)
    return damping * a + (1 - damping) * fresh


def _favourites(a: Float[Array, "n n"], r: Float[Array, "n n"]) -> Int[Array, " n"]:
    """`(a + r).argmax(0)`."""
    if not on_cpu():
        return (a + r).argmax(0).astype(jnp.int32)

    def step(rows: _Rows, carry: Any) -> Any:
        best, favourite = carry
        for k, score in enumerate(rows(a) + rows(r)):
            row = rows.first + k
            best, favourite = larger(score, best), jnp.where(score > best, row, favourite)
        return best, favourite

    return _by_blocks(step, len(a), (jnp.full_like(a[0], -jnp.inf), jnp.zeros(len(a), "int32")))[1]


@native
def _pass_messages(
    s: Float[Array, "n n"], damping: Array, *, max_iterations: int, patience: int, literal: bool
) -> tuple[Int[Array, " n"], Bool[Array, " n"], Bool[Array, ""], Int[Array, ""]]:
    """Each point's argmax of a + r, the exemplars, whether they settled, and the iterations made.

    The arrays have a row per candidate, the transpose of the paper's; `s` is symmetric.
    """
    n = len(s)
    row, none = indices(n), _Offers(*jnp.full((2, n), -jnp.inf, s.dtype))

    def all_at_once(a: Array, r: Array, _: _Offers) -> Any:
        r = _responsibilities(s, a, r, _Offers.among(a + s), damping)
        return _availabilities(_Rows(jnp.int32(0), n), a, r, damping, literal), r, none

    def in_blocks(a: Array, r: Array, offers: _Offers) -> Any:
        """A few rows are finished while they are in the nearest cache, which halves the time."""

        def block(rows: _Rows, carry: Any) -> Any:
            def store(x: Array, new: Array) -> Array:
                return lax.optimization_barrier(arrays.put(x, rows.first, new))

            a, r, coming = carry
            r = store(r, _responsibilities(rows(s), rows(a), rows(r), offers, damping))
            a = store(a, _availabilities(rows, a, r, damping, literal))
            return a, r, coming.including(rows(a) + rows(s))

        return _by_blocks(block, n, (a, r, none))

    def settled(exemplars: Array, stood: Array) -> Array:
        return (stood >= patience) & (literal | exemplars.any())

    def iterate(carry: Any) -> Any:
        messages, before, stood, count = carry
        a, r, _ = messages = (in_blocks if on_cpu() else all_at_once)(*messages)
        exemplars = a[row, row] + r[row, row] > 0
        return messages, exemplars, jnp.where((exemplars == before).all(), stood + 1, 1), count + 1

    first = _by_blocks(lambda rows, o: o.including(rows(s)), n, none) if on_cpu() else none
    zero, silence = jnp.int32(0), jnp.zeros_like(s)
    (a, r, _), exemplars, stood, count = lax.while_loop(
        lambda c: (c[3] < max_iterations) & ~settled(c[1], c[2]),
        iterate,
        ((silence, silence, first), row < 0, zero, zero),
    )
    return _favourites(a, r), exemplars, settled(exemplars, stood), count


def affinity_propagation(
    points: Float[Array, "n d"],
    preference: Float[ArrayLike, ""] | None = None,
    damping: Float[ArrayLike, ""] = 0.5,
    max_iterations: int = 200,
    patience: int = 15,
) -> Exemplars:
    """The standard form, on negative squared distances; `preference` defaults to their median.

    It stops once the exemplars have stood for `patience` iterations. Ties go to the earlier row.
    """
    points = jnp.asarray(points, float)
    zoom = magnification(points, exponent=_EXPONENT)
    gaps = _squared_distances(points * zoom, points.dtype)
    n, row = len(gaps), indices(len(gaps))
    chosen = -_median_between(gaps) if preference is None else preference * zoom * zoom
    # Exact ties would leave duplicates undecided for ever.
    nudge = (jnp.abs(chosen) + 1e-20) * np.finfo(gaps.dtype).eps ** 0.6 * row
    s = jnp.where(jnp.eye(n, dtype=bool), chosen - nudge, -gaps).astype(gaps.dtype)
    _, exemplars, converged, count = _pass_messages(
        s,
        jnp.asarray(damping, s.dtype),
        max_iterations=max_iterations,
        patience=patience,
        literal=False,
    )

    def assign(exemplars: Array) -> Array:
        return jnp.where(exemplars, row, jnp.where(exemplars, gaps, jnp.inf).argmin(1))

    # Each cluster's most central member becomes its exemplar, and the rows are assigned again.
    label = assign(exemplars)
    together = label[:, None] == label
    central = jnp.where(together, jnp.where(together, gaps, 0).sum(0), jnp.inf).argmin(1)
    exemplar = jnp.where(exemplars.any(), assign(central == row), -1)
    return Exemplars(exemplar.astype(jnp.int32), converged, count)


def dsde_affinity_propagation(points: Float[Array, "n d"]) -> Exemplars:
    """The variant that DSDE's paper prints, in float32.

    Self-availabilities are capped at 0 like the others, it may stop with no exemplar after 30
    iterations, and each row goes to its argmax of a + r. Damping is 0.9; at most 100 iterations.
    """
    zoom = magnification(points, exponent=_EXPONENT)
    gaps = _squared_distances(points * zoom, jnp.float32)
    s = -jnp.where(jnp.eye(len(gaps), dtype=bool), _median_between(gaps), gaps)
    favourite, _, converged, count = _pass_messages(
        s, jnp.float32(0.9), max_iterations=100, patience=30, literal=True
    )
    return Exemplars(favourite, converged, count)
