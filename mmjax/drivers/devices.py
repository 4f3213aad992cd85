"""Many independent runs, spread over the cores, devices and hosts."""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils

from mmjax.core import versions
from mmjax.core.algorithm import Algorithm
from mmjax.core.box import Box, make_box
from mmjax.core.platform import cores, on_cpu, over_rows
from mmjax.core.settings import whole
from mmjax.core.shapes import Array, UInt32
from mmjax.drivers import programs
from mmjax.drivers.driver import (
    Monitor,
    Output,
    begin,
    check_algorithm,
    check_budget,
    check_seed,
    play,
)
from mmjax.drivers.objective import as_args
from mmjax.drivers.programs import compiler_options, program
from mmjax.drivers.tracing import Traced, trace_objective

MAX_RUNS = 100_000
_RUNS_PER_DEVICE = 256  # at once, on a device that does not tell its memory
_MEMORY_SHARE = 0.7  # of what is free: a batch needs more than the sum of its runs

Job = tuple[Algorithm, UInt32[np.ndarray, " 2"], Traced | None]
"""A run's algorithm, its key, and its objective unless all runs share one."""
T = TypeVar("T")
Report = Callable[[int], None]
"""Is told of runs as they finish."""
Work = Callable[[Report], T]


def sweep(algorithm: Algorithm, **values: Iterable[Any]) -> list[Algorithm]:
    """A copy of `algorithm` for each combination of settings, the last varying fastest."""
    for name, each in values.items():
        if isinstance(each, str) or not np.iterable(each):
            raise TypeError(f"sweep takes a list of values for each setting, not {name}={each!r}")
    combinations = itertools.product(*values.values())
    return [algorithm.replace(**dict(zip(values, each, strict=True))) for each in combinations]


def check_runs(runs: Any, name: str = "runs") -> int:
    count = whole(runs, 1, MAX_RUNS)
    if count is None:
        raise ValueError(f"{name} must be a whole number from 1 to {MAX_RUNS:,}, not {runs!r}")
    return count


@functools.lru_cache(maxsize=8)
def _key_words(seed: int, runs: int) -> UInt32[np.ndarray, "runs 2"]:
    key = jax.random.key(seed, impl="threefry2x32")
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, np.arange(runs, dtype=np.uint32))
    return np.asarray(jax.random.key_data(keys))


def _one_run(monitor: Monitor | None, job: Job, box: Box, max_evals: Array, shared: Any) -> Output:
    key = jax.random.wrap_key_data(jnp.asarray(job[1]), impl="threefry2x32")
    objective = job[2] or shared
    return play(begin(job[0], box, key, max_evals), jax.jit(lambda x: objective(x)), monitor)


def _on_threads(
    jobs: list[Job], shared: Any, monitor: Monitor | None, most: int | None
) -> Work[list[Output]]:
    """One program for one run, which a thread per core calls: on a CPU that beats one batch."""
    compiled = program(_one_run, jobs[0], *shared, static=(monitor,))

    def one(job: Job) -> Output:
        with versions.x64():
            return jax.device_get(compiled(job, *shared))

    def work(report: Report) -> list[Output]:
        pool, outputs = ThreadPoolExecutor(min(cores(), most or MAX_RUNS)), []
        try:
            for output in pool.map(one, jobs):
                outputs.append(output)
                report(1)
        finally:
            pool.shutdown(cancel_futures=True)
        return outputs

    return work


@functools.lru_cache(maxsize=16)
def _sharded(monitor: Monitor | None, mesh: jax.sharding.Mesh, _: bool) -> Any:
    """Each device runs the same code as a lone one would, so that it rounds alike."""
    one = jax.jit(functools.partial(_one_run, monitor))

    def local(jobs: Any, shared: Any) -> Output:
        return over_rows(lambda job: one(job, *shared), jobs)

    specs = jax.P("runs"), jax.P()
    mapped = jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=specs[0], check_vma=False)
    return jax.jit(mapped, compiler_options=compiler_options())


def forget_programs() -> None:
    """They hold the constants that an algorithm's code read when it was traced."""
    programs.forget()
    _sharded.cache_clear()
    jax.clear_caches()


def _free_bytes() -> int:
    """On the fullest device, or 0. Hosts must choose alike, so several go by the limit alone."""
    stats = [device.memory_stats() or {} for device in jax.local_devices()]
    if not all("bytes_limit" in each for each in stats):
        return 0
    alone = jax.process_count() == 1
    return min(each["bytes_limit"] - alone * each.get("bytes_in_use", 0) for each in stats)


