"""The speed of many problems in one call, and of the light searches, beside what people use."""

import functools
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import mmjax
from mmjax.bench.clock import fastest, timed
from mmjax.bench.reports.tables import Table
from mmjax.core import versions
from mmjax.core.shapes import Float

_TIMES, _PEAKS = np.linspace(0, 10, 50), np.array([(0.1, 10), (0, 10), (0.1, 3), (-1, 3)])
_STARTS = 16
Spectra = Float[np.ndarray, "n 50"]


def _peak(p: Any, xp: Any = np) -> Any:
    return p[0] * xp.exp(-0.5 * ((_TIMES - p[1]) / p[2]) ** 2) + p[3]


def _spectra(count: int) -> tuple[Float[np.ndarray, "n 4"], Spectra]:
    """The true parameters, and noisy data."""
    random = np.random.default_rng(0)
    truth = random.uniform([1, 1, 0.2, 0], [8, 9, 1.5, 2], (count, 4))
    return truth, _peak(truth.T[..., None]) + random.normal(0, 0.2, (count, len(_TIMES)))


def _by_curve_fit(truth: np.ndarray, data: Spectra) -> list[Any]:
    from scipy import optimize

    def model(_: Any, *p: float) -> Any:
        return _peak(p)

    return [optimize.curve_fit(model, _TIMES, *both) for both in zip(data, truth, strict=True)]


def _by_lmfit(truth: np.ndarray, data: Spectra) -> list[Any]:
    import lmfit

    model = lmfit.Model(lambda t, a, b, c, d: _peak((a, b, c, d)))
    starts = (dict(zip("abcd", each, strict=True)) for each in truth)
    return [model.fit(row, t=_TIMES, **start) for row, start in zip(data, starts, strict=True)]


def _best_share(values: np.ndarray, theirs: list[Any], data: Spectra) -> str:
    costs = [np.square(_peak(p) - row).sum() for (p, _), row in zip(theirs, data, strict=False)]
    return f"{np.mean(values[: len(costs)] <= 1.0001 * np.array(costs)):.4f}"


def fits(budget: float) -> Table:
    """Peaks in plain NumPy. The rivals start at the true values, and we have no start."""
    few = max(int(1000 * budget), 10)
    (truth, data), rows = _spectra(100 * few), []

    def ours(count: int) -> Any:
        return mmjax.least_squares(
            lambda p, y: _peak(p) - y, _PEAKS, over=data[:count], progress=False
        )

    _by_lmfit(truth[:1], data[:1])
    rivals = timed(lambda: _by_lmfit(truth[:few], data[:few]))[1]
    theirs, slow = timed(lambda: _by_curve_fit(truth[: 10 * few], data[: 10 * few]))
    errors = np.array([np.diag(covariance) ** 0.5 for _, covariance in theirs])
    for count, rival, other in (
        (few, "lmfit", rivals),
        (10 * few, "curve_fit", slow),
        (100 * few, "curve_fit", 10 * slow),
    ):
        found, seconds = timed(functools.partial(ours, count))
        tracemalloc.start()
        ours(count)
        memory = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        known = min(count, len(theirs))
        off = np.quantile(abs(found.stderr[:known] / errors[:known] - 1).max(1), 0.99)
        times = f"{seconds:.2f}", f"{other:.2f} ({rival})", f"{other / seconds:.1f}"
        quality = _best_share(found.fun, theirs[:known], data), f"{off:.0e}", f"{memory / 1e6:.0f}"
        rows.append([f"{count:,}" + ", with compiling" * (count == few), *times, *quality])
    header = ["fits", "mmjax", "a loop", "ratio", "best fit", "errors off by", "MB"]
    notes = [
        "The last loop's time is ten times the one before. The share of best fits, and the 99th "
        "percentile of the errors' deviation, are against curve_fit. MB is NumPy's peak."
    ]
    return Table("Noisy peaks of four parameters: seconds", header, rows, notes)


def _reactor(u: np.ndarray, damkoehler: float) -> list[float]:
    """Uppal, Ray and Poore, "On the dynamic behavior of continuous stirred tank reactors"."""
    rate = damkoehler * (1 - u[0]) * np.exp(u[1])
    return [rate - u[0], 14 * rate - 3 * u[1]]


