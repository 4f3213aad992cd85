"""Yang, Chen, Yu, Gu, Li, Zhang and Zhang, "Adaptive multimodal continuous ant colony
optimization"."""

from typing import Any

from mmjax.algorithms.clustered import ClusteredAlgorithm
from mmjax.core.algorithm import Population
from mmjax.core.arrays import take
from mmjax.core.settings import rate, size, size_range
from mmjax.core.shapes import Array, Float, PRNGKeyArray
from mmjax.niching.clustering import Niches
from mmjax.operators.ants import adaptive_sigma, construct_ants


class MultimodalACO(ClusteredAlgorithm):
    """Each niche is the archive of a small ant colony.

    Settings, beside those of `ClusteredAlgorithm`:
        sigma: a fixed σ for the rank weights; None adapts it to each niche.
        shift_chance: how often an ant's guide is shifted towards the niche's best; 0 for never.
    """

    niche_size: Any = size_range((2, 20))
    sigma: float | None = rate(None, least=1e-9)
    shift_chance: float = rate(0.5, most=1)

    def breed(
        self, key: PRNGKeyArray, population: Population, niches: Niches
    ) -> Float[Array, "n d"]:
        largest = self.niche_size[1]
        archive = take(population, niches.best_first(population.values, largest))
        sigma = adaptive_sigma(archive.values, niches) if self.sigma is None else self.sigma
        return construct_ants(key, archive, niches, sigma, self.shift_chance, largest)


class AMCACO(MultimodalACO):
    """The adaptive multimodal ant colony with crowding."""

    clustering = "crowding"


class AMSACO(MultimodalACO):
    """The adaptive multimodal ant colony with speciation."""

    clustering = "speciation"


class LAMCACO(AMCACO):
    """AMC-ACO with a local search around the best member of each niche."""

    local_samples: int = size(2, least=0)


class LAMSACO(AMSACO):
    """AMS-ACO with a local search around the best member of each niche."""

    local_samples: int = size(2, least=0)
