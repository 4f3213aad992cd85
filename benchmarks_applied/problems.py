"""Sixteen problems of the kind that users bring, with their optima.

The optima in `data/optima` come from thousands of Newton restarts. Their number agrees with the
literature or with the problem's symmetry, wherever `source` gives such a count.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from importlib import resources
from typing import Literal

import jax.numpy as jnp
import numpy as np

from benchmarks_applied import models, systems
from mmjax.core.shapes import Array, ArrayLike, Float

Kind = Literal["roots", "fit", "minima", "local"]
Bounds = tuple[tuple[float, float], ...]


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """A function of one point, to minimise."""

    name: str
    kind: Kind
    """What is wanted: all "roots", every best "fit", the global "minima" or all "local" ones."""
    bounds: Bounds
    periodic: tuple[int, ...] | None
    description: str
    source: str
    _function: Callable[[Array], Array] = dataclasses.field(repr=False)

    @property
    def dim(self) -> int:
        return len(self.bounds)

    @property
    def max_evals(self) -> int:
        return 25_000 * self.dim

    @functools.cached_property
    def optima(self) -> Float[np.ndarray, "k d"]:
        with (
            resources.files("benchmarks_applied") / "data" / "optima" / f"{self.name}.csv"
        ).open() as file:
            return np.clip(
                np.loadtxt(file, delimiter=","), *np.transpose(self.bounds)
            )  # π is rounded

    @property
    def n_optima(self) -> int:
        return len(self.optima)

    @property
    def has_residuals(self) -> bool:
        return self.kind in ("roots", "fit")

    def _at(self, x: Float[ArrayLike, " d"]) -> Array:
        x = jnp.asarray(x, float)
        if x.shape != (self.dim,):
            raise ValueError(f"{self.name} takes {self.dim} coordinates, not shape {x.shape}")
        return self._function(x)

    def residuals(self, x: Float[ArrayLike, " d"]) -> Float[Array, " m"]:
        """What a system or a fit squares and sums."""
        if not self.has_residuals:
            raise ValueError(f"{self.name} is neither a system nor a fit, and has no residuals")
        return self._at(x)

    def __call__(self, x: Float[ArrayLike, " d"]) -> Float[Array, ""]:
        return jnp.square(self._at(x)).sum() if self.has_residuals else self._at(x)


_ANGLE = ((-math.pi, math.pi),)


def _define(
    function: Callable[[Array], Array], kind: Kind, bounds: Bounds, description: str, source: str
) -> Problem:
    periodic = tuple(range(len(bounds))) if bounds[:1] == _ANGLE else None
    return Problem(function.__name__, kind, bounds, periodic, description, source, function)


_PROBLEMS = (
    _define(systems.puma, "roots", _ANGLE * 6, "The ways for a PUMA 560 arm to reach a pose",
            "An arm with a spherical wrist has 8"),
    _define(systems.ur5, "roots", _ANGLE * 6, "The ways for a UR5 arm to reach a pose",
            "An arm with three parallel axes has 8"),
    _define(systems.katsura, "roots", ((-1.0, 1.2),) * 7, "Crowded states of a spin glass",
            "Katsura's equations, which have 32 real roots"),
    _define(systems.cyclic, "roots", ((-4.0, 4.0),) * 5, "The cyclic 5-roots",
            "Björck's equations, which have 10 real roots"),
    _define(systems.kuramoto, "roots", _ANGLE * 6, "Equilibria of a ring-shaped power grid",
            "Kuramoto's model; it has 74, by prove=True"),
    _define(systems.bratu, "roots", ((0.0, 5.0),) * 15, "The cold and the burning steady state",
            "Bratu's boundary-value problem, which has 2 solutions"),
    _define(systems.harmonics, "roots", ((0.0, math.pi / 2),) * 5,
            "An inverter's switching angles that cancel four harmonics",
            "Selective harmonic elimination: 3 sets, each in 120 orders"),
    _define(systems.sensors, "roots", ((-5.0, 5.0),) * 8, "Sensors placed by two ranges each",
            "Each of 4 can be mirrored, which makes 16"),
    _define(systems.valley, "roots", ((-5.0, 5.0),) * 2, "Roots along one narrow curve",
            "An example from NLsolve.jl's issue tracker; restarts found 80"),
    _define(systems.lagrange, "roots", ((-1.5, 1.5),) * 2, "Equilibria of the Sun and Jupiter",
            "The 5 Lagrange points"),
    _define(models.decays, "fit", ((0.01, 6.0),) * 3 + ((0.0, 4.0),) * 3,
            "Three exponentials fitted to noisy data", "One fit in 6 orders"),
    _define(models.network, "fit", ((-4.0, 4.0),) * 9, "Three tanh units fitted to their output",
            "One fit in 6 orders, with 8 choices of sign"),
    _define(models.mixture, "minima", ((-6.0, 6.0),) * 3 + ((0.25, 3.0),) * 3,
            "The likelihood of a mixture of three Gaussians", "One fit in 6 orders"),
    _define(models.pca, "minima", ((-2.0, 2.0),) * 20, "The best rank-one fit of a matrix",
            "Its leading eigenvector, with either sign"),
    _define(models.wells, "minima", ((-5.0, 5.0),) * 10,
            "Deep wells among shallow ones, some with next to no basin", "10 by construction"),
    _define(models.torsions, "local", _ANGLE * 5, "The conformers of a chain molecule",
            "3 states for each of 5 bonds, which makes 243"),
)  # fmt: skip
NAMES = tuple(each.name for each in _PROBLEMS)


def problem(name: str) -> Problem:
    """The problem called `name`, one of `NAMES`."""
    if name not in NAMES:
        raise ValueError(f"unknown problem {name!r}; choose from {', '.join(NAMES)}")
    return _PROBLEMS[NAMES.index(name)]
