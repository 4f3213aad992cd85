"""What the variants of differential evolution share."""

from mmjax.algorithms.population import PopulationAlgorithm
from mmjax.core.settings import rate, size


class DifferentialEvolution(PopulationAlgorithm):
    """All children of a generation are made from the same parents, so that they form one batch.

    Settings:
        scale: F, the weight of a difference.
        crossover: CR, the chance that a coordinate is the mutant's.
    """

    population: int = size(100, least=4)
    scale: float = rate(0.5)
    crossover: float = rate(0.9, most=1)
