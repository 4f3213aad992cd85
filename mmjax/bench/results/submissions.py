"""Scoring the result files in a folder or a zip, ours or anyone's."""

import dataclasses
import itertools
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from mmjax.bench.cases import Key, Warn
from mmjax.bench.registry import find_suite
from mmjax.bench.results.archives import Entry, entries, within_limits
from mmjax.bench.results.folders import MANIFEST, altered_runs, parse_manifest, with_times
from mmjax.bench.results.text import ResultError
from mmjax.bench.scores import Cell, Score, gaps, spans
from mmjax.bench.suite import Outcome, Suite
from mmjax.bench.variants import folder_name


class _Folder(NamedTuple):
    """One algorithm's files, by case and run."""

    files: dict[Key, dict[int, Entry]]
    manifest: dict[str, Any] | None


def _example(suite: Suite) -> str:
    return suite.files.name(suite.keys()[0], 1)


def _well_named(found: Iterator[Entry], suite: Suite, warn: Warn) -> Iterator[Entry]:
    for entry in found:
        name = entry.inside.name
        if name.lower() == MANIFEST or suite.files.pattern.fullmatch(name):
            yield entry
        elif name.lower().endswith(".zip"):
            warn(f"{entry.name} is skipped: a zip is read only when it is named itself")
        else:
            warn(f"{entry.name} is skipped: its name is not like {_example(suite)}")


def _identify(entry: Entry, suite: Suite) -> tuple[Key, int]:
    """The case and the run that a file's name tells."""
    match = suite.files.pattern.fullmatch(entry.inside.name)
    assert match
    parts = {
        name: int(text) if text.isdecimal() and text not in suite.problems else text
        for name, text in match.groupdict().items()
        if text
    }
    try:
        key, *others = suite.keys(*map(parts.get, ("problem", "dim", "instance")))
    except ValueError as error:
        raise ResultError(f"{entry.name}: {error}") from None
    if others:
        raise ResultError(f"{entry.name}: its name is not like {_example(suite)}")
    return key, int(parts.get("run", 1))


def _sort(found: list[Entry], suite: Suite, warn: Warn) -> _Folder:
    manifest, files = None, dict[Key, dict[int, Entry]]()
    for entry in found:
        if entry.inside.name.lower() == MANIFEST:
            manifest = parse_manifest(entry.read(), entry.name, suite)
            if manifest and manifest["suite"] != suite.name:
                warn(f"{entry.name} is skipped: its folder needs --suite {manifest['suite']}")
                return _Folder({}, None)
    for entry in found:
        if entry.inside.name.lower() != MANIFEST:
            key, run = _identify(entry, suite)
            if (other := files.setdefault(key, {}).setdefault(run, entry)) is not entry:
                raise ResultError(f"{entry.name} and {other.name} are the same run")
    return _Folder(files, manifest)


def _are_parts(folders: dict[PurePosixPath, _Folder]) -> bool:
    """Whether the folders are one submission, split by problem, dimension or instance.

    Then each is named after the one that it holds, and no case is in two of them.
    """

    def named_after_content(path: PurePosixPath, folder: _Folder) -> bool:
        words = {path.name.lower(), *(n.lstrip("0") for n in re.findall(r"\d+", path.name))}
        held = ({str(part).lower() for part in parts} for parts in zip(*folder.files, strict=True))
        return not folder.manifest and any(len(each) == 1 and each <= words for each in held)

    keys = [key for folder in folders.values() for key in folder.files]
    distinct = len(folders) > 1 and len(keys) == len(set(keys))
    return distinct and all(itertools.starmap(named_after_content, folders.items()))


def _name_absent(label: str, held: set[Cell], suite: Suite, warn: Warn) -> None:
    problems, dims = ({cell[axis] for cell in held} for axis in (0, 1))
    if absent := [each for each in suite.problems if each not in problems]:
        warn(f"{label}: no runs of problem(s) {spans(absent)}")
    if unused := [each for each in suite.dims if each not in dims]:
        warn(f"{label}: no runs in dimension(s) {', '.join(map(str, unused))}")
    for dim in filter(dims.__contains__, suite.dims):
        if absent := [p for p in suite.problems if p in problems and Cell(p, dim) not in held]:
            warn(f"{label}: no runs of problem(s) {spans(absent)} in dimension {dim}")


