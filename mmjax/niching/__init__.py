"""Who belongs with whom, and who survives. Each part is a pure function of arrays."""

from mmjax.niching.affinity import affinity_propagation, dsde_affinity_propagation
from mmjax.niching.archive import Archive
from mmjax.niching.clustering import Niches, crowding, draw_niche_size, group, speciation
from mmjax.niching.dsts import dsts
from mmjax.niching.hill_valley import same_valley, valley_probes
from mmjax.niching.neighbours import nearest_better, nearest_neighbours, radius_species
from mmjax.niching.queues import queue_selection
from mmjax.niching.replacement import keep_best, replace_nearest, replace_parents

__all__ = [
    "Archive", "Niches", "affinity_propagation", "crowding", "draw_niche_size",
    "dsde_affinity_propagation", "dsts", "group", "keep_best", "nearest_better",
    "nearest_neighbours", "queue_selection", "radius_species", "replace_nearest",
    "replace_parents", "same_valley", "speciation", "valley_probes",
]  # fmt: skip
