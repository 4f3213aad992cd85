"""mmjax against itself: batching, scaling, and the accelerator path."""

import contextlib
import functools
from typing import Any

import jax
import numpy as np

import mmjax
from benchmarks_cec2013.problems import Problem, problem
from mmjax.bench.clock import timed
from mmjax.bench.reports.tables import Table
from mmjax.bench.steps import steps_by_generation, work_price
from mmjax.core import versions
from mmjax.core.platform import accelerator_path
from mmjax.drivers.devices import compile_runs


def timed_runs(
    algorithm: mmjax.Algorithm, task: Problem, runs: int, max_evals: int
) -> tuple[mmjax.Output, float, float]:
    """The output, the seconds a run, and the seconds of compiling."""
    work, compiling = timed(
        lambda: compile_runs([algorithm], task.loss, task.bounds, runs=runs, max_evals=max_evals)
    )
    (out,), seconds = timed(lambda: work(lambda _: None))
    return out, seconds / runs, compiling


def batching(budget: float) -> Table:
    """`run_many` against `run` under the caller's own `jit`, in a loop and under `vmap`."""
    rows = []
    for task in problem(6), problem(15):
        algorithm, evals = mmjax.LMSEDA(population=task.population), int(budget * 50_000) + 1
        _, ours, compiling = timed_runs(algorithm, task, 51, evals)
        one = functools.partial(mmjax.run, algorithm, task.loss, task.bounds, max_evals=evals)
        with versions.x64():
            keys = jax.random.split(jax.random.key(0), 51)
            single, mapped = (
                jax.jit(one).lower(keys[0]).compile(),
                jax.jit(jax.vmap(one)).lower(keys).compile(),
            )
            alone = sum(timed(functools.partial(single, key))[1] for key in keys[:8]) / 8
            together = timed(functools.partial(mapped, keys))[1] / 51
        times = (f"{1e3 * seconds:.1f}" for seconds in (ours, alone, together))
        rows.append([f"F{task.number}", *times, f"{alone / ours:.1f}", f"{compiling:.1f}"])
    header = ["", "run_many", "one at a time", "vmap", "gain of run_many", "compile s"]
    return Table(f"LMSEDA, 51 runs of {evals - 1:,} evaluations: ms a run", header, rows)


def scaling(budget: float) -> Table:
    """Ten times the runs, and ten times the population."""
    task, evals = problem(12), int(budget * 20_000) + 1
    small, large = mmjax.LMSEDA(population=200), mmjax.LMSEDA(population=2000)
    few, many = (timed_runs(small, task, runs, evals)[1] for runs in (51, 510))
    crowded = timed_runs(large, task, 10, 10 * evals)[1]
    rows = [
        [name, f"{1e3 * few:.1f}", f"{1e3 * after:.1f}", f"{after / few:.2f}"]
        for name, after in (("51 to 510 runs", many), ("population 200 to 2,000", crowded))
    ]
    note = "Both populations get the same number of generations: a square law would give 100."
    return Table("LMSEDA on F12: ms a run", ["", "before", "after", "ratio"], rows, [note])


def paths(budget: float) -> Table:
    """The caller's `vmap`, on the CPU path and on the accelerator's, against `run_many`."""
    task, evals, rows = problem(4), int(budget * 5000) + 1, []
    keys = jax.random.split(jax.random.key(0), 64)
    for algorithm in mmjax.Prospector(), mmjax.LMSEDA():
        times = [64 * timed_runs(algorithm, task, 64, evals)[1]]
        one = functools.partial(mmjax.run, algorithm, task.loss, task.bounds, max_evals=evals)
        for path in contextlib.nullcontext(), accelerator_path():
            with versions.x64(), path:
                mapped = jax.jit(jax.vmap(one)).lower(keys).compile()
                times.append(timed(functools.partial(mapped, keys))[1])
        rows.append([type(algorithm).__name__, *(f"{seconds:.2f}" for seconds in times)])
    header = ["", "run_many", "vmap", "vmap on the accelerator path"]
    return Table(f"Himmelblau, 64 runs of {evals - 1:,} evaluations: seconds", header, rows)


def accelerator(budget: float) -> Table:
    """What the accelerator path asks of a device. These are counts, so a busy machine will do."""
    evals, rows = int(budget * 50_000) + 1000, []
    for task in problem(6), problem(20):
        algorithm = mmjax.LMSEDA(population=task.population)
        one = functools.partial(
            mmjax.run, algorithm, task.loss, task.bounds, max_evals=task.max_evals
        )
        with versions.x64(), accelerator_path():
            bills = steps_by_generation(algorithm, task.loss, task.bounds, evals, work_price())
            keys = jax.random.split(jax.random.key(0), 51)
            memory: Any = jax.jit(jax.vmap(one)).lower(keys).compile().memory_analysis()
        steps, operations, moved = np.mean(bills, axis=0)
        held = memory.temp_size_in_bytes + memory.output_size_in_bytes
        millions = (f"{each / 1e6:.1f}" for each in (operations, moved, held))
        rows.append([f"F{task.number}", f"{steps:.0f}", f"{np.max(bills, 0)[0]:.0f}", *millions])
    header = ["", "steps", "most steps", "million operations", "MB moved", "MB for 51 runs"]
    note = "XLA's estimates for this device, with each loop counted as often as it ran."
    title = f"LMSEDA's accelerator path: a generation of one run, over {evals:,} evaluations"
    return Table(title, header, rows, [note])
