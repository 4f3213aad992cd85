"""Random problems with known optima, to measure how often `saturated` is wrong.

python -m benchmarks_applied.generated [problems]
"""

import collections
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import mmjax
from mmjax.bench.reports.tables import Format, Table, render
from mmjax.core.shapes import Float

Random = np.random.Generator
_CLOSE = 5e-3  # of the box


class Generated(NamedTuple):
    fun: Callable[[np.ndarray], Any]
    optima: Float[np.ndarray, "k d"]
    """In the unit cube."""
    solve: Callable[..., mmjax.Result] = mmjax.minimize


def _centres(random: Random, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Apart from one another; and which of them are global optima."""
    centres = random.uniform(0.05, 0.95, (random.integers(2, 13), dim))
    gaps = np.linalg.norm(centres[:, None] - centres, axis=2)
    centres = centres[~np.tril(gaps < 0.06, -1).any(1)]
    return centres, (random.random(len(centres)) < 0.5) | (np.arange(len(centres)) == 0)


def _cones(random: Random, power: float, order: int = 2, noise: float = 0) -> Generated:
    """The least of some bowls, whose widths differ up to fourfold on each axis."""
    centres, best = _centres(random, dim := int(random.integers(1, 5)))
    widths = 4 ** random.random((len(centres), 1)) * 1.5 ** random.random((len(centres), dim))
    lifts = ~best * random.uniform(0.02, 0.2, len(best)) * 0.1**power

    def fun(x: np.ndarray) -> float:
        distances = (np.abs((x - centres) / widths) ** order).sum(1) ** (power / order)
        return (distances + lifts).min() + (noise and noise * random.normal())

    return Generated(fun, centres[best])


def _wells(random: Random) -> Generated:
    """Gaussian wells, between which the ground is nearly flat."""
    centres, best = _centres(random, int(random.integers(1, 5)))
    widths, depths = (
        0.03 * 6 ** random.random(len(best)),
        np.where(best, 1, random.uniform(0.5, 0.95, len(best))),
    )
    return Generated(
        lambda x: -(depths * np.exp(-((x - centres) ** 2).sum(1) / widths**2)).max(), centres[best]
    )


def _periods(random: Random) -> Generated:
    """A fit of a wave to irregular times, with 20 to 300 aliases."""
    t, truth = (
        random.uniform(0, 20 * 15 ** random.random(), random.integers(20, 50)),
        random.uniform(0.2, 0.9, 3),
    )

    def wave(p: np.ndarray) -> np.ndarray:
        return p[0] * np.sin(2 * np.pi * (p[1] * t + p[2]))

    data = wave(truth)
    return Generated(lambda p: wave(p) - data, truth[None], mmjax.least_squares)


KINDS: dict[str, Callable[[Random], Generated]] = {
    "wells": _wells,
    "kinks": lambda random: _cones(random, 1, order=1),
    "cusps": lambda random: _cones(random, float(random.choice([0.5, 1 / 3]))),
    "noise": lambda random: _cones(random, 2, noise=1e-8),
    "periods": _periods,
}


class Outcome(NamedTuple):
    complete: bool
    false: bool
    saturated: bool


def outcome(number: int, share: float) -> Outcome:
    """Of that problem, at a `share` of the default budget."""
    fun, optima, solve = list(KINDS.values())[number % len(KINDS)](np.random.default_rng(number))
    dim = optima.shape[1]
    result = solve(
        fun, [(0, 1)] * dim, max_evals=int(share * 25_000 * dim), seed=number, progress=False
    )
    near = np.abs(result.optima[:, None] - optima).max(2) < _CLOSE
    # The best that a search has met is no false row, unless it calls that list complete.
    false = near.sum(0).max() > 1 or (near.any() and not near.any(1).all())
    return Outcome(bool(near.any(0).all()), bool(false), result.saturated)


def table(count: int) -> Table:
    rows = []
    for share in 0.1, 1:
        tally: collections.Counter[str] = collections.Counter()
        for complete, false, saturated in (outcome(number, share) for number in range(count)):
            tally.update(
                complete=complete,
                false=false,
                right=saturated and complete,
                wrong=saturated and not complete,
            )
        rows.append(
            [f"{share:g}", *(str(tally[key]) for key in ("complete", "right", "wrong", "false"))]
        )
    header = [
        "Share of the budget",
        "Complete",
        "And saturated",
        "Saturated, but not complete",
        "With a false row",
    ]
    return Table(f"{count} generated problems", header, rows)


if __name__ == "__main__":
    print(render(table(int(sys.argv[1]) if sys.argv[1:] else 300), Format.MARKDOWN))
