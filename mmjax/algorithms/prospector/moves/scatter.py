"""Moves that start anywhere, or among the optima that have seldom been hit."""

import itertools
import math

import numpy as np
from jaxtyping import Float

from mmjax.algorithms.prospector.moves.move import (
    WIDE,
    Plan,
    Scene,
    anywhere,
    between,
    pick,
)
from mmjax.core.backends import Array, norm

GLIDE, EXPLORE, SWEEP, REPEL = range(4)
"""A glide; the evolution strategy; the same with a large population, for rugged funnels; and a wide
one, on a landscape in which the funnels of the known optima are filled in."""
_RARE = 0.7  # of the starts lie beside a seldom-hit optimum
_RAMP = 6  # optima beyond the second, before that share is reached
_TWINS, _TWIN_GAP = 0.2, (1e-3, 0.1)  # of the glides towards roots; and of the box
_NEIGHBOURS = 5
_SIGMA = 0.2, 0.8  # of a start's room, per axis
_INERTIA = 1.2, 3.6
_THOROUGH = 0.03  # of the glides


def stride(dim: int) -> Float[np.ndarray, " d"]:
    """A step whose multiples fill the unit cube more evenly than random points do."""
    primes = (n for n in itertools.count(2) if all(n % k for k in range(2, math.isqrt(n) + 1)))
    return np.sqrt(np.fromiter(primes, float, dim)) % 1


def _beside(scene: Scene, draws: Float[Array, "n 3"]) -> tuple[Array, Float[Array, " n"]]:
    """Points among seldom-hit optima, and how far each is from the nearest of those.

    Optima that are hard to find lie near others that were.
    """
    frame, pool = scene.brief.frame, scene.brief.pool
    xp, reported = frame.xp, pool.optima(scene.brief.level.reported)
    rows = pick(reported / xp.maximum(pool.entries.hits, 1) ** 2.0, draws[:, 0], xp)
    offsets, values = pool.neighbours(frame, rows, reported, _NEIGHBOURS)
    used = (xp.arange(values.shape[1]) < 1 + 4 * draws[:, 1:2]) & (values < xp.inf)
    middle = (used[..., None] * offsets).sum(1) / xp.maximum(used.sum(1), 1)[:, None]
    spread = norm(offsets[:, 1]) * between(draws[:, 2], 0.5, 1.8) / frame.diagonal
    beside = middle + spread[:, None] * scene.noise(len(rows), frame.dim)
    room = xp.where(values < xp.inf, norm(beside[:, None] - offsets), xp.inf).min(1)
    return frame.point(pool.units[rows] + beside), room


def _twins(scene: Scene, draws: Float[Array, "n 3"]) -> Float[Array, "n d"]:
    """Points at all distances from known roots: roots come in close pairs, at a fold or a pole."""
    frame, pool = scene.brief.frame, scene.brief.pool
    rows = pick(pool.optima(0.0) / frame.xp.maximum(pool.entries.hits, 1), draws[:, 0], frame.xp)
    way = scene.noise(len(rows), frame.dim) * between(draws[:, 1:2], *_TWIN_GAP) / frame.diagonal
    return frame.point(pool.units[rows] + way)


def plan(scene: Scene) -> Plan:
    frame, variant, n = scene.brief.frame, scene.variant, scene.rows.glides
    xp, (draws, shares) = frame.xp, scene.draws(n, 6)
    even = (scene.onward + xp.arange(n)[:, None] * stride(frame.dim)) % 1
    points = anywhere(frame, xp.where(variant == GLIDE, even, shares))
    count = scene.brief.pool.optima(scene.brief.level.reported).sum()
    room = xp.full(n, 0.4 * frame.diagonal * (count + 1.0) ** (-1 / frame.dim), float)
    rare = (draws[:, 3] < _RARE * xp.minimum(1, (count - 2) / _RAMP)) & (variant != REPEL)
    if frame.be.maybe(rare):
        points, room = frame.be.choose(rare, _beside(scene, draws), (points, room))
    if scene.brief.form.kind == "roots" and count and variant == GLIDE:
        points = xp.where(draws[:, 4:5] < _TWINS, _twins(scene, draws), points)
    sigma = xp.where(variant == GLIDE, 0.03, between(draws[:, 4], *_SIGMA) / frame.diagonal) * room
    return scene.changed(
        point=points,
        sigma=xp.where(variant == REPEL, 0.8 * WIDE, sigma),
        live=True,
        repulsion=(variant == REPEL) * (0.9 + 0.7 * draws[:, 5]),
        inertia=xp.where(variant == SWEEP, between(draws[:, 5], *_INERTIA), 1),
        thorough=(variant == GLIDE) & (draws[:, 5] < _THOROUGH),
    )
