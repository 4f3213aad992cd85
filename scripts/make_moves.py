"""Print what each suite loses when a group of moves is switched off.

python scripts/make_moves.py
"""

import numpy as np

from mmjax import Prospector
from mmjax.bench import find_suite
from mmjax.bench.experiments import run_variants
from mmjax.bench.reports.tables import Format, Table, render
from mmjax.bench.scores import by_algorithm
from mmjax.bench.variants import Variant

SEED = 500
APPLIED = ["kuramoto", "bratu", "harmonics", "valley", "lagrange", "wells", "torsions"]
PARTS = {  # the problems, dimensions and instances on which something is left to find, and the runs
    "applied": (APPLIED, None, None, 2),
    "cec2026": (None, [10, 20], [3], 1),
    "cec2013": ([8, 9, 14, 15, 16, 17, 19, 20], None, None, 5),
}
GROUPS = ["glide decades", "explore sweep", "repel", "shift", "shift fit", "mirror"]
WITHOUT = [
    Variant(" and ".join(each.split()), Prospector, dict.fromkeys(each.split(), 0.0))
    for each in GROUPS
]


def column(name: str) -> list[str]:
    """The suite's main measure with all moves, and then each change, with its standard error."""
    suite, (*part, runs) = find_suite(name), PARTS[name]
    chosen, measure = [Variant("all", Prospector, {}), *WITHOUT], suite.measures[0].name
    scores = by_algorithm(run_variants(suite, chosen, suite.keys(*part), runs, SEED))
    whole, *others = (
        np.concatenate([scores[each.label][cell].per_run[measure] for cell in scores["all"]])
        for each in chosen
    )
    changes = (other - whole for other in others)
    spreads = (f"{x.mean():+.3f} ± {x.std(ddof=1) / len(x) ** 0.5:.3f}" for x in changes)
    return [f"{whole.mean():.3f}", *spreads]


if __name__ == "__main__":
    labels = ["All moves", *(f"Without {each.label}" for each in WITHOUT)]
    rows = list(zip(labels, *map(column, PARTS), strict=True))
    print(render(Table("", ["", *PARTS], rows), Format.MARKDOWN))
