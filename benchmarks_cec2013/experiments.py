"""Running algorithms under the benchmark's protocol."""

import dataclasses
import itertools
import os
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

import mmjax
from benchmarks_cec2013.manifest import ResultFolder
from benchmarks_cec2013.monitors import Convergence
from benchmarks_cec2013.problems import NUMBERS, Problem, problem
from benchmarks_cec2013.scoring import ACCURACIES, Reported, Score, score_runs
from mmjax.algorithms import algorithm_class
from mmjax.core.devices import check_runs
from mmjax.core.driver import check_seed


@dataclasses.dataclass(frozen=True)
class Variant:
    """An algorithm with some settings given; the protocol supplies the population and `tol`."""

    label: str
    algorithm: type[mmjax.Algorithm]
    given: dict[str, Any]

    def build(self, task: Problem) -> mmjax.Algorithm:
        defaults = self.algorithm.defaults()
        protocol: dict[str, Any] = {}
        if defaults.get("population") is not None:
            protocol["population"] = task.population
        if "tol" in defaults and defaults["tol"] is None:
            protocol["tol"] = ACCURACIES[-1]
        return self.algorithm(**protocol | self.given)

    def changes(self, task: Problem) -> dict[str, Any]:
        """The given settings that are not what they would be anyway, in their canonical form."""
        own, usual = self.build(task), Variant("", self.algorithm, {}).build(task)
        return {
            name: getattr(own, name)
            for name in sorted(self.given)
            if name == "population" or getattr(own, name) != getattr(usual, name)
        }


def _spell(value: Any) -> str:
    return "-".join(map(str, value)) if isinstance(value, tuple | list) else str(value)


def variants(
    algorithms: Iterable[str | type[mmjax.Algorithm]], settings: Mapping[str, Any] | None = None
) -> list[Variant]:
    """Each algorithm with each combination of settings. A list is swept, and named in the label."""
    lists = {k: v if isinstance(v, list) else [v] for k, v in (settings or {}).items()}
    found = {}
    for each in algorithms:
        cls = algorithm_class(each) if isinstance(each, str) else each
        if not (isinstance(cls, type) and issubclass(cls, mmjax.Algorithm)):
            raise TypeError(
                f"give an algorithm's name or class, and its settings apart, not {each!r}"
            )
        for values in itertools.product(*lists.values()):
            given = dict(zip(lists, values, strict=True))
            swept = [f"{name}={_spell(given[name])}" for name in lists if len(lists[name]) > 1]
            label = re.sub(r"[^\w=.+-]", "", "_".join([cls.__name__.lower(), *swept]))
            found[label] = Variant(label, cls, given)
    return list(found.values())


def _run_problem(
    group: Sequence[Variant], task: Problem, runs: int, seed: int, advance: Callable[[int], None]
) -> list[tuple[dict[int, Reported], dict[int, np.ndarray], dict[str, Any]]]:
    """Each variant's runs, their values, and what was watched. The time is shared out evenly."""
    compiling, started = [], time.perf_counter()

    def report(finished: int, seconds: float) -> None:
        compiling.append(seconds)
        advance(finished)

    algorithms = [variant.build(task) for variant in group]
    outputs = mmjax.run_many(
        algorithms, task.loss, task.bounds, runs=runs, max_evals=task.max_evals, seed=seed,
        monitor=Convergence(task), report=report,
    )  # fmt: skip
    seconds, results = time.perf_counter() - started, []
    for algorithm, out in zip(algorithms, outputs, strict=True):
        reported, values = {}, {}
        for run in range(runs):
            rows = np.flatnonzero(out.valid[run])
            rows = rows[np.argsort(out.found_at[run, rows], kind="stable")]
            added = out.found_at[run, rows].astype(float)
            reported[run + 1] = Reported(out.points[run, rows], added, np.full(len(rows), np.inf))
            values[run + 1] = -out.values[run, rows]
        watched = {
            "settings": algorithm.settings(),
            "seconds": seconds / len(group),
            "compile_seconds": sum(compiling) / len(group),
            "most_evaluations": int(out.nfev.max()),
            "convergence_speed": out.history.all_found_at.mean(0).tolist(),
            "curve": (out.history.curve.mean(0) / task.n_optima).round(5).tolist(),
        }
        results.append((reported, values, watched))
    return results


def run_variants(
    chosen: Sequence[Variant],
    tasks: Sequence[Problem],
    runs: int,
    seed: int,
    out: Path | None = None,
    advance: Callable[[int], None] = lambda _: None,
) -> list[Score]:
    """Run and score every variant on every problem. With several hosts, the first one writes."""
    runs, seed = check_runs(runs), check_seed(seed)
    if not chosen or not tasks:
        raise ValueError("an experiment needs at least one algorithm, setting value and problem")
    for variant, task in itertools.product(chosen, tasks):
        variant.build(task)  # so that a bad setting stops the experiment before it starts
    folders = {}
    if out is not None and jax.process_index() == 0:
        for variant in chosen:
            name, changes = variant.algorithm.__name__.lower(), variant.changes(tasks[0])
            identity = {"algorithm": name, "settings": changes, "seed": seed, "runs": runs}
            folders[variant.label] = ResultFolder(out / variant.label, identity)
        for folder in folders.values():
            folder.create()
    scores: dict[str, list[Score]] = {variant.label: [] for variant in chosen}
    # Variants of one structure go together, so that they share a program and a batch.
    for _, members in itertools.groupby(chosen, lambda v: jax.tree.structure(v.build(tasks[0]))):
        group = list(members)
        for task in tasks:
            done = np.array([v.label in folders and folders[v.label].has(task) for v in group])
            if jax.process_count() > 1:
                done = multihost_utils.broadcast_one_to_all(done)
            advance(runs * int(done.sum()))
            todo = list(itertools.compress(group, ~done))
            fresh = iter(_run_problem(todo, task, runs, seed, advance) if todo else ())
            for variant, stored in zip(group, done, strict=True):
                folder = folders.get(variant.label)  # type: ignore[assignment]
                if not stored:
                    reported, values, watched = next(fresh)
                    if folder:
                        folder.save(task, reported, values, watched)
                elif folder:
                    reported, watched = folder.load(task)
                else:
                    continue
                scores[variant.label].append(score_runs(variant.label, task, reported, watched))
    return [score for each in scores.values() for score in each]


def experiment(
    algorithms: str | type[mmjax.Algorithm] | Iterable[str | type[mmjax.Algorithm]],
    problems: Iterable[int] = NUMBERS,
    *,
    runs: int = 51,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
) -> list[Score]:
    """`mmjax-bench run` from Python: a `Score` per algorithm, combination of settings and problem.

    A list in `settings` is swept. With `out`, results are saved, and a second call resumes.
    """
    chosen = variants([algorithms] if isinstance(algorithms, str | type) else algorithms, settings)
    tasks = [problem(number) for number in dict.fromkeys(problems)]
    return run_variants(chosen, tasks, runs, seed, None if out is None else Path(out))
