"""Making the runs of an experiment, a batch at a time."""

import collections
import itertools
import operator
import threading
import warnings
import zlib
from collections.abc import Generator, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np

import mmjax
from mmjax.bench.cases import Case, Key, Run, Solver, Warn
from mmjax.bench.plain import run_plain
from mmjax.bench.suite import Suite
from mmjax.bench.variants import Rival, Variant
from mmjax.core.platform import cores
from mmjax.drivers.devices import MAX_RUNS, Report, Work, compile_cases

_AHEAD = 20  # programs
_COMPILERS = 4  # at most: each needs a few hundred megabytes
Runs = Work[list[list[Run]]]
"""Gives the runs of each variant on each key, the keys varying fastest."""


def _seed(key: Key, seed: int) -> int:
    """Instances get streams of their own, as the runs on one instance do."""
    if key.instance is None:
        return seed
    entropy = np.random.SeedSequence([seed, zlib.crc32(str(key).encode())])
    return int(entropy.generate_state(1, np.uint64)[0]) >> 1


def _unpack(outputs: mmjax.Output) -> list[Run]:
    """Each run's valid points, in the order of finding."""
    runs = []
    for index in range(len(outputs.valid)):
        out = jax.tree.map(operator.itemgetter(index), outputs)
        rows = np.flatnonzero(out.valid)
        rows = rows[np.argsort(out.found_at[rows], kind="stable")]
        times = out.found_at[rows].astype(float)
        runs.append(
            Run(out.points[rows], out.values[rows], times, int(out.nfev), None, out.history)
        )
    return runs


def kinship(suite: Suite, variant: Variant | Rival, case: Case) -> Hashable:
    """Equal for the variants and cases that can go in one batch."""
    if isinstance(variant, Rival) or suite.solver(algorithm := variant.build(case)):
        return variant.label, case
    protocol = case.max_evals, case.population, case.tol, case.monitor
    box = case.box.tobytes(), str(case.periodic)
    return jax.tree.structure(algorithm), id(case.fun), box, protocol


class Batch(NamedTuple):
    """Kindred variants on kindred instances of one problem."""

    suite: Suite
    group: list[Variant | Rival]
    cases: dict[Key, Case]
    runs: int
    seed: int
    warn: Warn = warnings.warn

    @property
    def case(self) -> Case:
        return next(iter(self.cases.values()))

    def _from_python(self, solver: Solver) -> Runs:
        if jax.process_count() > 1:
            raise ValueError(
                f"{self.group[0].label} runs on one host here: leave out --coordinator"
            )
        (key,) = self.cases
        seeds = [(_seed(key, self.seed) * MAX_RUNS + run) % 2**63 for run in range(self.runs)]

        def work(report: Report) -> list[list[Run]]:
            # In a thread, Ctrl-C cannot reach `minimize`, which would return half a run.
            pool, runs = ThreadPoolExecutor(cores() if solver.threads else 1), []
            try:
                for run in pool.map(solver.solve, [key] * self.runs, seeds):
                    runs.append(run)
                    report(1)
            finally:
                pool.shutdown(cancel_futures=True)
            return [runs]

        return work

    def compile(self) -> Runs:
        case, first = self.case, self.group[0]
        solver = first.solver if isinstance(first, Rival) else self.suite.solver(first.build(case))
        if isinstance(solver, Solver):
            return self._from_python(solver)
        if plain := solver:
            return self._from_python(
                Solver(lambda _, seed: run_plain(first.label, plain, case, seed, self.warn))
            )
        key = next(iter(self.cases))
        self.suite.measure(key, Run(case.box.mean(1)[None]))  # compiles the scorer ahead too
        work = compile_cases(
            [each.build(case) for each in self.group if isinstance(each, Variant)],
            case.fun, case.bounds,
            [(each.args, _seed(key, self.seed)) for key, each in self.cases.items()],
            runs=self.runs, max_evals=case.max_evals, periodic=case.periodic, monitor=case.monitor,
        )  # fmt: skip
        return lambda report: list(map(_unpack, work(report)))


def compiled_ahead(batches: Sequence[Batch]) -> Generator[Runs, None, None]:
    """Each batch's work. Later ones are compiled meanwhile, since a compiler uses one core."""
    # Batches that may share a program take turns, so that only the first compiles it.
    turns: dict[Hashable, threading.Lock] = {}

    def prepare(batch: Batch) -> Runs:
        program = batch.group[0].label, id(batch.case.fun), batch.case.dim
        with turns.setdefault(program, threading.Lock()):
            return batch.compile()

    compiler = ThreadPoolExecutor(min(cores(), _COMPILERS))
    futures = (compiler.submit(prepare, batch) for batch in batches)
    coming = collections.deque(itertools.islice(futures, _AHEAD))
    try:
        while coming:
            coming.extend(itertools.islice(futures, 1))
            yield coming.popleft().result()
    finally:
        compiler.shutdown(cancel_futures=True)
