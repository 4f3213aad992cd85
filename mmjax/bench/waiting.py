"""What someone who calls `minimize` or `run` waits for."""

import compileall
import functools
import os
import subprocess
import sys
import time
import tracemalloc

import jax
import numpy as np

import mmjax
from mmjax.bench.clock import timed
from mmjax.bench.reports.tables import Table

_SQUARE = [(-6, 6)] * 2
_PROCESSES = {
    "A bare process, which jits one addition": (
        "import jax; jax.jit(lambda x: x + 1)(1.0).block_until_ready()"
    ),
    "minimize of Himmelblau's function": (
        "import mmjax; "
        "mmjax.minimize(lambda x: (x[0]**2 + x[1] - 11)**2 + (x[0] + x[1]**2 - 7)**2, [(-6, 6)]*2)"
    ),
    "roots of x² = 2 in 1, 2, 3 and 4 unknowns": (
        "import mmjax; [mmjax.roots(lambda x: x * x - 2, [(-2, 2)] * d) for d in (1, 2, 3, 4)]"
    ),
}


def himmelblau(x: np.ndarray) -> float:
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def startup(budget: float) -> Table:
    """Whole processes, from their start to their answer. Nothing is kept between them but the
    bytecode, which pip writes as it installs."""
    compileall.compile_dir(os.path.dirname(mmjax.__file__), quiet=2)
    calls = [
        functools.partial(subprocess.check_output, [sys.executable, "-c", code])
        for code in _PROCESSES.values()
    ]
    turns = range(int(np.clip(15 * budget, 1, 15)))  # in turn, as the machine's pace drifts
    times = np.min([[timed(call)[1] for call in calls] for _ in turns], 0)
    rows = [
        [name, f"{t:.2f}", f"{t / times[0]:.2f}"] for name, t in zip(_PROCESSES, times, strict=True)
    ]
    return Table("The first answer", ["", "seconds", "ratio"], rows)


def memory(budget: float) -> Table:
    """The most that a run on a Python function holds at once, and with ten times the budget."""
    rows = []
    for evals in int(budget * 25_000) + 100, int(budget * 250_000) + 1000:
        tracemalloc.start()
        mmjax.minimize(himmelblau, _SQUARE, max_evals=evals, jit=False, progress=False)
        rows.append([f"{evals:,}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f}"])
        tracemalloc.stop()
    return Table("Memory of minimize", ["evaluations", "MB"], rows)


def compiling(budget: float) -> Table:
    """`run` under `jit`, tracing included. CDE goes first, and pays for what all programs share."""
    key, times = jax.random.key(0), {}
    for algorithm in mmjax.CDE(), mmjax.LMSEDA(), mmjax.Prospector():
        run = functools.partial(mmjax.run, algorithm, himmelblau, _SQUARE, max_evals=50_000)
        started = time.process_time()
        jax.jit(run).lower(key).compile()
        times[type(algorithm).__name__] = time.process_time() - started
    rows = [[name, f"{t:.1f}", f"{t / times['LMSEDA']:.1f}"] for name, t in times.items()]
    return Table("Compiling run", ["", "CPU seconds", "ratio"], rows[1:])


def workers(budget: float) -> Table:
    """A function that sleeps for 50 ms. One worker's time is that of the sleep alone."""

    def slow(x: np.ndarray) -> float:
        time.sleep(0.05)
        return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2

    call = functools.partial(mmjax.minimize, slow, _SQUARE, jit=False, progress=False)
    result, seconds = timed(lambda: call(max_evals=int(2000 * budget) + 8, workers=8))
    row = [f"{result.nfev:,}", f"{seconds:.1f}", f"{0.05 * result.nfev / seconds:.1f}"]
    return Table("8 workers, starting them included", ["evaluations", "seconds", "gain"], [row])


PARTS = {"startup": startup, "memory": memory, "compiling": compiling, "workers": workers}
"""They need no suite, so every suite has them."""
