"""The benchmark's pictures. Each function returns a matplotlib figure."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

import mmjax
from mmjax.bench.cases import Case, Measure
from mmjax.bench.reports.comparison import Comparison
from mmjax.bench.reports.friedman import cliques, critical_difference
from mmjax.bench.reports.snapshots import Snapshots
from mmjax.bench.reports.tables import printable
from mmjax.bench.scores import Score, by_algorithm, cells, known_mean
from mmjax.core import versions
from mmjax.core.shapes import Float
from mmjax.niching import dsts
from mmjax.solve.plotting import MARKER, Batch, draw_landscape, pyplot


def _panels(count: int, columns: int, width: float, height: float) -> tuple[Any, Any]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure, grid = pyplot().subplots(
        rows, columns, figsize=(width * columns, height * rows), squeeze=False, layout="constrained"
    )
    for ax in grid.flat[count:]:
        ax.remove()
    return figure, grid.flat[:count]


def _name(label: str) -> str:
    return printable(label).replace("$", r"\$")


def _heights(case: Case) -> Batch:
    """The function as its suite states it, in float64."""
    function = jax.jit(jax.vmap(lambda x: case.fun(x, *case.args)))

    def heights(points: Float[np.ndarray, "n d"]) -> Float[np.ndarray, " n"]:
        with versions.x64():
            return np.ravel(function(points.copy())) * (-1 if case.maximised else 1)

    return heights


def _scene(ax: Any, case: Case, heights: Batch, points: np.ndarray, size: float) -> None:
    """Points on the landscape, with the known optima ringed. Past two axes, their projection."""
    if case.dim <= 2:
        draw_landscape(ax, heights, case.box, case.box[:, 0], 1000 if case.dim == 1 else 300)

    def place(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x[:, 0], heights(x) if case.dim == 1 and len(x) else x[:, min(1, case.dim - 1)]

    if case.optima is not None:
        rings = place(np.asarray(case.optima, float))
        ax.scatter(*rings, s=110, facecolors="none", edgecolors="black", clip_on=False)
    ax.scatter(*place(points), s=size, linewidths=0.5, **MARKER)
    ax.set_xlim(case.box[0])
    if case.dim > 1:
        ax.set_ylim(case.box[1])


def landscapes(runs: Mapping[str, tuple[Case, Float[np.ndarray, "m d"]]]) -> Any:
    """What one run reported on each problem."""
    figure, axes = _panels(len(runs), 3, 3.7, 3.6)
    for ax, (title, (case, points)) in zip(axes, runs.items(), strict=True):
        _scene(ax, case, _heights(case), points, 32)
        ax.set_title(f"{_name(title)}: {len(points)} points")
    figure.supxlabel("rings: the known optima; dots: what one run reported", size="medium")
    return figure


def generations(algorithm: mmjax.Algorithm, case: Case, title: str, seed: int) -> Any:
    """One run's solutions at six moments."""
    first = min(case.population or 100, case.max_evals)
    marks = tuple(np.geomspace(first, case.max_evals, 6).round().astype(int).tolist())
    out = mmjax.run_many(
        algorithm, case.fun, case.bounds, runs=1, max_evals=case.max_evals, seed=seed,
        args=case.args, periodic=case.periodic, monitor=Snapshots(marks),
    )  # fmt: skip
    (points, values), nfev = jax.tree.map(lambda array: array[0], out.history)
    (figure, axes), heights = _panels(len(marks), 3, 3.4, 3.3), _heights(case)
    for frame, ax in enumerate(axes):
        _scene(ax, case, heights, points[frame][values[frame] < np.inf], 16)
        ax.set_title(f"{nfev[frame]:,} evaluations")
    figure.suptitle(f"{type(algorithm).__name__} on {_name(title)}")
    return figure


