"""Many independent runs, spread over the cores, devices and hosts."""

import functools
import itertools
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jaxtyping import Array, UInt32

from mmjax.core.algorithm import Algorithm
from mmjax.core.box import Box, make_box
from mmjax.core.driver import (
    Monitor,
    Output,
    begin,
    check_algorithm,
    check_budget,
    check_seed,
    play,
)
from mmjax.core.objective import as_args
from mmjax.core.platform import cores, on_cpu, over_rows
from mmjax.core.programs import compiler_options, program
from mmjax.core.settings import whole
from mmjax.core.tracing import TracedObjective, trace_objective

MAX_RUNS = 100_000
_RUNS_PER_DEVICE = 256  # at once, which bounds memory

Job = tuple[Algorithm, UInt32[np.ndarray, " 2"]]
Report = Callable[[int, float], None]


def sweep(algorithm: Algorithm, **values: Iterable[Any]) -> list[Algorithm]:
    """A copy of `algorithm` for each combination of settings, the last varying fastest."""
    combinations = itertools.product(*values.values())
    return [algorithm.replace(**dict(zip(values, each, strict=True))) for each in combinations]


def check_runs(runs: Any) -> int:
    count = whole(runs, 1, MAX_RUNS)
    if count is None:
        raise ValueError(f"runs must be a whole number from 1 to {MAX_RUNS:,}, not {runs!r}")
    return count


@functools.lru_cache(maxsize=8)
def _key_words(seed: int, runs: int) -> UInt32[np.ndarray, "runs 2"]:
    key = jax.random.key(seed, impl="threefry2x32")
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, np.arange(runs, dtype=np.uint32))
    return np.asarray(jax.random.key_data(keys))


def _one_run(
    monitor: Monitor | None, job: Job, box: Box, max_evals: Array, objective: TracedObjective
) -> Output:
    key = jax.random.wrap_key_data(job[1], impl="threefry2x32")
    return play(begin(job[0], box, key, max_evals), jax.jit(lambda x: objective(x)), monitor)


def _on_threads(
    jobs: list[Job], shared: Any, monitor: Monitor | None, report: Report
) -> list[Output]:
    """One program for one run, which a thread per core calls: on a CPU that beats one batch."""
    started = time.perf_counter()
    compiled = program(_one_run, jobs[0], *shared, static=(monitor,))
    report(0, time.perf_counter() - started)

    def work(job: Job) -> Output:
        with jax.enable_x64():
            return jax.device_get(compiled(job, *shared))

    pool, outputs = ThreadPoolExecutor(cores()), []
    try:
        for output in pool.map(work, jobs):
            outputs.append(output)
            report(1, 0.0)
    finally:
        pool.shutdown(cancel_futures=True)
    return outputs


@functools.lru_cache(maxsize=16)
def _sharded(monitor: Monitor | None, mesh: jax.sharding.Mesh, _: bool) -> Any:
    def local(jobs: Any, shared: Any) -> Output:
        return over_rows(lambda job: _one_run(monitor, job, *shared), jobs)

    specs = jax.P("runs"), jax.P()
    mapped = jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=specs[0], check_vma=False)
    return jax.jit(mapped, compiler_options=compiler_options())


def _on_devices(
    jobs: list[Job], shared: Any, monitor: Monitor | None, report: Report
) -> list[Output]:
    """Blocks of runs, each sharded over all devices of all hosts. Every host gets every output."""
    mesh = jax.sharding.Mesh(np.array(jax.devices()), ("runs",))
    blocks = -(-len(jobs) // (_RUNS_PER_DEVICE * mesh.size))
    length = -(-len(jobs) // (blocks * mesh.size)) * mesh.size

    def place(spec: Any, array: Any) -> Array:
        array, sharding = np.asarray(array), jax.NamedSharding(mesh, spec)
        return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)

    shared = jax.tree.map(functools.partial(place, jax.P()), shared)
    outputs: list[Output] = []
    for at in range(0, len(jobs), length):
        block = jobs[at : at + length]
        padded = block + block[-1:] * (length - len(block))
        stacked = jax.tree.map(lambda *rows: place(jax.P("runs"), np.stack(rows)), *padded)
        started = time.perf_counter()
        compiled = _sharded(monitor, mesh, on_cpu()).lower(stacked, shared).compile()
        report(0, time.perf_counter() - started)
        gathered = multihost_utils.process_allgather(compiled(stacked, shared), tiled=True)
        outputs += [jax.tree.map(lambda a, i=i: a[i], gathered) for i in range(len(block))]
        report(len(block), 0.0)
    return outputs


def run_many(
    algorithm: Algorithm | Sequence[Algorithm],
    fun: Callable[..., Any],
    bounds: Any,
    *,
    runs: int,
    max_evals: int,
    seed: int = 0,
    args: tuple[Any, ...] = (),
    periodic: Sequence[int] | None = None,
    vectorized: bool = False,
    monitor: Monitor | None = None,
    report: Report | None = None,
) -> Any:
    """Independent runs of `mmjax.run` in float64, on all cores, devices and hosts.

    Returns an `Output` of NumPy arrays with a leading axis of runs, or a list of them for a list of
    algorithms such as `sweep` makes. Algorithms that differ only in their rates share one program.
    Run r uses the key `fold_in(key(seed), r)`. `monitor` must be hashable. `report(runs, seconds)`
    is called with the number of runs just finished and the time just spent compiling.
    """
    many = isinstance(algorithm, list | tuple)
    algorithms = list(map(check_algorithm, algorithm if many else [algorithm]))  # type: ignore[arg-type]
    count = check_runs(runs)
    groups: dict[Any, list[int]] = {}
    for index, each in enumerate(algorithms):
        groups.setdefault(jax.tree.structure(each), []).append(index)
    results: list[Any] = [None] * len(algorithms)
    with jax.enable_x64():
        box = make_box(bounds, periodic)
        objective = trace_objective(fun, as_args(args), len(box.anchor), vectorized)
        shared = box, np.int32(check_budget(max_evals)), objective
        execute = _on_threads if on_cpu() and jax.device_count() == 1 else _on_devices
        for members in groups.values():
            words = _key_words(check_seed(seed), count)
            jobs = [(algorithms[index], key) for index in members for key in words]
            outputs = execute(jobs, shared, monitor, report or (lambda *_: None))
            for at, index in enumerate(members):
                own = outputs[at * count : (at + 1) * count]
                results[index] = jax.tree.map(lambda *rows: np.stack(rows), *own)
    return results if many else results[0]