def states(budget: float) -> Table:
    """A first call of `roots`, against 20 restarts of `fsolve` at each value."""
    from scipy import optimize

    box, values = (
        np.array([(-0.1, 1.1), (-0.1, 8)]),
        np.linspace(0.001, 0.25, max(int(100 * budget), 2)),
    )
    starts = np.random.default_rng(0).uniform(box[:, 0], box[:, 1], (20, 2))

    def restarts(value: float) -> int:
        ends = [optimize.fsolve(_reactor, x, (value,), full_output=True) for x in starts]
        good = [x[0] for x, info, *_ in ends if abs(info["fvec"]).max() < 1e-7]
        return int((np.diff(sorted(good), prepend=-1) > 1e-5).sum())

    found, seconds = timed(lambda: mmjax.roots(_reactor, box, over=values, progress=False))
    with np.errstate(all="ignore"):
        counts, slow = timed(lambda: list(map(restarts, values)))
    rows = [
        ["mmjax", f"{seconds:.3f}", str(found.count.sum()), str(found.proved.sum())],
        ["fsolve", f"{slow:.3f}", str(sum(counts)), "0"],
    ]
    header = ["", "seconds", "states", "values proved"]
    return Table(f"A reactor's steady states at {len(values)} values", header, rows)


def _compiling(search: Callable[..., Any]) -> float:
    started = time.process_time()
    program = jax.jit(functools.partial(search, [(-6, 6)] * 2, max_evals=2000))
    program.lower(jax.random.key(0)).compile()
    return time.process_time() - started


def light(budget: float) -> Table:
    """Tracing and compiling, on Himmelblau's problem. CDE goes first, and warms JAX up."""

    def residuals(x: Any) -> Any:
        return jnp.array([x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7])

    def value(x: Any) -> Any:
        return jnp.square(residuals(x)).sum()

    searches: dict[str, Any] = {
        "CDE": (mmjax.run, mmjax.CDE(), value),
        "LMSEDA": (mmjax.run, mmjax.LMSEDA(), value),
        "run_roots": (mmjax.run_roots, residuals),
        "run_least_squares": (mmjax.run_least_squares, residuals),
        "run_minimize": (mmjax.run_minimize, value),
    }
    times = {name: _compiling(functools.partial(*each)) for name, each in searches.items()}
    rows = [[name, f"{t:.1f}", f"{t / times['LMSEDA']:.2f}"] for name, t in times.items()]
    return Table("Compiling the light searches", ["", "CPU seconds", "ratio"], rows[1:])


def optimistix(budget: float) -> Table:
    """`vmap` of `run_least_squares` over peaks, against `vmap` of its Levenberg-Marquardt."""
    import optimistix as rival

    truth, data = _spectra(max(int(1000 * budget), 2))
    key, theirs, rows = jax.random.key(0), _by_curve_fit(truth, data), []
    starts = np.random.default_rng(0).uniform(_PEAKS[:, 0], _PEAKS[:, 1], (_STARTS, 4))

    def residuals(p: Any, row: Any) -> Any:
        return _peak(p, jnp) - row

    def ours(row: Any) -> Any:
        return mmjax.run_least_squares(
            residuals, _PEAKS, key, max_evals=800, args=(row,)
        ).values.min()

    def from_one(start: Any, row: Any) -> Any:
        solver: Any = rival.LevenbergMarquardt(1e-6, 1e-6)
        end: Any = rival.least_squares(residuals, solver, start, row, max_steps=40, throw=False)
        return jnp.square(residuals(end.value, row)).sum()

    def from_all(row: Any) -> Any:
        return jnp.nanmin(jax.vmap(from_one, (0, None))(starts, row))

    for name, solve in ("mmjax", ours), ("optimistix", from_all):
        with versions.x64():
            compiled, compiling = timed(jax.jit(jax.vmap(solve)).lower(data).compile)
            values, seconds = (
                np.asarray(compiled(data)),
                fastest(functools.partial(compiled, data), 2),
            )
        rows.append(
            [
                name,
                f"{1e3 * seconds / len(data):.2f}",
                f"{compiling:.1f}",
                _best_share(values, theirs, data),
            ]
        )
    note = f"Optimistix has {_STARTS} starts of up to 40 steps. mmjax has as many at a time."
    return Table(f"{len(data):,} peaks", ["", "ms a fit", "compile s", "best fit"], rows, [note])


PARTS = {"fits": fits, "states": states, "light": light, "optimistix": optimistix}
