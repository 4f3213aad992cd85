"""The options that commands share, reading their values, and printing."""

import dataclasses
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mmjax.bench.cases import Key
from mmjax.bench.reports.tables import Format, Table, printable, render
from mmjax.bench.results import submissions
from mmjax.bench.scores import Score
from mmjax.bench.suite import Suite

SuiteName = Annotated[str, Option("--suite", help="A suite; see `mmjax-bench list`.")]
Paths = Annotated[list[Path], Argument(help="Result folders or zips.")]
Problems = Annotated[
    str | None, Option("--problems", "--problem", help="Numbers and ranges, 1-5,12; or names.")
]
Dims = Annotated[str | None, Option("--dims", "--dim", help="Dimensions, if the suite has any.")]
Instances = Annotated[
    str | None, Option("--instances", "--instance", help="Instances, if the suite has any: 1,8-10.")
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=A[,B...]", help="A setting; a list is swept.")
]
Accuracy = Annotated[
    float | None, Option(help="If the suite has several: 1e-1 to 1e-5, by default 1e-4.")
]
MeasureName = Annotated[
    str | None, Option("--measure", help="A field of --json; by default the suite's main one.")
]
Accuracies = Annotated[
    list[str] | None,
    Option(
        "--accuracy",
        metavar="A[,B...]",
        help="If the suite has several: 1e-1 to 1e-5, or all; by default 1e-4.",
    ),
]
MeasureNames = Annotated[
    list[str] | None,
    Option(
        "--measure", metavar="A[,B...]", help="Fields of --json; by default the suite's main one."
    ),
]
Alpha = Annotated[float, Option(help="The level of significance.")]
Quoted = Annotated[
    str | None,
    Option(metavar="A[,B...]", help="Rivals to quote, or all, or none; by default the leaders."),
]
Json = Annotated[bool, Option("--json", help="Print only JSON.")]
Style = Annotated[Format, Option("--format", case_sensitive=False, help="How to print tables.")]

_WORDS = {"none": None, "true": True, "false": False}


def show(tables: Iterable[Table], style: Format = Format.TERMINAL) -> None:
    text = "\n\n".join(render(table, style) for table in tables)
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def warn(message: str) -> None:
    say(f"warning: {message}")


def _listed(text: str | None, known: Sequence[Any]) -> list[Any] | None:
    """The items of a text such as "1-5,12" or "puma,ur5". A range takes what is known in it."""
    if text is None:
        return None
    items: list[Any] = []
    for part in map(str.strip, text.split(",")):
        match = re.fullmatch(r"[FD]?(\d{1,9})(?:\s*-\s*[FD]?(\d{1,9}))?", part, re.IGNORECASE)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (None, None)
        inside = first in known and last in known and known.index(first) <= known.index(last)
        items += known[known.index(first) : known.index(last) + 1] if inside else [part]
    return items


def parse_keys(
    suite: Suite, problems: str | None, dims: str | None, instances: str | None
) -> list[Key]:
    return suite.keys(
        _listed(problems, suite.problems),
        _listed(dims, suite.dims),
        _listed(instances, suite.instances),
    )


def parse_quoted(suite: Suite, text: str | None, beside: Sequence[Score]) -> list[Score]:
    if text is None:
        return suite.quoted(beside)
    names = {"none": [], "all": list(suite.quotes())}.get(text.lower(), text.split(","))
    return suite.quoted(beside, [name.strip() for name in names]) if names else []


def split(texts: Sequence[str] | None) -> list[str]:
    """An option's values, which may be repeated or parted by commas."""
    return list(dict.fromkeys(part.strip() for text in texts or () for part in text.split(",")))


def parse_accuracies(suite: Suite, texts: Sequence[str] | None) -> list[float | None]:
    if (parts := split(texts)) == ["all"] and suite.accuracies:
        return list(suite.accuracies)
    try:
        return [*dict.fromkeys(map(float, parts))] or [None]
    except ValueError:
        suite.at(suite.accuracies[0] if suite.accuracies else 1)  # which may refuse them all
        raise ValueError(f"--accuracy takes numbers, or all; not {','.join(parts)}") from None


def read_paths(suite: Suite, paths: Sequence[Path]) -> list[Score]:
    """Everything in `paths`. Algorithms of the same name are told apart by their place."""
    scores: list[Score] = []
    for place, path in enumerate(paths, 1):
        taken = {score.algorithm for score in scores}
        for each in submissions.score(suite, path, warn):
            label = f"{each.algorithm} ({place})" if each.algorithm in taken else each.algorithm
            scores.append(dataclasses.replace(each, algorithm=label))
    return scores


def _value(text: str) -> Any:
    if match := re.fullmatch(r"(\d+)-(\d+)", text):
        return int(match[1]), int(match[2])
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            pass
    return _WORDS.get(text.lower(), text)


def parse_settings(texts: Sequence[str]) -> dict[str, list[Any]]:
    """Settings from texts such as "niche_size=2,5,2-10", where 2-10 is one value, a range."""
    settings: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = text.partition("=")
        key, parts = key.strip().replace("-", "_"), [part.strip() for part in values.split(",")]
        if not key or not all(parts):
            raise ValueError(f"--set takes KEY=VALUE or KEY=A,B,C, not {text!r}")
        if key in settings:
            raise ValueError(f"--set {key} is given twice; to sweep it, write {key}=A,B")
        settings[key] = [_value(part) for part in parts]
    return settings
