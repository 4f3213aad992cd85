"""Where an instance's minima lie, how hard each is, and how it is rotated."""

import functools
import math
from importlib import resources
from typing import NamedTuple

import numpy as np

from mmjax.core.shapes import Float, Int

INSTANCES = tuple(range(1, 16))
_TABLE = 10_000


class Layout(NamedTuple):
    minima: Float[np.ndarray, "k d"]
    hardness: Float[np.ndarray, " k"]
    rotations: Float[np.ndarray, "k d d"]


@functools.cache
def _tables() -> tuple[Float[np.ndarray, " t"], Float[np.ndarray, " t"], Int[np.ndarray, "240 t"]]:
    """The organisers' uniform and normal numbers, and each instance's order of reading them."""
    with (resources.files("benchmarks_cec2026") / "data" / "normal.npy").open("rb") as file:
        normal = np.load(file)
    uniform = np.random.RandomState(5489).rand(_TABLE).round(10)  # MATLAB's default stream
    orders = np.argsort(np.random.RandomState(2).rand(240, _TABLE), axis=1).astype(np.int16)
    return uniform, normal, orders


class _Stream:
    def __init__(self, numbers: Float[np.ndarray, " t"]) -> None:
        self._numbers, self._at = numbers, 0

    def take(self, count: int) -> Float[np.ndarray, " count"]:
        self._at += count
        return self._numbers[self._at - count : self._at]

    def one(self) -> float:
        return float(self.take(1)[0])


def _rounded(value: float) -> int:
    return math.floor(value + 0.5)


def _spread(candidates: Float[np.ndarray, "n d"], count: int) -> Float[np.ndarray, "count d"]:
    """The first candidate, then each time the one farthest from those kept."""
    kept, gaps = [0], np.full(len(candidates), np.inf)
    while len(kept) < count:
        gaps = np.minimum(gaps, np.linalg.norm(candidates - candidates[kept[-1]], axis=1))
        kept.append(int(gaps.argmax()))
    return candidates[kept]


def _crowded(points: Float[np.ndarray, "k d"], centre: int, power: float) -> np.ndarray:
    """The points drawn towards one of them, the nearest most, but kept 0.3 √d apart."""
    count, dim = points.shape
    moved, offsets = points.copy(), points - points[centre]
    for rank, index in enumerate(np.argsort(np.linalg.norm(offsets, axis=1)), 1):
        factors = ((0.2 + 0.8 * rank / count) ** power) ** (np.arange(100, -1, -1) / 100)
        places = points[centre] + factors[:, None] * offsets[index]
        gaps = np.linalg.norm(places[:, None] - np.delete(moved, index, axis=0), axis=2).min(1)
        clear = gaps >= 0.3 * math.sqrt(dim)
        moved[index] = places[clear.argmax() if clear.any() else -1]
    return moved


def _blocks(uniform: _Stream, instance: int, count: int, dim: int) -> list[list[np.ndarray]]:
    """For each minimum, the groups of axes that are rotated together."""
    blocks = 1 + _rounded((instance - 1) * (dim - 1) / 14)
    if blocks in (1, dim):
        return [np.split(np.arange(dim), blocks)] * count
    mean = dim / blocks
    least = max(1, min(math.floor(mean), _rounded(0.7 * mean)))
    most = max(math.ceil(mean), _rounded(1.3 * mean))
    order, sizes = np.argsort(uniform.take(dim)), np.full(blocks, least)
    while sizes.sum() < dim:
        growing = np.flatnonzero(sizes < most)
        sizes[growing[int(uniform.one() * len(growing))]] += 1
    groups = []
    for _ in range(count):
        own = order.copy()
        for _ in range(1 + math.floor(0.3 * dim)):
            pair = (uniform.take(2) * dim).astype(int)
            own[pair] = own[pair[::-1]]
        groups.append(np.split(own, np.cumsum(sizes)[:-1]))
    return groups


def _plane_rotation(uniform: _Stream, normal: _Stream, size: int) -> Float[np.ndarray, "size size"]:
    u, v, angle = normal.take(size), normal.take(size), math.pi * uniform.one()
    u = u / np.linalg.norm(u)
    v = v - (u @ v) * u
    v = v / np.linalg.norm(v)
    turn, plane = np.outer(v, u) - np.outer(u, v), np.outer(u, u) + np.outer(v, v)
    return np.eye(size) + math.sin(angle) * turn + (math.cos(angle) - 1) * plane


def layout(number: int, instance: int, dim: int) -> Layout:
    count, hardest, power = (20, 0.4, 1.0) if number <= 8 else (10, 0.8, 0.5)
    *tables, orders = _tables()
    order = orders[len(INSTANCES) * (number - 1) + instance - 1]
    uniform, normal = (_Stream(table[order]) for table in tables)

    candidates = uniform.take(5 * count * dim).reshape(-1, dim)
    centre = math.ceil(uniform.one() * count) - 1
    minima = _crowded(10 * (0.9 * _spread(candidates, count) + 0.05) - 5, centre, power)
    hardness = hardest * np.argsort(uniform.take(count)) / (count - 1)
    rotations = np.tile(np.eye(dim), (count, 1, 1))
    for rotation, groups in zip(rotations, _blocks(uniform, instance, count, dim), strict=True):
        for axes in groups:
            if len(axes) > 1:
                rotation[np.ix_(axes, axes)] = _plane_rotation(uniform, normal, len(axes))
    return Layout(minima, hardness, rotations)
