"""Yang, Chen, Li, Chen, Xu and Zhang, "Multimodal estimation of distribution algorithms"."""

import jax

from mmjax.algorithms.clustered import ClusteredAlgorithm
from mmjax.core.algorithm import Population
from mmjax.core.arrays import take
from mmjax.core.rng import uniform
from mmjax.core.settings import choice, size
from mmjax.core.shapes import Array, Float, PRNGKeyArray
from mmjax.niching.clustering import Niches
from mmjax.operators.niche_models import fit_niches, sample_niches

_CAUCHY_CHANCE = {"mixed": 0.5, "gaussian": 0.0, "cauchy": 1.0}


class MultimodalEDA(ClusteredAlgorithm):
    """Each niche samples its children from a univariate model of its members.

    Settings, beside those of `ClusteredAlgorithm`:
        distribution: "gaussian", "cauchy", or "mixed" for a coin per niche.
    """

    distribution: str = choice(*_CAUCHY_CHANCE)

    def breed(
        self, key: PRNGKeyArray, population: Population, niches: Niches
    ) -> Float[Array, "n d"]:
        coin_key, sample_key = jax.random.split(key)
        cauchy = uniform(coin_key, niches.label.shape) < _CAUCHY_CHANCE[self.distribution]
        mean, deviation = fit_niches(population.points, niches)
        return sample_niches(sample_key, mean, deviation, take(cauchy, niches.label))


class MCEDA(MultimodalEDA):
    """The multimodal EDA with crowding: a child competes with the whole population."""

    clustering = "crowding"


class MSEDA(MultimodalEDA):
    """The multimodal EDA with speciation: a child competes in its own species."""

    clustering = "speciation"


class LMCEDA(MCEDA):
    """MCEDA with a local search around the best member of each niche."""

    local_samples: int = size(5, least=0)


class LMSEDA(MSEDA):
    """MSEDA with a local search around the best member of each niche."""

    local_samples: int = size(5, least=0)
