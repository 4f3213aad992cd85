"""The covariance matrix adaptation of Hansen, "The CMA evolution strategy: a tutorial".

It has the tutorial's default rates and positive weights. The covariance's root is Cholesky's, as in
Krause, Arbonès and Igel, "CMA-ES with optimal covariance update and storage complexity".
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from mmjax.core.arrays import matmul, ranks, take, total
from mmjax.core.shapes import Array, ArrayLike, Float, Int
from mmjax.operators.gaussian import upper_factor


def default_offspring(dim: int) -> int:
    """λ."""
    return 4 + int(3 * math.log(dim))


class Strategy(NamedTuple):
    """One search's Gaussian, and the paths along which it has come."""

    mean: Float[Array, " d"]
    sigma: Float[Array, ""]
    covariance: Float[Array, "d d"]
    sigma_path: Float[Array, " d"]
    covariance_path: Float[Array, " d"]
    age: Int[Array, ""]

    @classmethod
    def around(cls, mean: Float[Array, " d"], sigma: Float[ArrayLike, ""]) -> "Strategy":
        still, round_ = jnp.zeros_like(mean), jnp.eye(len(mean), dtype=mean.dtype)
        return cls(mean, jnp.asarray(sigma, mean.dtype), round_, still, still, jnp.int32(0))

    def steps(self, noise: Float[Array, "k d"]) -> Float[Array, "k d"]:
        """Standard normal rows, given the covariance. The offspring are mean + sigma * steps."""
        return matmul(noise, upper_factor(self.covariance))

    def adapt(
        self, noise: Float[Array, "k d"], steps: Float[Array, "k d"], values: Float[Array, " k"]
    ) -> "Strategy":
        """The next generation's, given the offspring's values."""
        k, d = noise.shape
        by_rank = np.maximum(math.log((k + 1) / 2) - np.log(np.arange(1, k + 1)), 0)
        by_rank /= by_rank.sum()
        mass = 1 / float(np.square(by_rank).sum())  # μ_eff
        c_sigma, c_path = (mass + 2) / (d + mass + 5), (4 + mass / d) / (d + 4 + 2 * mass / d)
        c_one = 2 / ((d + 1.3) ** 2 + mass)
        c_mu = min(1 - c_one, 2 * (mass - 2 + 1 / mass) / ((d + 2) ** 2 + mass))
        damping = 1 + 2 * max(0, math.sqrt((mass - 1) / (d + 1)) - 1) + c_sigma
        usual_length = math.sqrt(d) * (1 - 1 / (4 * d) + 1 / (21 * d * d))

        def follow(path: Array, step: Array, rate: float) -> Array:
            return (1 - rate) * path + math.sqrt(rate * (2 - rate) * mass) * step

        weights = take(by_rank.astype(noise.dtype), ranks(values))[:, None]
        step, age = total(weights * steps), self.age + 1
        sigma_path = follow(self.sigma_path, total(weights * noise), c_sigma)
        length = jnp.sqrt(total(sigma_path * sigma_path)) / usual_length
        filled = 1 - jnp.exp(2 * math.log(1 - c_sigma) * age.astype(noise.dtype))
        steady = length < (1.4 + 2 / (d + 1)) * jnp.sqrt(filled)  # h_σ
        path = follow(self.covariance_path, jnp.where(steady, step, 0), c_path)
        kept = 1 - c_one - c_mu + jnp.where(steady, 0, c_one * c_path * (2 - c_path))
        learnt = c_one * path[:, None] * path + c_mu * matmul((weights * steps).T, steps)
        return Strategy(
            self.mean + self.sigma * step,
            self.sigma * jnp.exp(c_sigma / damping * (length - 1)),
            kept * self.covariance + learnt,
            sigma_path,
            path,
            age,
        )
