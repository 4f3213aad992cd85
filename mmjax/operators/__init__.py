"""How points are made. Each operator is a pure function of arrays."""

from mmjax.core.rng import normal, uniform
from mmjax.operators.ants import adaptive_sigma, construct_ants, rank_weights
from mmjax.operators.differential import (
    binomial_crossover,
    distinct_draws,
    mutate,
    niche_donors,
    rand_one_bin,
)
from mmjax.operators.gaussian import SelectionHistory
from mmjax.operators.local_search import LocalSearch, search_chances
from mmjax.operators.niche_models import fit_niches, sample_niches

__all__ = [
    "LocalSearch", "SelectionHistory", "adaptive_sigma", "binomial_crossover", "construct_ants",
    "distinct_draws", "fit_niches", "mutate", "niche_donors", "normal", "rand_one_bin",
    "rank_weights", "sample_niches", "search_chances", "uniform",
]  # fmt: skip
