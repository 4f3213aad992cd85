"""Problems outside the suite, to see whether a method is fitted to it.

`python -m benchmarks_cec2013.unseen` sets Prospector beside LMSEDA on them.
"""

import functools

import jax.numpy as jnp
import numpy as np

from benchmarks_cec2013.problems import Problem, composition, problem
from benchmarks_cec2013.suite import Cec2013
from mmjax import bench
from mmjax.bench.batching import pointwise
from mmjax.bench.reports import summaries
from mmjax.bench.reports.tables import Format, render
from mmjax.core.arrays import total
from mmjax.core.shapes import Array, Float

_WELLS = 10


def _centres(random: np.random.Generator, count: int, dim: int) -> Float[np.ndarray, "count dim"]:
    """Uniform in [-4.5, 4.5], and at least 0.5 apart."""
    centres: list[np.ndarray] = []
    while len(centres) < count:
        point = random.uniform(-4.5, 4.5, dim)
        if all(np.linalg.norm(point - other) > 0.5 for other in centres):
            centres.append(point)
    return np.array(centres)


@functools.cache
def moved(number: int) -> Problem:
    """A composition with its optima in new places."""
    return composition(
        number, _centres(np.random.default_rng([0, number]), *problem(number).optima.shape)
    )


@functools.cache
def wells(dim: int) -> Problem:
    """Ten global and ten shallower wells, each rotated and stretched. Widths differ fourfold."""
    random = np.random.default_rng([0, dim])
    centres = _centres(random, 2 * _WELLS, dim)
    widths = 4 ** random.uniform(-1, 0, (2 * _WELLS, 1, 1)) * 3 ** random.uniform(
        -0.5, 0.5, (2 * _WELLS, 1, dim)
    )
    maps = np.linalg.qr(random.normal(size=(2 * _WELLS, dim, dim)))[0] / (widths * np.sqrt(dim))
    depths = np.append(np.ones(_WELLS), random.uniform(0.5, 0.9, _WELLS))[:, None]

    def height(x: Float[Array, "d n"]) -> Float[Array, " n"]:
        offsets = x[:, None] - centres.T[:, :, None]
        z = total(offsets[:, None] * maps.transpose(1, 2, 0)[..., None])
        return jnp.max(depths / (1 + total(z * z)), axis=0)

    box = ((-5.0, 5.0),) * dim
    return Problem(
        0, "Wells", box, 1.0, 0.25, 25_000 * dim, 200, centres[:_WELLS], pointwise(height)
    )


class Unseen(Cec2013):
    problems = (
        *(f"moved-{number}" for number in (13, 15, 16, 17, 19, 20)),
        *(f"wells-{dim}" for dim in (2, 3, 5, 10)),
    )

    def task(self, key: bench.Key) -> Problem:
        kind, number = key.problem.split("-")
        return (moved if kind == "moved" else wells)(int(number))


if __name__ == "__main__":
    scores = bench.experiment(Unseen(), ["prospector", "lmseda"], runs=11)
    print(render(summaries.tables(scores, Unseen.measures[:1])[0], Format.MARKDOWN))