def _outcome(
    label: str, key: Key, folder: _Folder, whole: bool, suite: Suite, warn: Warn
) -> Outcome:
    case, runs = suite.case(key), {}
    for number, entry in sorted(folder.files[key].items()):
        runs[number] = suite.files.read(entry.read(), entry.name, case, warn)
        if not len(runs[number].points):
            warn(f"{entry.name} is empty: it counts as a run that found nothing")
    record = folder.manifest["problems"].get(str(key)) if folder.manifest and whole else None
    if record and (altered := altered_runs(record, runs)):
        warn(f"{label}: problem {key}, run(s) {spans(altered)}: not the points we wrote")
        record = None
    return Outcome(suite.restored(key, runs, record) if record else runs, record)


def _score_folder(label: str, folder: _Folder, suite: Suite, warn: Warn) -> list[Score]:
    files, manifest = folder
    seen = {run for runs in files.values() for run in runs}
    # A protocol asks for so many runs, but a smaller study shows its size by its last run.
    expected = range(min(*seen, 1), max(*seen, manifest["runs"] if manifest else 0) + 1)
    _name_absent(label, {Cell(key.problem, key.dim) for key in files}, suite, warn)
    scores = []
    present = filter(files.__contains__, suite.keys())
    for _, keys in itertools.groupby(present, lambda key: (key.problem, key.dim)):
        outcomes, lacking = {}, set[int]()
        for key in keys:
            if missing := [run for run in expected if run not in files[key]]:
                count = len(files[key])
                warn(f"{label}: problem {key} lacks run(s) {spans(missing)}; scored on {count}")
            outcomes[key] = _outcome(label, key, folder, not missing, suite, warn)
            lacking.update(missing)
        scored = with_times(suite.score(label, outcomes), outcomes.values())
        absent = tuple(each for each in suite.instances if each not in scored.instances)
        runs = tuple(sorted(lacking))
        scores.append(dataclasses.replace(scored, missing_runs=runs, missing_instances=absent))
    for gap in gaps([dataclasses.replace(score, missing_runs=()) for score in scores]):
        warn(gap)
    return scores


def score(
    suite: str | Suite, path: str | os.PathLike[str], warn: Warn = warnings.warn
) -> list[Score]:
    """Score a folder or a zip. Each folder in it that holds result files is one algorithm.

    Missing runs and lines that are left out are named to `warn`; faults raise `ResultError`.
    """
    own, path = find_suite(suite), Path(path).expanduser()

    def matters(name: str) -> bool:
        meant = own.files.pattern.fullmatch(name) or own.files.suspect.search(name)
        return bool(meant) or name.lower() == MANIFEST or name.lower().endswith(".zip")

    with entries(path, matters) as found:
        places: dict[PurePosixPath, list[Entry]] = {}
        for entry in within_limits(_well_named(found, own, warn), path):
            places.setdefault(entry.inside.parent, []).append(entry)
        folders = {place: _sort(places[place], own, warn) for place in sorted(places)}
        folders = {place: folder for place, folder in folders.items() if folder.files}
        if not folders:
            raise ResultError(
                f"{path} holds no file named like {_example(own)}, as suite {own.name}'s are"
            )
        if _are_parts(folders):
            files = {key: runs for each in folders.values() for key, runs in each.files.items()}
            folders = {PurePosixPath(): _Folder(files, None)}
        own_name = path.resolve().name if path.is_dir() else path.stem
        ambiguous = len({place.name for place in folders}) < len(folders)
        scores = []
        for place, folder in folders.items():
            label = (str(place) if ambiguous else place.name) or own_name
            given = str((folder.manifest or {}).get("label", label))
            label = given if folder_name(given) == label else label
            scores += _score_folder(label, folder, own, warn)
    return scores
