"""Running algorithms under a suite's protocol, saving the runs, and resuming them."""

import contextlib
import functools
import itertools
import os
import time
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from mmjax.algorithms import ALGORITHMS
from mmjax.bench.batches import Batch, compiled_ahead, kinship
from mmjax.bench.cases import Case, Key, Solver, Warn
from mmjax.bench.registry import find_suite
from mmjax.bench.results.folders import ResultFolder, with_times
from mmjax.bench.scores import Cell, Score
from mmjax.bench.suite import Outcome, Suite
from mmjax.bench.variants import Contestants, Rival, Variant, folder_name, labelled, variants
from mmjax.drivers.devices import check_runs, forget_programs
from mmjax.drivers.driver import check_seed
from mmjax.drivers.progress import progress_bar

Wanted = list[tuple[Variant | Rival, Key]]
_last_code: dict[str, dict[str, str]] = {}


def _compile_edits_anew(chosen: Sequence[Variant | Rival]) -> None:
    """In a notebook, a constant may have changed under a class that is already compiled."""
    code = {each.name: each.code for each in chosen if each.code}
    if any(_last_code.get(name) != own for name, own in code.items()):
        forget_programs()
        _last_code.update(code)


def _open_folders(
    suite: Suite,
    chosen: Sequence[Variant | Rival],
    cases: Mapping[Key, Case],
    runs: int,
    seed: int,
    out: Path,
) -> dict[str, ResultFolder]:
    """Every variant's folder. None is made unless all can be used."""
    folders, case = {}, next(iter(cases.values()))
    for each in chosen:
        identity = {"algorithm": each.name, "settings": each.changes(case), "seed": seed}
        path = out.expanduser() / folder_name(each.label)
        folder = ResultFolder(path, suite, identity | {"runs": runs}, each.label, each.code)
        ours = isinstance(each, Variant) and each.algorithm in ALGORITHMS.values()
        folder.refuse_edits(lambda key, each=each: each.settings(suite.case(key)), ours)  # type: ignore[misc]
        folders[each.label] = folder
    for folder in folders.values():
        folder.create()
    return folders


def _wanted(chosen: Sequence[Variant | Rival], cases: Mapping[Key, Case]) -> Wanted:
    """Who runs what. A bad setting stops the experiment here, before it starts."""
    if not chosen or not cases:
        raise ValueError("an experiment needs at least one algorithm, setting value and problem")
    wanted: Wanted = []
    for each in chosen:
        solver = getattr(each, "solver", None)
        keys = [key for key in cases if not isinstance(solver, Solver) or solver.suits(key)]
        if not keys:
            raise ValueError(f"{each.label} suits none of these problems")
        for key in keys:
            each.settings(cases[key])
            wanted.append((each, key))
    return wanted


def _batches(
    suite: Suite, pending: Wanted, cases: Mapping[Key, Case], runs: int, seed: int, warn: Warn
) -> list[Batch]:
    alone: dict[Hashable, tuple[Variant | Rival, Hashable, list[Key]]] = {}
    for variant, key in pending:
        kin = kinship(suite, variant, cases[key])
        place = variant.label, key.problem, key.dim, kin
        alone.setdefault(place, (variant, kin, []))[2].append(key)
    together: dict[Hashable, Batch] = {}
    for variant, kin, keys in alone.values():
        empty = Batch(suite, [], {key: cases[key] for key in keys}, runs, seed, warn)
        together.setdefault((kin, *keys), empty).group.append(variant)
    # The longest first: the short ones take less time to run than the next takes to compile.
    return sorted(together.values(), key=lambda batch: -batch.case.max_evals * batch.case.dim)


def run_variants(
    suite: Suite,
    chosen: Sequence[Variant | Rival],
    keys: Sequence[Key],
    runs: int | None,
    seed: int,
    out: Path | None = None,
    progress: bool | None = None,
    warn: Warn = warnings.warn,
) -> list[Score]:
    """Run and score every variant on every case. With several hosts, the first one writes."""
    runs, seed = check_runs(suite.runs if runs is None else runs), check_seed(seed)
    cases = {key: suite.case(key) for key in keys}
    _compile_edits_anew(chosen)
    wanted, writes = _wanted(chosen, cases), out is not None and jax.process_index() == 0
    folders = _open_folders(suite, chosen, cases, runs, seed, out) if out and writes else {}
    for folder in folders.values():
        if makers := folder.other_makers():
            warn(
                f"{folder.path} has runs by mmjax {', '.join(makers)}, which are kept though the "
                "method may have changed since; for today's runs, choose another --out"
            )

    outcomes: dict[tuple[str, Cell], dict[Key, Outcome | None]] = {}
    for variant, key in wanted:
        stored = folders[variant.label].load(key, cases[key]) if writes else None
        outcomes.setdefault((variant.label, Cell(key.problem, key.dim)), {})[key] = stored
    done = np.array([bool(outcomes[v.label, Cell(k.problem, k.dim)][k]) for v, k in wanted])
    if jax.process_count() > 1:
        done = multihost_utils.broadcast_one_to_all(done)
    pending, once = list(itertools.compress(wanted, ~done)), functools.cache(warn)
    batches = _batches(suite, pending, cases, runs, seed, once)

    scores: dict[tuple[str, Cell], Score] = {}

    def score_if_whole(place: tuple[str, Cell]) -> None:
        own = {key: outcome for key, outcome in outcomes[place].items() if outcome}
        if len(own) == len(outcomes[place]):
            scores[place] = with_times(suite.score(place[0], own), own.values())
            outcomes[place].clear()

    for place in outcomes:
        score_if_whole(place)
    finished = [runs * int(done.sum())]
    with (
        contextlib.closing(compiled_ahead(batches)) as works,
        progress_bar("runs", runs * len(wanted), progress, delay=1) as show,
    ):

        def advance(count: int) -> None:
            finished[0] += count
            show(finished[0])

        for batch in batches:
            started = time.perf_counter()
            work, compiled = next(works), time.perf_counter()
            made, ended = work(advance), time.perf_counter()
            times = {
                "seconds": (ended - started) / len(made),
                "compile_seconds": (compiled - started) / len(made),
            }
            each_made = iter(made)
            for variant in batch.group:
                fresh = {}
                for (key, case), own in zip(batch.cases.items(), each_made, strict=False):
                    record = suite.watched(key, own) | {"settings": variant.settings(case)} | times
                    fresh[key] = Outcome(dict(enumerate(own, 1)), record)
                if writes:
                    folders[variant.label].save(fresh, cases)
                place = variant.label, Cell(key.problem, key.dim)
                outcomes[place].update(fresh)
                score_if_whole(place)
    return [scores[place] for place in outcomes if place in scores]


def experiment(
    suite: str | Suite,
    algorithms: Contestants,
    problems: Any = None,
    *,
    dims: int | Iterable[int] | None = None,
    instances: int | Iterable[int] | None = None,
    runs: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
) -> list[Score]:
    """`mmjax-bench run` from Python: a `Score` per algorithm, settings, problem and dimension.

    An algorithm is a name, a class, an instance, or `solver(fun, bounds, max_evals, seed)` in plain
    Python, which returns its points. A dict gives them labels.

    What is not chosen follows the suite's protocol. A list in `settings` is swept. With `out`,
    results are saved, and a second call resumes.
    """
    found = find_suite(suite)
    chosen = variants(labelled(algorithms), settings or {}, found.rivals)
    keys = found.keys(problems, dims, instances)
    return run_variants(found, chosen, keys, runs, seed, None if out is None else Path(out))
