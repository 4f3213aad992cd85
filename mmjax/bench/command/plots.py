"""`mmjax-bench plot`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from mmjax.bench.batches import Batch
from mmjax.bench.cases import Case, Key
from mmjax.bench.command import options as o
from mmjax.bench.registry import find_suite
from mmjax.bench.reports import comparison, figures
from mmjax.bench.scores import Cell, find_measure
from mmjax.bench.suite import DEFAULT, Suite
from mmjax.bench.variants import Rival, Variant, variants
from mmjax.drivers.driver import check_seed

plot = typer.Typer(help="Draw a figure. Needs matplotlib.", rich_markup_mode=None)

Name = Annotated[str, Argument(help="An algorithm; see `mmjax-bench list`.")]
Picture = Annotated[Path, Option(help="The file to write: .png, .pdf or .svg.")]


def _save(figure: Any, out: Path) -> None:
    out = out.expanduser() if out.suffix else out.expanduser().with_suffix(".png")
    out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(out, dpi=110)
    print(f"wrote {out}")


def _variant(suite: Suite, name: str, settings: list[str] | None) -> Variant | Rival:
    first, *others = variants([(None, name)], o.parse_settings(settings or []), suite.rivals)
    if others:
        raise ValueError("a figure takes one value per setting")
    return first


def _cases(
    suite: Suite, count: int, problems: str | None, dims: str | None, instances: str | None
) -> dict[Key, Case]:
    """The chosen cases; by default `count` problems in their first dimension and instance."""
    usual = suite.pictured.get(count, suite.problems[:count]), suite.dims[:1], suite.instances[:1]
    given = zip((problems, dims, instances), usual, strict=True)
    keys = o.parse_keys(suite, *(text or ",".join(map(str, own)) or None for text, own in given))
    if count == 1 and len(keys) > 1:
        raise ValueError(f"this figure takes one problem, not {len(keys)}")
    return {key: suite.case(key) for key in keys}


def _title(key: Key, case: Case) -> str:
    title = str(Cell(key.problem, key.dim)) + (f" #{key.instance}" if key.instance else "")
    return f"{title} {case.description}".strip() if isinstance(key.problem, int) else title


@plot.command()
def landscape(
    name: Name = "prospector",
    suite: o.SuiteName = DEFAULT,
    problems: o.Problems = None,
    dims: o.Dims = None,
    instances: o.Instances = None,
    seed: int = 0,
    settings: o.Settings = None,
    out: Picture = Path("landscape.png"),
) -> None:
    """Landscapes with the optima that one run found."""
    own, runs = find_suite(suite), {}
    variant = _variant(own, name, settings)
    for key, case in _cases(own, 3, problems, dims, instances).items():
        work = Batch(own, [variant], {key: case}, 1, check_seed(seed)).compile()
        runs[_title(key, case)] = case, work(lambda _: None)[0][0].points
    _save(figures.landscapes(runs), out)


@plot.command()
def population(
    name: Name = "lmseda",
    suite: o.SuiteName = DEFAULT,
    problems: o.Problems = None,
    dims: o.Dims = None,
    instances: o.Instances = None,
    seed: int = 0,
    settings: o.Settings = None,
    out: Picture = Path("population.png"),
) -> None:
    """One run's population over the generations."""
    own = find_suite(suite)
    ((key, case),) = _cases(own, 1, problems, dims, instances).items()
    if isinstance(variant := _variant(own, name, settings), Rival):
        raise ValueError(f"{name} has no population to draw")
    _save(figures.generations(variant.build(case), case, _title(key, case), seed), out)


@plot.command()
def curves(
    paths: o.Paths,
    suite: o.SuiteName = DEFAULT,
    accuracy: o.Accuracy = None,
    out: Picture = Path("curves.png"),
) -> None:
    """The suite's main measure against evaluations."""
    own = find_suite(suite).at(accuracy)
    _save(figures.curves(o.read_paths(own, paths), own.title(own.measures[0])), out)


@plot.command()
def heatmap(
    paths: o.Paths,
    suite: o.SuiteName = DEFAULT,
    measure: o.MeasureName = None,
    accuracy: o.Accuracy = None,
    quoted: o.Quoted = None,
    out: Picture = Path("heatmap.png"),
) -> None:
    """A measure of algorithms by problems."""
    own = find_suite(suite).at(accuracy)
    chosen, scores = find_measure(own.measures, measure), o.read_paths(own, paths)
    scores += o.parse_quoted(own, quoted, scores)
    _save(figures.heat_map(scores, chosen, own.title(chosen)), out)


@plot.command()
def critical_difference(
    paths: o.Paths,
    suite: o.SuiteName = DEFAULT,
    measure: o.MeasureName = None,
    accuracy: o.Accuracy = None,
    alpha: o.Alpha = 0.05,
    out: Picture = Path("critical-difference.png"),
) -> None:
    """The critical-difference diagram of the algorithms' mean ranks."""
    own = find_suite(suite).at(accuracy)
    chosen, scores = find_measure(own.measures, measure), o.read_paths(own, paths)
    result = comparison.compare(scores, chosen, own.title(chosen), alpha)
    _save(figures.critical_differences(result, own.title(chosen)), out)


@plot.command()
def decision(
    suite: o.SuiteName = DEFAULT,
    problems: o.Problems = None,
    dims: o.Dims = None,
    instances: o.Instances = None,
    seed: int = 0,
    alpha: Annotated[float, Option(min=0, max=1, help="The threshold factor.")] = 0.8,
    out: Picture = Path("decision.png"),
) -> None:
    """DS-TS's decision graph, and its clusters."""
    ((key, case),) = _cases(find_suite(suite), 1, problems, dims, instances).items()
    title = str(Cell(key.problem, key.dim))
    _save(figures.decision_graph(case, title, check_seed(seed), alpha), out)
