"""Print the table of proof.md: what `roots(..., prove=True)` proves on the applied suite.

python scripts/make_proofs.py [problem ...]
"""

import sys
import time
from typing import Any
from unittest import mock

import mmjax
from benchmarks_applied import NAMES, problem
from mmjax.bench.reports.tables import Format, Table, render
from mmjax.proof.provers.roots import RootsProver


def row(name: str) -> list[str]:
    """The seconds are those spent on boxes, without the search and its compiling."""
    task, run, boxes, seconds = problem(name), RootsProver.run, 0, 0.0

    def timed(prover: RootsProver, *arguments: Any) -> None:
        nonlocal boxes, seconds
        started = time.process_time()
        run(prover, *arguments)
        boxes, seconds = prover.count, seconds + time.process_time() - started

    with mock.patch.object(RootsProver, "run", timed):
        result = mmjax.roots(task.residuals, task.bounds, periodic=task.periodic, prove=True)
    open_boxes = f"No: {len(result.undecided)} undecided boxes"
    counts = task.dim, len(result.optima), (result.hits == 0).sum()
    verdict = "Yes" if result.proved else open_boxes
    return [name, *map(str, counts), verdict, f"{boxes:,}", f"{seconds:.2f}"]


if __name__ == "__main__":
    names = sys.argv[1:] or [name for name in NAMES if problem(name).kind == "roots"]
    heads = ["Problem", "Unknowns", "Roots", "Added by the proof", "Proved", "Boxes", "Seconds"]
    print(render(Table("", heads, list(map(row, names))), Format.MARKDOWN))
