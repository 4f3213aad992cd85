"""Bounds, guesses and weights that may be traced, for the searches inside JAX."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mmjax.core.box import Box, make_box
from mmjax.core.shapes import Array, Float
from mmjax.drivers.output import Output
from mmjax.statement.axes import Axes, chosen_axes
from mmjax.statement.bounds import Names, by_name, read_bounds
from mmjax.statement.readers import Vector


def _traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _pairs(bounds: Any) -> tuple[Any, Names | None]:
    if not isinstance(bounds, Mapping):
        return bounds, None
    if not _traced(bounds):
        pairs, names, _, paired, levels = read_bounds(bounds)
        if levels:
            raise ValueError("inside JAX all axes are continuous: give (low, high) pairs")
        if paired:
            raise ValueError("inside JAX the bounds must be real: give each part a name of its own")
        return pairs, names
    ends = {name: jnp.stack(jnp.broadcast_arrays(*pair), -1) for name, pair in bounds.items()}
    rows = jnp.concatenate([each.reshape(-1, 2) for each in ends.values()])
    return rows, {name: each.shape[:-1] for name, each in ends.items()}


class Space(NamedTuple):
    box: Box
    names: Names | None
    guesses: Float[Array, "g d"]

    @classmethod
    def of(cls, bounds: Any, periodic: Any, x0: Any) -> "Space":
        """What is not traced is checked. Traced guesses are moved into the box."""
        pairs, names = _pairs(bounds)
        box = make_box(pairs, None if names else periodic)
        full = len(box.anchor)
        box = make_box(pairs, chosen_axes("periodic", periodic, names, full)) if names else box
        axes = Axes(np.tile([-np.inf, np.inf], (full, 1)), names, (), ())
        if not _traced(x0):
            exact = axes if _traced(pairs) else Axes(read_bounds(pairs).pairs, names, (), ())
            guesses: Any = exact.guesses(x0)
        elif isinstance(x0, Mapping):
            guesses = axes.joined("x0", x0, jnp, real=True)
        elif (guesses := jnp.asarray(x0, float)).shape[-1:] != (full,) and (
            full > 1 or guesses.ndim > 1
        ):
            raise ValueError(f"x0 has shape {guesses.shape}, but a point has {full} coordinates")
        return cls(box, names, box.confine(jnp.reshape(guesses, (-1, full))[:, np.array(box.free)]))

    @property
    def point(self) -> Float[Array, " full"]:
        """One to trace functions at."""
        return jnp.zeros(len(self.box.anchor))

    def given(self, x: Float[Array, "*n full"]) -> Any:
        """What the user's functions get."""
        return by_name(x, self.names) if self.names else x

    def named(self, out: Output) -> Output:
        return out._replace(params=self.given(out.points)) if self.names else out


def whitened(residuals: Float[Array, " m"], sigma: Any) -> Float[Array, " m"]:
    """Divided by their standard deviations, or by a root of their covariance."""
    if sigma is None:
        return residuals
    if not _traced(sigma):
        vector = Vector("the residuals", sigma=np.asarray(sigma, float), shape=residuals.shape)
        return vector.weighed(residuals, jnp)
    sigma, size = jnp.asarray(sigma, float), len(residuals)
    if size > 1 and sigma.shape == (size, size):
        return jax.scipy.linalg.solve_triangular(jnp.linalg.cholesky(sigma), residuals, lower=True)
    if sigma.size not in (1, size):
        raise ValueError(f"sigma has shape {sigma.shape}, but there are {size} residuals")
    return residuals / jnp.where(sigma > 0, sigma, jnp.nan).ravel()
