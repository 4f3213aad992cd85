"""The commands that run, score and list."""

import itertools
import json
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import jax
import typer
from typer import Argument, Option

import mmjax
from mmjax.algorithms import spelling
from mmjax.bench import speed as speed_report
from mmjax.bench import waiting
from mmjax.bench.command import options as o
from mmjax.bench.command.compare import compare
from mmjax.bench.command.plots import plot
from mmjax.bench.command.runtime import hosts, kept_programs
from mmjax.bench.experiments import run_variants
from mmjax.bench.registry import find_suite, suite_names
from mmjax.bench.reports.tables import Format
from mmjax.bench.scores import Score
from mmjax.bench.source import is_library
from mmjax.bench.suite import DEFAULT, Suite
from mmjax.bench.variants import Rival, Variant, spell, variants

app = typer.Typer(
    help=f"Niching benchmarks, from mmjax {mmjax.__version__}.",
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(plot, name="plot")


def _report(
    suite: Suite,
    scores: Sequence[Score],
    ran: Sequence[Variant | Rival],
    as_json: bool,
    style: Format,
) -> None:
    if as_json:
        print(json.dumps([suite.record(each, timed=bool(ran)) for each in scores]))
    else:
        o.show([suite.rows(scores)] if style == Format.CSV else suite.tables(scores, ran), style)


@app.command()
def run(
    names: Annotated[
        list[str],
        Argument(help="Algorithms: names from `mmjax-bench list`, or your own as module:name."),
    ],
    labels: Annotated[
        list[str] | None,
        Option(
            "--label", help="A name in tables and folders; repeat it, in the algorithms' order."
        ),
    ] = None,
    suite: o.SuiteName = DEFAULT,
    problems: o.Problems = None,
    dims: o.Dims = None,
    instances: o.Instances = None,
    runs: Annotated[int | None, Option(help="On each instance; by default the protocol's.")] = None,
    seed: int = 0,
    settings: o.Settings = None,
    out: Annotated[Path | None, Option(help="Save the results here, or resume them.")] = None,
    as_json: o.Json = False,
    accuracy: o.Accuracy = None,
    style: o.Style = Format.TERMINAL,
    coordinator: Annotated[
        str | None, Option(help="HOST:PORT of process 0, on several hosts.")
    ] = None,
    processes: Annotated[int | None, Option(help="The number of processes.")] = None,
    process_id: Annotated[int | None, Option(help="This one's number, from 0.")] = None,
) -> None:
    """Run algorithms under a suite's protocol, beside the published figures."""
    own = find_suite(suite).at(accuracy)
    if len(labels or ()) > len(names):
        raise ValueError(f"there are more labels than the {len(names)} algorithm(s)")
    chosen = variants(
        itertools.zip_longest(labels or (), names), o.parse_settings(settings or []), own.rivals
    )
    keys = o.parse_keys(own, problems, dims, instances)
    with hosts(coordinator, processes, process_id):
        scores = run_variants(own, chosen, keys, runs, seed, out, warn=o.warn)
    if not jax.process_index():
        _report(own, scores, chosen, as_json, style)


@app.command()
def score(
    path: Annotated[Path, Argument(help="A result folder, or a competition folder or zip.")],
    suite: o.SuiteName = DEFAULT,
    as_json: o.Json = False,
    accuracy: o.Accuracy = None,
    style: o.Style = Format.TERMINAL,
) -> None:
    """Score result files by a suite's rules."""
    own = find_suite(suite).at(accuracy)
    _report(own, o.read_paths(own, [path]), (), as_json, style)


app.command()(compare)


@app.command("list")
def list_(suite: o.SuiteName = DEFAULT) -> None:
    """List the algorithms and their settings, a suite's problems, and the suites."""
    own = find_suite(suite)
    print("Algorithms, with the settings that --set takes")
    for name, cls in mmjax.ALGORITHMS.items():
        settings = " ".join(f"{key}={spell(value)}" for key, value in cls.defaults().items())
        print(f"  {name:11}{spelling(cls):11}{settings}")
    for name, solver in own.rivals.items():
        print(f"  {name:22}{solver.description}")
    print()
    o.show([own.listing()])
    print(f"\nMeasures: {', '.join(each.name for each in own.measures)}")
    if quotes := own.quotes():
        print(f"Rivals that --quoted takes: {', '.join(quotes)}")
    print(f"Suites that --suite takes: {', '.join(suite_names())}")


@app.command()
def speed(
    parts: Annotated[
        list[str] | None,
        Argument(help="Such as evaluator, batching, peers or startup; by default the first three."),
    ] = None,
    suite: o.SuiteName = DEFAULT,
    budget: Annotated[float, Option(help="A factor on all work, for a quick look.")] = 1.0,
    style: o.Style = Format.TERMINAL,
) -> None:
    """Measure speed as ratios from one run, on a quiet machine."""
    jax.config.update("jax_enable_compilation_cache", False)
    known = {**find_suite(suite).speed_parts(), **waiting.PARTS}
    for table in speed_report.measure(known, parts or list(known)[:3], budget):
        o.show([table], style)
        print(flush=True)


def _in_users_code(error: Exception) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        frame
        for frame in frames
        if Path(frame.filename).is_file() and not is_library(frame.filename)
    ]
    return f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Bad input gets one line and the exit code 2."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if list(arguments) in ([], ["plot"]):
        arguments = [*arguments, "--help"]
    try:
        with kept_programs():
            return app(arguments, prog_name="mmjax-bench", standalone_mode=False) or 0
    except (ValueError, TypeError, OSError, ImportError) as error:
        o.say(f"error: {error}{_in_users_code(error)}")
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer does not export its usage errors' class
            raise
        o.say(f"error: {error.format_message().rstrip('.')}; see mmjax-bench --help.")
    return 2