def _on_devices(
    jobs: list[Job], shared: Any, monitor: Monitor | None, most: int | None
) -> Work[list[Output]]:
    """Blocks of runs, each sharded over all devices of all hosts. Every host gets every output."""
    mesh = jax.sharding.Mesh(np.array(jax.devices()), ("runs",))
    free = 0 if most else _free_bytes()

    def place(spec: Any, array: Any) -> Array:
        array, sharding = np.asarray(array), jax.NamedSharding(mesh, spec)
        return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)

    def stacked(block: list[Job]) -> Any:
        padded = block + block[-1:] * (length - len(block))
        return jax.tree.map(lambda *rows: place(jax.P("runs"), np.stack(rows)), *padded)

    shared = jax.tree.map(functools.partial(place, jax.P()), shared)
    each = most or (MAX_RUNS if free else _RUNS_PER_DEVICE)
    while True:  # all at once, or as many as that shows to fit
        count = -(-len(jobs) // (each * mesh.size))
        length = (each := -(-len(jobs) // (count * mesh.size))) * mesh.size
        compiled = _sharded(monitor, mesh, on_cpu()).lower(stacked(jobs[:length]), shared).compile()
        needs = free and compiled.memory_analysis()
        needed = needs and needs.temp_size_in_bytes + needs.output_size_in_bytes
        if not needed or each == 1 or needed <= _MEMORY_SHARE * free:
            break
        each = max(int(each * _MEMORY_SHARE * free / needed), 1)
    blocks = [jobs[at : at + length] for at in range(0, len(jobs), length)]

    def work(report: Report) -> list[Output]:
        outputs: list[Output] = []
        for block in blocks:
            whole_ = multihost_utils.process_allgather(compiled(stacked(block), shared), tiled=True)
            outputs += [jax.tree.map(operator.itemgetter(i), whole_) for i in range(len(block))]
            report(len(block))
        return outputs

    return work


def compile_cases(
    algorithms: Sequence[Algorithm],
    fun: Callable[..., Any],
    bounds: Any,
    cases: Sequence[tuple[Any, int]],
    *,
    runs: int,
    max_evals: int,
    periodic: Sequence[int] | None = None,
    vectorized: bool = False,
    monitor: Monitor | None = None,
    at_once: int | None = None,
) -> Work[list[Output]]:
    """Compile the runs of each algorithm on each case, which is `fun`'s arguments and a seed.

    Returns the function that runs them. Its outputs have the cases varying fastest.
    """
    versions.refuse_fork()
    count, groups, jobs = check_runs(runs), dict[Any, list[int]](), list[list[Job]]()
    most = None if at_once is None else check_runs(at_once, "at_once")
    with versions.x64():
        box = make_box(bounds, periodic)
        objectives = [
            trace_objective(fun, as_args(args), len(box.anchor), vectorized) for args, _ in cases
        ]
        shared = box, np.int32(check_budget(max_evals)), objectives[0] if len(cases) == 1 else None
        for each, ((_, seed), traced) in itertools.product(
            map(check_algorithm, algorithms), zip(cases, objectives, strict=True)
        ):
            own = None if len(cases) == 1 else traced
            kind = jax.tree.structure((each, own)), *map(jax.typeof, jax.tree.leaves(own))
            groups.setdefault(kind, []).append(len(jobs))
            jobs.append([(each, key, own) for key in _key_words(check_seed(seed), count)])
        spread = _on_threads if on_cpu() and jax.device_count() == 1 else _on_devices
        works = [
            spread([job for index in members for job in jobs[index]], shared, monitor, most)
            for members in groups.values()
        ]

    def work(report: Report) -> list[Output]:
        results = {}
        for members, each in zip(groups.values(), works, strict=True):
            with versions.x64():
                outputs = each(report)
            for at, index in enumerate(members):
                own = outputs[at * count : (at + 1) * count]
                results[index] = jax.tree.map(lambda *rows: np.stack(rows), *own)
        return [results[index] for index in range(len(jobs))]

    return work


def compile_runs(
    algorithms: Sequence[Algorithm],
    fun: Callable[..., Any],
    bounds: Any,
    *,
    seed: int = 0,
    args: tuple[Any, ...] = (),
    **options: Any,
) -> Work[list[Output]]:
    """Compile `run_many`'s programs, and return the function that runs them."""
    return compile_cases(algorithms, fun, bounds, [(args, seed)], **options)


def run_many(
    algorithm: Algorithm | Sequence[Algorithm],
    fun: Callable[..., Any],
    bounds: Any,
    *,
    runs: int,
    max_evals: int,
    seed: int = 0,
    **options: Any,
) -> Any:
    """Independent runs of `mmjax.run`, with its `options`, in float64 on all cores and devices.

    Returns an `Output` of NumPy arrays with a leading axis of runs, or a list of them for a list of
    algorithms such as `sweep` makes. Algorithms that differ only in their rates share one program.
    Run r uses the key `fold_in(key(seed), r)`. An accelerator takes as many runs at once as fit its
    memory, and a CPU one for each core; `at_once` says how many for each device instead.
    """
    many = isinstance(algorithm, list | tuple)
    algorithms: Any = algorithm if many else [algorithm]
    work = compile_runs(
        algorithms, fun, bounds, runs=runs, max_evals=max_evals, seed=seed, **options
    )
    outputs = work(lambda _: None)
    return outputs if many else outputs[0]