def curves(scores: Sequence[Score], title: str) -> Any:
    """A suite's main measure against evaluations, a panel per problem."""
    timed = [score for score in scores if score.curve]
    if not timed:
        raise ValueError("these results do not tell when each point was found; our own folders do")
    places, groups, lines = cells(timed), by_algorithm(timed), {}
    figure, axes = _panels(
        len(places), 8 if len(places) > 30 else 5 if len(places) > 6 else 3, 3, 2.5
    )
    for ax, cell in zip(axes, places, strict=True):
        for index, (label, own) in enumerate(groups.items()):
            if cell in own and (curve := own[cell].curve):
                style = {"color": f"C{index}", "linestyle": ("-", "--", ":")[index // 10 % 3]}
                (lines[_name(label)],) = ax.semilogx(*curve(), **style)
        ax.set(title=_name(str(cell)), ylim=(-0.03, 1.03))
    figure.supxlabel("evaluations")
    figure.supylabel(title)
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=min(len(lines), 5))
    return figure


def heat_map(scores: Sequence[Score], measure: Measure, title: str) -> Any:
    """A measure of algorithms by problems, the best on top. Quoted ones are in italics."""
    places, sign = cells(scores), -1 if measure.lower_is_better else 1
    rows = {
        label: [own[cell].mean(measure.name) if cell in own else np.nan for cell in places]
        for label, own in by_algorithm(scores).items()
    }
    known = (label for label in rows if not np.isnan(rows[label]).all())
    if not (labels := sorted(known, key=lambda label: -sign * known_mean(rows[label]))):
        raise ValueError(f"these results do not tell their {measure.name}")
    table, quoted = (
        np.array([rows[label] for label in labels]),
        {s.label for s in scores if s.quoted},
    )
    low, high = min(np.nanmin(table), 0), max(np.nanmax(table), 1)
    shades = (table - low) / (high - low) if sign > 0 else (high - table) / (high - low)
    size = 0.45 if high < 1000 else 0.65
    width = 2 + 0.09 * max(map(len, labels)) + size * len(places)
    figure, (ax,) = _panels(1, 1, max(width, 4), 1.4 + 0.32 * len(labels))
    ax.imshow(shades, vmin=0, vmax=1, aspect="auto")
    for (row, column), value in np.ndenumerate(table):
        text = f"{value:,.0f}" if value == 1 or high > 100 else f"{value:.2f}"
        colour = "black" if shades[row, column] > 0.55 else "white"
        if not np.isnan(value):
            ax.text(column, row, text, ha="center", va="center", size=8, color=colour)
    names = [_name(str(cell)) for cell in places]
    ax.set_xticks(range(len(places)), names, rotation=90 * (max(map(len, names)) > 4))
    ax.set_yticks(range(len(labels)), map(_name, labels))
    for tick, label in zip(ax.get_yticklabels(), labels, strict=True):
        tick.set_fontstyle("italic" if label in quoted else "normal")
    ax.set_title(title[:1].upper() + title[1:])
    return figure


def decision_graph(case: Case, title: str, seed: int, alpha: float) -> Any:
    """DS-TS on the best 35% of a uniform sample, as C-EDA² starts."""
    count, sign = 1000 + 10 * case.dim**2, -1 if case.maximised else 1
    low, high = case.box.T
    points = np.random.default_rng(seed).uniform(low, high, (count, case.dim))
    shown, name = _heights(case)(points), "fitness" if case.maximised else "value"
    best = np.argsort(sign * shown)[: int(0.35 * count)]
    points, shown = points[best], shown[best]
    with versions.x64():
        clusters = jax.jit(dsts)(mmjax.Population(points, sign * shown), alpha)
    centre, is_centre, distance, threshold = jax.device_get(clusters)
    colours = [f"C{label}" for label in np.unique(centre, return_inverse=True)[1]]
    figure, (graph, space) = _panels(2, 2, 4.4, 3.8)
    heights = shown if case.dim == 1 else points[:, 1]
    for ax, x, y in (graph, shown, distance), (space, points[:, 0], heights):
        ax.scatter(x, y, s=10, c=colours)
        ax.scatter(x[is_centre], y[is_centre], s=110, facecolors="none", edgecolors="black")
    graph.axhline(threshold, color="grey", linestyle="--")
    graph.set(title="Decision graph", xlabel=name, ylabel="distance to the nearest better")
    space.set(title=f"{is_centre.sum()} clusters on {_name(title)}", xlabel="x[0]")
    space.set_ylabel(name if case.dim == 1 else "x[1]")
    return figure


def critical_differences(comparison: Comparison, title: str) -> Any:
    """Demšar's diagram: the mean ranks, with a bar over algorithms that are not told apart."""
    ranks, count = comparison.mean_ranks, len(comparison.algorithms)
    difference = critical_difference(count, len(comparison.problems), comparison.alpha)
    bars, half = cliques(ranks, difference), (count + 1) // 2
    depth, pad = 0.5 * len(bars) + half + 0.5, 0.04 * (count - 1)
    figure, (ax,) = _panels(1, 1, max(7.5, 0.3 * count + 3), 1.4 + 0.24 * depth)
    for place, index in enumerate(np.argsort(ranks, kind="stable")):
        left = place < half
        x, row = (1 - pad, place) if left else (count + pad, count - 1 - place)
        y = row + 0.5 * len(bars) + 1
        ax.plot([ranks[index], ranks[index], x], [0, y, y], c="black", lw=0.8, clip_on=False)
        text = f" {_name(comparison.algorithms[index])} ({ranks[index]:.2f}) "
        ax.text(x, y, text, ha="right" if left else "left", va="center")
    for level, (low, high) in enumerate(bars, 1):
        ends = [low - pad / 4, high + pad / 4]
        ax.plot(ends, [0.5 * level] * 2, c="C3", lw=3.5, solid_capstyle="butt", clip_on=False)
    ruler = [1, min(1 + difference, count)]
    ax.plot(ruler, [-1.7, -1.7], c="black", marker="|", clip_on=False)
    ax.text(np.mean(ruler), -2, f"CD = {difference:.2f}", ha="center", va="bottom")
    ax.set(xlim=(1, count), ylim=(depth, -3), yticks=[], xticks=range(1, count + 1))
    ax.xaxis.tick_top()
    ax.spines["top"].set_position(("data", 0))
    ax.spines[["left", "right", "bottom"]].set_visible(False)
    test = f"; Friedman's p = {own.p_value:.2g}" if (own := comparison.friedman) else ""
    figure.supxlabel(
        f"Mean rank by {title} on {len(comparison.problems)} problems{test}", size="medium"
    )
    return figure
