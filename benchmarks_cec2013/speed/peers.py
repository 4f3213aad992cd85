"""mmjax against other libraries. ioh, cma and pynmmso are the `peers` extra."""

import contextlib
import functools
import importlib
import random
from typing import Any
from unittest import mock

import jax
import numpy as np

import mmjax
from benchmarks_cec2013.problems import Problem, problem
from benchmarks_cec2013.scoring import Reported, score_runs
from benchmarks_cec2013.speed.internal import timed_runs
from mmjax.bench.clock import fastest, timed
from mmjax.bench.reports.tables import Table
from mmjax.bench.waiting import himmelblau
from mmjax.core import versions
from mmjax.drivers.programs import program


class _Spent(Exception):
    """A peer's budget is."""


class Counted:
    """A problem to minimise through ioh, which is quicker than JAX for one point at a time."""

    def __init__(self, task: Problem, max_evals: int) -> None:
        self.task, self.max_evals, self.nfev = task, max_evals, 0
        self._function = _oracle(task)

    def __call__(self, x: Any) -> float:
        if self.nfev >= self.max_evals:
            raise _Spent
        self.nfev += 1
        return -self._function(x)


def _oracle(task: Problem) -> Any:
    ioh = importlib.import_module("ioh")
    return ioh.get_problem(1100 + task.number, 1, task.dim, ioh.ProblemClass.CEC2013)


def evaluator(budget: float) -> Table:
    """The compositions against ioh's C++, each given a whole batch."""
    rows, ratios = [], []
    for task in map(problem, range(11, 21)):
        points = np.random.default_rng(0).uniform(-5, 5, (int(budget * 20_000) + 10, task.dim))
        some = points[: len(points) // 10].tolist()
        theirs = fastest(functools.partial(_oracle(task), some)) / len(some)
        with versions.x64():
            compiled, compiling = timed(functools.partial(program, task, points))
            ours = fastest(functools.partial(compiled, jax.device_put(points)), 5) / len(points)
        ratios.append(theirs / ours)
        figures = (
            f"{1e6 * ours:.2f}",
            f"{1e6 * theirs:.1f}",
            f"{ratios[-1]:.0f}",
            f"{compiling:.1f}",
        )
        rows.append([f"F{task.number}", *figures])
    rows.append(["geometric mean", "", "", f"{np.exp(np.log(ratios).mean()):.0f}", ""])
    return Table(
        "Evaluating: microseconds a point", ["", "mmjax", "ioh", "ratio", "compile s"], rows
    )


def _shgo(loss: Counted) -> list[Any]:
    """It keeps no budget, so it gets a sample that leaves room for its local searches."""
    from scipy import optimize

    samples = 2 ** int(np.log2(max(loss.max_evals / 100, 16)))
    loss.max_evals = 2**62
    return list(optimize.shgo(loss, loss.task.bounds, n=samples, sampling_method="sobol").xl)


def _cma(loss: Counted) -> list[Any]:
    cma, (low, high) = importlib.import_module("cma"), np.transpose(loss.task.bounds)
    starts, found = np.random.default_rng(0), list[Any]()
    with contextlib.suppress(_Spent):
        while True:
            options = {"bounds": [low, high], "verbose": -9, "tolfun": 1e-7, "seed": len(found) + 1}
            search = cma.CMAEvolutionStrategy(
                starts.uniform(low, high), 0.1 * (high - low).max(), options
            )
            found.append(search.optimize(loss).result.xbest)
    return found


def _pynmmso(loss: Counted) -> list[Any]:
    pynmmso, sample = importlib.import_module("pynmmso"), random.sample

    class Wrapped:
        fitness = staticmethod(lambda x: -loss(x))
        get_bounds = staticmethod(lambda: np.transpose(loss.task.bounds).tolist())

    wanted, loss.max_evals = loss.max_evals, 2**62  # it ends its last iteration
    random.seed(0)
    np.random.seed(0)
    # It samples from sets, which Python has refused since 3.11.
    with mock.patch.object(random, "sample", lambda among, k: sample(list(among), k)):
        return [mode.location for mode in pynmmso.Nmmso(Wrapped()).run(wanted)]


PEERS = {"scipy shgo": _shgo, "cma restarts": _cma, "pynmmso": _pynmmso}


def _found(task: Problem, runs: list[Any]) -> str:
    sets = [np.reshape(points, (-1, task.dim)) for points in runs]
    reported = [Reported(p, np.zeros(len(p)), np.full(len(p), np.inf)) for p in sets]
    return f"{score_runs('', task, reported).mean()[3] * task.n_optima:.1f} of {task.n_optima}"


def solvers(budget: float) -> Table:
    """Prospector's mean over 10 runs on all cores, against one run of each peer."""
    for name in "ioh", "cma", "pynmmso":
        importlib.import_module(name)
    rows = []
    for task in problem(12), problem(15):
        evals, name = int(budget * task.max_evals) + 1, f"F{task.number}"
        out, ours, compiling = timed_runs(mmjax.Prospector(tol=1e-5), task, 10, evals)
        found = _found(
            task, [points[valid] for points, valid in zip(out.points, out.valid, strict=True)]
        )
        rows.append(
            [f"{name} Prospector", f"{ours:.2f}", "1", f"{evals:,}", found, f"{compiling:.1f}"]
        )
        for peer, solve in PEERS.items():
            loss = Counted(task, evals)
            points, seconds = timed(functools.partial(solve, loss))
            figures = (
                f"{seconds:.2f}",
                f"{seconds / ours:.0f}",
                f"{loss.nfev:,}",
                _found(task, [points]),
            )
            rows.append([f"{name} {peer}", *figures, ""])
    header = ["", "s a run", "ratio", "evaluations", "optima at 1e-4", "compile s"]
    return Table("Finding all optima", header, rows)


def host_loop(budget: float) -> Table:
    """A cheap Python objective, against SciPy's differential evolution."""
    from scipy import optimize

    bounds, evals = [(-6, 6)] * 2, int(budget * 25_000) + 100
    options = {"maxiter": evals // 30, "tol": 0, "atol": -1, "polish": False, "seed": 0}
    result, seconds = timed(lambda: optimize.differential_evolution(himmelblau, bounds, **options))
    theirs, rows = seconds / result.nfev, []
    for method in "prospector", "lmseda":
        call = functools.partial(
            mmjax.minimize, himmelblau, bounds, method=method, jit=False, progress=False
        )
        compiling = timed(functools.partial(call, max_evals=20))[1]
        for max_evals in evals, 10 * evals:
            result, seconds = timed(functools.partial(call, max_evals=max_evals))
            ours = seconds / result.nfev
            figures = (
                f"{1e6 * ours:.0f}",
                f"{1e6 * theirs:.0f}",
                f"{theirs / ours:.1f}",
                f"{compiling:.1f}",
            )
            rows.append([f"{method}, {max_evals - max_evals % 1000:,}", *figures])
    header = ["budget", "mmjax", "SciPy", "ratio", "compile s"]
    return Table("The host loop: microseconds an evaluation", header, rows)
