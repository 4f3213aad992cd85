"""What someone who calls `minimize` waits for."""

import functools
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

import mmjax
from mmjax.bench.clock import fastest, timed
from mmjax.bench.reports.tables import Table

_BASELINE = "import jax; jax.jit(lambda x: x + 1)(1.0).block_until_ready()"
_CALLS = """
import sys, time, mmjax
for power in sys.argv[1:]:
    started, p = time.perf_counter(), int(power)
    mmjax.minimize(lambda x: (x[0]**2 + x[1] - 11)**2 + (x[0] + x[1]**2 - 7)**p, [(-6, 6)] * 2)
print(time.perf_counter() - started)
"""


def startup(budget: float) -> Table:
    """`minimize` of Himmelblau's function and of edits to it, from an empty cache on."""
    with tempfile.TemporaryDirectory() as cache:

        def process(code: str, *arguments: str) -> bytes:
            command = [sys.executable, "-c", code, *arguments]
            return subprocess.check_output(command, env=os.environ | {"MMJAX_CACHE": cache})

        repeats = int(np.clip(3 * budget, 1, 3))
        base = fastest(lambda: process(_BASELINE), repeats)
        times = {
            "The first process ever": timed(lambda: process(_CALLS, "2"))[1],
            "A later process": fastest(lambda: process(_CALLS, "2"), repeats),
            "An edited function": float(process(_CALLS, "4", "2")),
        }
    rows = [[name, f"{seconds:.2f}", f"{seconds / base:.1f}"] for name, seconds in times.items()]
    note = f"The ratio is to a process that jits one addition, in {base:.2f} s."
    return Table("A call of minimize", ["", "seconds", "ratio"], rows, [note])


def workers(budget: float) -> Table:
    """A function that sleeps for 50 ms. One worker's time is that of the sleep alone."""

    def slow(x: np.ndarray) -> float:
        time.sleep(0.05)
        return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2

    call = functools.partial(mmjax.minimize, slow, [(-6, 6)] * 2, jit=False, progress=False)
    call(max_evals=1)
    result, seconds = timed(lambda: call(max_evals=int(2000 * budget) + 8, workers=8))
    row = [f"{result.nfev:,}", f"{seconds:.1f}", f"{0.05 * result.nfev / seconds:.1f}"]
    return Table("8 workers, starting them included", ["evaluations", "seconds", "gain"], [row])
