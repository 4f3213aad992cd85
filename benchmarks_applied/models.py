"""Fits, which give residuals, and energies and likelihoods, which give one number."""

import math

import jax.numpy as jnp
import numpy as np

from mmjax.core.shapes import Array, Float


def decays(parameters: Float[Array, " 6"]) -> Float[Array, " 40"]:
    def curve(rates: Float[Array, " 3"], sizes: Float[Array, " 3"]) -> Float[Array, " 40"]:
        return (sizes * jnp.exp(-jnp.outer(jnp.linspace(0, 12, 40), rates))).sum(axis=1)

    noise = 0.003 * np.random.default_rng(1).normal(size=40)
    data = curve(jnp.array([0.15, 0.7, 3]), jnp.array([1, 2, 1.5])) + noise
    return curve(parameters[:3], parameters[3:]) - data


def network(parameters: Float[Array, " 9"]) -> Float[Array, " 30"]:
    def output(parameters: Float[Array, " 9"]) -> Float[Array, " 30"]:
        slopes, biases, weights = parameters.reshape(3, 3)
        return (weights * jnp.tanh(jnp.outer(jnp.linspace(-3, 3, 30), slopes) + biases)).sum(axis=1)

    return output(parameters) - output(jnp.array([1.6, 2.4, 2, -2.4, 0.3, 3, 1, -0.8, 0.6]))


def mixture(parameters: Float[Array, " 6"]) -> Float[Array, ""]:
    sample = np.random.default_rng(2).normal(np.c_[[-3, 0, 2.5]], np.c_[[0.5, 0.7, 0.9]], (3, 40))
    means, deviations = parameters.reshape(2, 3, 1)
    densities = jnp.exp(-0.5 * jnp.square((sample.ravel() - means) / deviations)) / deviations
    return -jnp.log(densities.mean(axis=0) + 1e-300).mean()


def pca(x: Float[Array, " 20"]) -> Float[Array, ""]:
    axes = np.linalg.qr(np.random.default_rng(7).normal(size=(20, 20)))[0]
    return jnp.square(axes @ np.diag(np.linspace(1, 4, 20)) @ axes.T - jnp.outer(x, x)).sum()


def wells(x: Float[Array, " 10"]) -> Float[Array, ""]:
    random, count, dim = np.random.default_rng(5), 20, 10
    centres = random.uniform(-4.5, 4.5, (count, dim))
    sizes = math.sqrt(dim) * 4 ** random.uniform(-1, 0, (count, 1))
    widths = sizes * 3 ** random.uniform(-0.5, 0.5, (count, dim))
    axes = np.linalg.qr(random.normal(size=(count, dim, dim)))[0]
    depths = np.concatenate([np.ones(10), random.uniform(0.5, 0.9, 10)])
    offsets = jnp.einsum("wi,wij->wj", x - centres, axes / widths[:, None])
    return 1 - (depths / (1 + jnp.square(offsets).sum(axis=1))).max()


def torsions(angles: Float[Array, " 5"]) -> Float[Array, ""]:
    coupling = 0.15 * np.random.default_rng(4).normal(size=4)
    bonds = 1.4 * (1 + jnp.cos(3 * angles)) + 0.4 * (1 + jnp.cos(angles))
    return bonds.sum() + (coupling * jnp.cos(jnp.diff(angles))).sum()
