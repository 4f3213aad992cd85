"""How many minima are proved and how quickly, and what a try costs that fails."""

import functools
import math
import statistics
import types
from collections.abc import Callable
from typing import Any

import numpy as np

import mmjax
from benchmarks_applied import textbook
from mmjax.bench.clock import fastest, timed
from mmjax.bench.reports.tables import Table

Model = Callable[..., Any]
"""Of a point, and of the module that has `sin` and its kin."""
_TIMES = np.linspace(0.2, 8, 20).tolist()


def _fit(model: Model, truth: list[float], noise: float) -> Model:
    errors = np.random.default_rng(0).normal(0, noise, len(_TIMES))
    data = [(t, float(model(truth, t, np) + e)) for t, e in zip(_TIMES, errors, strict=True)]
    return lambda p, m=np: sum((model(p, t, m) - y) ** 2 for t, y in data)


def _decays(p: Any, t: Any, m: Any) -> Any:
    return p[0] * m.exp(-t * p[1]) + p[2] * m.exp(-t * p[3])


def _rosenbrock(x: Any, m: Any = np) -> Any:
    return sum((1 - x[i]) ** 2 + 100 * (x[i + 1] - x[i] ** 2) ** 2 for i in range(len(x) - 1))


def _in(name: str, dim: int) -> tuple[Model, list[Any]]:
    fun, bounds, *_ = textbook.FUNCTIONS[name]
    return fun, (bounds * dim)[:dim]


_RACE: dict[str, tuple[Model, list[Any]]] = {
    **{
        f"{name}, {dim}-D": _in(name, dim)
        for name, dims in {
            "himmelblau": [2], "camel": [2], "goldstein_price": [2], "shubert": [2, 3],
            "vincent": [3], "hartmann_6": [6], "michalewicz": [10], "eggholder": [2, 5],
        }.items()
        for dim in dims
    },
    "rosenbrock, 10-D": (_rosenbrock, [(-5, 10)] * 10),
    "a fit of a sine": (
        _fit(lambda p, t, m: p[0] * m.sin(p[1] * t + p[2]), [1.3, 2.7, 0.6], 0.1),
        [(0, 5), (0, 7), (-3, 3)],
    ),
    "a fit of a dose": (
        _fit(lambda p, t, m: p[0] * (m.exp(-t * p[1]) - m.exp(-t * p[2])), [3, 0.3, 1.5], 0.02),
        [(-10, 10), (0, 5), (0, 5)],
    ),
    "a fit of two decays": (
        _fit(_decays, [1, 0.3, 2, 2], 0.02),
        [(0, 5)] * 4,
    ),
}  # fmt: skip


def _by_maingo(fun: Model, bounds: list[Any], seconds: float) -> tuple[float, bool]:
    """Its best value, and whether it has closed a gap of 1e-6."""
    import maingopy as rival

    def evaluate(_: Any, x: list[Any]) -> Any:
        (result := rival.EvaluationContainer()).objective = fun(x, rival)
        return result

    axes = [rival.OptimizationVariable(rival.Bounds(*pair)) for pair in bounds]
    methods = {"get_variables": lambda _: axes, "evaluate": evaluate}
    model = types.new_class(
        "Model", (rival.MAiNGOmodel,), exec_body=lambda own: own.update(methods)
    )()
    solver = rival.MAiNGO(model)
    options = {"epsilonA": 1e-6, "epsilonR": 1e-6, "maxTime": seconds, "writeResultFile": 0}
    for name, value in (options | {"loggingDestination": int(rival.LOGGING_NONE)}).items():
        solver.set_option(name, value)
    closed = solver.solve() == rival.GLOBALLY_OPTIMAL
    return solver.get_objective_value(), closed


def maingo(budget: float) -> Table:
    """`minimize` with `prove=True`, its search included. MAiNGO gives one minimum."""
    rows, ratios, limit = [], [], max(30 * budget, 10)
    for name in list(_RACE)[: math.ceil(budget * len(_RACE))]:
        call = functools.partial(mmjax.minimize, *_RACE[name], prove=True, progress=False)
        result, ours = timed(call)
        (value, closed), theirs = timed(functools.partial(_by_maingo, *_RACE[name], limit))
        ratios.append(theirs / ours)
        count = str(len(result.optima)) if result.proved else "not proved"
        times = f"{ours:.2f}", "over " * (not closed) + f"{theirs:.2f}", f"{ratios[-1]:.1f}"
        rows.append([name, count, f"{result.fun:.9g}", f"{value:.9g}", *times])
    header = ["", "minima", "mmjax", "MAiNGO", "mmjax s", "MAiNGO s", "ratio"]
    note = f"The geometric mean of the ratios is {statistics.geometric_mean(ratios):.1f}."
    return Table("Proved minima", header, rows, [note])


def proofs(budget: float) -> Table:
    """The textbook's functions, by a bare call and with `prove=True`."""
    functions = list(textbook.FUNCTIONS.values())
    functions, rows = functions[: math.ceil(budget * len(functions))], []
    for prove in None, True:
        call = functools.partial(mmjax.minimize, prove=prove, progress=False)
        runs = [timed(functools.partial(call, fun, bounds)) for fun, bounds, *_ in functions]
        seconds = [seconds for result, seconds in runs if result.proved]
        rows.append([f"prove={prove}", str(len(seconds)), f"{np.median(seconds):.2f}"])
    return Table(f"{len(functions)} textbook functions", ["", "proved", "median s"], rows)


def tries(budget: float) -> Table:
    """Bare calls whose short try fails, beside the same with `prove=False`."""
    t = np.linspace(0.2, 8, 40)
    y = np.exp(-0.3 * t) + 2 * np.exp(-2 * t) + np.random.default_rng(0).normal(0, 0.02, len(t))
    cases: dict[str, tuple[Any, ...]] = {
        "a ring of minima": (mmjax.minimize, lambda x: (x @ x - 1) ** 2, [(-2, 2)] * 2),
        "power_sum, 4-D": (mmjax.minimize, *_in("power_sum", 4)),
        "eggholder, 6-D": (mmjax.minimize, *_in("eggholder", 6)),
        "a fit of two decays": (mmjax.least_squares, lambda p: _decays(p, t, np) - y, [(0, 5)] * 4),
        "a fit of a wave": (
            mmjax.least_squares, lambda p: p[0] * np.sin(p[1] * t) - y, [(0, 5), (0, 50)]
        ),
    }  # fmt: skip
    rows = []
    for name, (solve, *problem) in list(cases.items())[: math.ceil(budget * len(cases))]:
        call = functools.partial(solve, *problem, progress=False)
        if not call().proved:
            bare, search = (fastest(functools.partial(call, prove=p)) for p in (None, False))
            rows.append([name, f"{search:.2f}", f"{bare:.2f}", f"{bare / search:.2f}"])
    return Table("A short try that fails", ["", "search s", "with the try s", "ratio"], rows)


PARTS = {"proofs": proofs, "maingo": maingo, "tries": tries}
