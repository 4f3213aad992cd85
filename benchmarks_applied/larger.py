"""Problems beyond the suite's: systems of 30 to 100 unknowns, and a fit with a period."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmjax.core.shapes import Float

Vector = Float[np.ndarray, " n"]


class Larger(NamedTuple):
    residuals: Callable[[Vector], Vector]
    bounds: list[tuple[float, float]]
    solutions: int


def curvature(u: Vector) -> Vector:
    """On the inner points of (0, 1), for a function that vanishes at both ends."""
    return np.diff(np.concatenate([[0], u, [0]]), 2) * (len(u) + 1) ** 2


def bratu(points: int = 30) -> Larger:
    return Larger(lambda u: curvature(u) + np.exp(u), [(0, 10)] * points, 2)


def layers(points: int = 100) -> Larger:
    """Allen and Cahn's equation. Besides 0, it has two solutions for each of five modes."""
    return Larger(lambda u: 0.06**2 * curvature(u) + u - u**3, [(-1.2, 1.2)] * points, 11)


def feeder(loads: int = 16) -> Larger:
    """The power flow of a line of buses, by their voltages and then their angles."""

    def mismatch(x: Vector) -> Vector:
        voltages = np.append(1, x[:loads] * np.exp(1j * x[loads:]))
        drawn = -np.diff(np.append(-np.diff(voltages), 0)) / (0.01 + 0.02j)
        return (voltages[1:] * drawn.conj() - (0.03 + 0.01j)).view(float)

    return Larger(mismatch, [(0, 1.2)] * loads + [(-np.pi / 2, np.pi / 2)] * loads, 2)


def star() -> Larger:
    """A variable star on 40 irregular nights in two years: amplitude, period, phase and mean."""
    random = np.random.default_rng(0)
    t = np.sort(random.uniform(0, 730, 40))
    y = np.sin(2 * np.pi * t / 2.7183 + 1) + 0.1 * random.normal(size=40)
    bounds = [(0, 5), (2, 10), (-np.pi, np.pi), (-5, 5)]
    return Larger(lambda p: p[0] * np.sin(2 * np.pi * t / p[1] + p[2]) + p[3] - y, bounds, 1)
