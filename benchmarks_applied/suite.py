"""The suite as the harness sees it. Algorithms run through `minimize`, as users run them."""

import csv
import functools
from collections.abc import Callable, Mapping
from importlib import resources

import numpy as np

import mmjax
from benchmarks_applied import diagrams, families, intervals, proofs, restarts, speed
from benchmarks_applied.problems import NAMES, problem
from benchmarks_applied.scoring import measure, owners
from mmjax.bench import Case, Key, Measure, Run, Suite
from mmjax.bench.cases import Solver
from mmjax.bench.reports.tables import Table
from mmjax.bench.scores import Quotes


def _as_run(result: mmjax.Result) -> Run:
    return Run(result.optima, result.values, result.found_at, result.nfev + result.njev)


def _minimize(algorithm: mmjax.Algorithm, key: Key, seed: int) -> Run:
    task = problem(key.problem)
    return _as_run(
        mmjax.minimize(
            task, task.bounds, method=algorithm, seed=seed, local=task.kind == "local",
            periodic=task.periodic, progress=False,
        )
    )  # fmt: skip


def _has_residuals(key: Key) -> bool:
    return problem(key.problem).has_residuals


_RIVALS = {
    "residuals": Solver(
        lambda key, seed: _as_run(speed.by_residuals(problem(key.problem), seed)),
        "mmjax.roots on the systems, and mmjax.least_squares on the fits",
        _has_residuals,
    ),
    "scipy_lbfgsb": Solver(
        lambda key, seed: restarts.lbfgsb(problem(key.problem), seed),
        "Restarts of SciPy's L-BFGS-B",
    ),
    "scipy_least_squares": Solver(
        lambda key, seed: restarts.least_squares(problem(key.problem), seed),
        "Restarts of SciPy's least_squares, on the systems and fits",
        _has_residuals,
    ),
}


class Applied(Suite):
    problems = NAMES
    measures = (
        Measure("share_found"),
        Measure("false_points", "false", ".1f", lower_is_better=True),
        Measure("evaluations_to_last_optimum", "last", ",.0f", lower_is_better=True),
        Measure("evaluations", "spent", ",.0f", lower_is_better=True),
    )
    runs = 3
    rivals = _RIVALS
    leaders = "scipy_lbfgsb", "scipy_least_squares"
    pictured = {1: ("lagrange",), 3: ("lagrange", "valley", "kuramoto")}  # noqa: RUF012

    def case(self, key: Key) -> Case:
        task = problem(key.problem)
        return Case(
            task, task.bounds, task.max_evals, periodic=task.periodic, optima=task.optima,
            description=task.description,
        )  # fmt: skip

    def solver(self, algorithm: mmjax.Algorithm) -> Solver:
        compiled = not isinstance(algorithm, mmjax.Prospector)
        return Solver(functools.partial(_minimize, algorithm), threads=compiled)

    def measure(self, key: Key, run: Run) -> dict[str, float]:
        task, last = problem(key.problem), np.nan
        found, false = measure(task, run.points)
        if found and run.found_at is not None:
            owner = owners(task, run.points)
            last = max(run.found_at[owner == each].min() for each in set(owner) - {-1})
        figures = found / task.n_optima, false, last, np.nan if run.nfev is None else run.nfev
        return {each.name: x for each, x in zip(self.measures, figures, strict=True)}

    def speed_parts(self) -> Mapping[str, Callable[[float], Table]]:
        return {
            "systems": speed.systems,
            "poses": speed.poses,
            **families.PARTS,
            **proofs.PARTS,
            **diagrams.PARTS,
            **intervals.PARTS,
        }

    def quotes(self) -> Quotes:
        """Our own runs of the SciPy loops, which take minutes, as `--format csv` printed them."""
        text = (resources.files("benchmarks_applied") / "data" / "restarts.csv").read_text()
        quotes: dict[str, dict[Key, dict[str, float]]] = {}
        for row in csv.DictReader(text.splitlines()):
            figures = {each.name: float(row[each.name] or "nan") for each in self.measures}
            quotes.setdefault(row["algorithm"], {})[Key(row["problem"])] = figures
        return quotes
