"""Models with published bifurcation diagrams, and the time that `branches` takes on them.

The values are from AUTO-07p's demos ab, abc and enz, and from MatCont's manual.
"""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import mmjax
from benchmarks_applied import larger
from mmjax.bench.clock import fastest, timed
from mmjax.bench.reports.tables import Table


class Model(NamedTuple):
    fun: Callable[..., Any]
    bounds: list[tuple[float, float]]
    parameter: tuple[float, float]
    folds: tuple[float, ...] | None = None
    """The values of the parameter; None where none are published."""
    hopfs: tuple[float, ...] | None = None
    crossings: tuple[float, ...] = ()


def _tank(x: Any, damkohler: Any) -> Any:
    conversion, heat = x
    reaction = damkohler * np.exp(heat) * (1 - conversion)
    return [reaction - conversion, 14 * reaction - 3 * heat]


def _in_series(x: Any, damkohler: Any) -> Any:
    first, second = damkohler * np.exp(x[2]) * (1 - x[0]), 0.04 * damkohler * np.exp(x[2]) * x[1]
    return [first - x[0], first - second - x[1], 8 * (first + second) - 2.55 * x[2]]


def _compartments(s: Any, outside: Any) -> Any:
    return outside - 2 * s + s[::-1] - 100 * s / (1 + s + s**2)


def _oxidation(cover: Any, supply: Any) -> Any:
    (oxygen, monoxide, inert), free = cover, 1 - cover[0] - cover[1] - cover[2]
    burnt = 10 * oxygen * monoxide
    return [
        5 * free**2 - 2 * oxygen**2 - burnt,
        supply * free - 0.1 * monoxide - burnt,
        0.0675 * (free - 0.4 * inert),
    ]


def _morris_lecar(x: Any, current: Any) -> Any:
    voltage, gate = x
    calcium, shifted = 2 * (1 + np.tanh((voltage + 1.2) / 18)), (voltage - 6) / 17.4
    leaving = 2 * (voltage + 60) + calcium * (voltage - 120) + 8 * gate * (voltage + 80)
    return [
        (current - leaving) / 5,
        ((1 + np.tanh(shifted)) / 2 - gate) * np.cosh(shifted / 2) / 15,
    ]


def autocatalysis(decay: float) -> Model:
    """Its closed branch has its folds where 4 (flow + decay)² = flow."""

    def rates(x: Any, flow: Any) -> Any:
        made = x[0] * x[1] ** 2
        return [flow * (1 - x[0]) - made, made - (flow + decay) * x[1]]

    return Model(
        rates,
        [(0, 1.1), (-0.1, 1)],
        (0.001, 1),
        tuple(np.sort(np.roots([4, 8 * decay - 1, 4 * decay**2]))),
    )


def bratu(points: int) -> Model:
    return Model(
        lambda u, load: larger.curvature(u) + load * np.exp(u),
        [(0, 6)] * points,
        (0.1, 4),
        hopfs=(),
    )


def buckling(points: int) -> Model:
    """Branches cross the trivial one at the eigenvalues of the second difference."""
    modes = (2 * (points + 1) * np.sin(np.pi * np.arange(1, 6) / (2 * points + 2))) ** 2
    return Model(
        lambda u, load: larger.curvature(u) + load * (u - u**3),
        [(-1.2, 1.2)] * points,
        (1, 300),
        (),
        (),
        tuple(modes),
    )


MODELS = {
    "reactor": Model(
        _tank, [(-0.1, 1.1), (-0.1, 8)], (0.001, 0.25), (0.08893185, 0.105739), (0.1308998,)
    ),
    "two reactions": Model(
        _in_series,
        [(0, 1), (0, 2), (0, 8)],
        (0.001, 0.4),
        (),
        (0.204185, 0.229836, 0.259957, 0.346208),
    ),
    "enzyme": Model(
        _compartments,
        [(0, 50)] * 2,
        (1, 45),
        (18.8871, 25.3727, 25.3727, 26.6221, 26.6221, 34.3569),
        (),
        (22.1816, 34.2229),
    ),
    "catalyst": Model(_oxidation, [(0, 1)] * 3, (0.5, 2), (1.042049, 1.0522), (1.040991, 1.051558)),
    "neuron": Model(
        _morris_lecar,
        [(-90, 60), (0, 1)],
        (-20, 300),
        (34.54693, 43.740592),
        (43.312018, 197.796289),
    ),
    "isola": autocatalysis(0.0624),
    "bratu": bratu(8),
}


def _by_pycont(model: Model, diagram: mmjax.Diagram) -> tuple[str, str]:
    """From the first point of our first branch: our branches that it reaches, and its folds."""
    import pycont
    from scipy.optimize import NoConvergence

    first, (low, high) = diagram.branches[0], model.parameter
    widths = np.ptp([*model.bounds, model.parameter], axis=1)
    start, step = len(first.parameter) // 50 + 1, 0.01 * np.linalg.norm(widths)
    options = {"param_min": low, "param_max": high, "hopf_detection": False}
    try:
        with warnings.catch_warnings(action="ignore"):
            found = pycont.arclengthContinuation(
                lambda x, p: np.asarray(model.fun(x, p)), first.points[start],
                first.parameter[start], 1e-6 * step, step, step / 10, 1000, options, "off",
            )  # fmt: skip
    except NoConvergence:
        return "fails", ""
    points = np.concatenate([np.c_[each.u_path, each.p_path] for each in found.branches])
    ours = (np.c_[each.points, each.parameter] for each in diagram.branches)
    gaps = [np.median(np.abs((each[:, None] - points) / widths).max(2).min(1)) for each in ours]
    folds = sum(event.kind == "LP" for event in found.events)
    return str(sum(gap < 0.02 for gap in gaps)), str(folds)


def _counts(diagram: mmjax.Diagram) -> list[str]:
    return [str(len(diagram.branches)), str(len(diagram.folds)), "yes" if diagram.proved else "no"]


def branches(budget: float) -> Table:
    """With the proof, beside ten calls of `roots` along the range, and pycont-lite from a start."""
    rows = []
    for name, model in list(MODELS.items())[: math.ceil(budget * len(MODELS))]:
        call = functools.partial(mmjax.branches, *model[:3])
        diagram, ours = call(), fastest(call)
        values = np.linspace(*model.parameter, 12)[1:-1]
        _, ten = timed(lambda: [mmjax.roots(model.fun, model.bounds, args=(p,)) for p in values])  # noqa: B023
        found, theirs = timed(functools.partial(_by_pycont, model, diagram))
        rows.append([name, *_counts(diagram), f"{ours:.2f}", f"{ten:.2f}", *found, f"{theirs:.2f}"])
    larger = [("bratu, 100 points", bratu(100)), ("buckling, 50 points", buckling(50))]
    for name, model in larger[: int(2 * budget)]:
        diagram, ours = timed(functools.partial(mmjax.branches, *model[:3]))
        rows.append([name, *_counts(diagram), f"{ours:.1f}", *[""] * 4])
    header = ["", "branches", "folds", "proved", "s", "ten roots s"]
    return Table("Bifurcation diagrams", [*header, "pycont's branches", "folds", "s"], rows)


PARTS = {"branches": branches}
