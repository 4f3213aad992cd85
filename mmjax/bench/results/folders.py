"""Our own result folders: a suite's files beside a versioned manifest."""

import contextlib
import dataclasses
import json
import platform
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

import mmjax
from mmjax.bench.cases import Case, Key, Run
from mmjax.bench.results.locks import locked
from mmjax.bench.results.text import ResultError, decode
from mmjax.bench.scores import Score
from mmjax.bench.suite import DEFAULT, Outcome, Suite
from mmjax.drivers.files import PARTIAL, write_atomically

MANIFEST, FORMAT, VERSION = "manifest.json", "mmjax-results", 1
_PYTHON = platform.python_version()
_TIMES = "seconds", "compile_seconds"


def _check_record(suite: Suite, key: Key, record: dict[str, Any], runs: int) -> None:
    counted = [(record["points"], (runs,)), (record.get("checksums", record["points"]), (runs,))]
    for value, shape in (
        *counted,
        *((record[name], ()) for name in _TIMES),
        *suite.shapes(key, record),
    ):
        if np.shape(value) != shape or np.asarray(value).dtype.kind not in "if":
            raise TypeError(f"the record of problem {key}")


def parse_manifest(data: bytes, name: str, suite: Suite) -> dict[str, Any] | None:
    """A manifest, or None if the file is another program's. Another suite's is not checked."""
    try:
        manifest = json.loads(decode(data))
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            return None
        if manifest["version"] > VERSION:
            raise ResultError(
                f"{name} has format {manifest['version']}, newer than the {VERSION} that this "
                "mmjax reads: upgrade mmjax"
            )
        if manifest.setdefault("suite", DEFAULT) != suite.name:
            return manifest
        keys = {str(key): key for key in suite.keys()}  # noqa: SIM118
        if not (isinstance(manifest["runs"], int) and manifest["problems"].keys() <= keys.keys()):
            raise TypeError("runs or problems")
        for text, record in manifest["problems"].items():
            _check_record(suite, keys[text], record, manifest["runs"])
    except ResultError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ResultError(
            f"{name} is damaged ({error}); without it, the other files can still be scored"
        ) from None
    return manifest


def _checksum(run: Run) -> int:
    return zlib.crc32(np.ascontiguousarray(run.points + 0.0, "<f8").tobytes())


def altered_runs(record: dict[str, Any], runs: dict[int, Run]) -> list[int]:
    """The runs that do not have the points that were written, as after a power cut."""
    counts, sums = (dict(enumerate(record.get(name, ()), 1)) for name in ("points", "checksums"))
    return [
        number
        for number, run in runs.items()
        if len(run.points) != counts.get(number) or (sums and _checksum(run) != sums[number])
    ]


def with_times(score: Score, outcomes: Iterable[Outcome]) -> Score:
    """A score with the seconds that its runs took, if all of them were recorded."""
    records = [outcome.record or {} for outcome in outcomes]
    if not all(records):
        return score
    seconds, waited = (sum(record[name] for record in records) for name in _TIMES)
    return dataclasses.replace(score, seconds=seconds, compile_seconds=waited)


class ResultFolder:
    """One algorithm's folder. A case counts as done once the manifest lists it.

    Several commands may fill it at once, if they belong to one experiment.
    """

    def __init__(
        self, path: Path, suite: Suite, identity: dict[str, Any], label: str, code: dict[str, str]
    ) -> None:
        """Open `path` for the experiment `identity`, or refuse it. Nothing is written yet."""
        self.path, self._suite, self._label, self._code = path, suite, label, code
        self._identity = json.loads(json.dumps({"suite": suite.name} | identity))
        self._manifest = self._stored() or self._blank()

    def _blank(self) -> dict[str, Any]:
        return {"format": FORMAT, "version": VERSION, **self._identity, "problems": {}}

    def _stored(self) -> dict[str, Any] | None:
        """The manifest as it is now, or None in a folder without results."""
        names, file = [file.name for file in self.path.glob("*")], self.path / MANIFEST
        if not file.exists() and not any(map(self._suite.files.pattern.fullmatch, names)):
            return None
        stored = file.exists() and parse_manifest(file.read_bytes(), str(file), self._suite)
        if not stored:
            raise ResultError(
                f"{self.path} holds results without our manifest; choose another --out"
            )
        for key, wanted in self._identity.items():
            if stored.get(key) != wanted:
                raise ResultError(
                    f"{self.path} was made with other {key}: {stored.get(key)}, not {wanted}; "
                    "repeat them to resume, or choose another --out"
                )
        return stored

    @contextlib.contextmanager
    def _changing(self) -> Iterator[None]:
        """A turn at writing, which starts from what other commands have written."""
        self.path.mkdir(parents=True, exist_ok=True)
        with locked(self.path):
            self._manifest = self._stored() or self._blank()
            self._manifest["label"] = self._label
            yield
            write_atomically(self.path / MANIFEST, json.dumps(self._manifest, indent=1).encode())

    def refuse_edits(self, settings: Callable[[Key], dict[str, Any]], ours: bool) -> None:
        """Runs of other code or defaults must not pass for today's.

        Those of an algorithm of `ours` may, if another release made them: `other_makers` tells.
        """
        keys = {str(key): key for key in self._suite.keys()}  # noqa: SIM118
        for text, record in self._manifest["problems"].items():
            made = record["versions"] if isinstance(record.get("versions"), dict) else {}
            if ours and ("code" not in record or made.get("mmjax") != mmjax.__version__):
                continue
            then, now = record.get("settings"), json.loads(json.dumps(settings(keys[text])))
            then = then if isinstance(then, dict) else {}
            edits = [
                f"{name}={then[name]}, not {now[name]}"
                for name in now
                if then.get(name, now[name]) != now[name]
            ]
            code = record["code"] if isinstance(record.get("code"), dict) else self._code
            if names := sorted({name for name, _ in code.items() ^ self._code.items()}):
                python = f", or by Python {made.get('python')}" * (made.get("python") != _PYTHON)
                edits.append(f"other code or data in {', '.join(names[:5])}{python}")
            if edits:
                raise ResultError(
                    f"{self.path} was made with {edits[0]}; for today's runs, delete that folder, "
                    "or choose another --label or --out"
                )

    def other_makers(self) -> list[str]:
        """The versions of mmjax, other than this one, that made some of its runs."""
        records = self._manifest["problems"].values()
        made = (each["versions"] for each in records if isinstance(each.get("versions"), dict))
        return sorted({str(each.get("mmjax")) for each in made} - {mmjax.__version__})

    def _files(self, key: Key) -> dict[int, Path]:
        runs = range(1, self._manifest["runs"] + 1)
        return {run: self.path / self._suite.files.name(key, run) for run in runs}

    def load(self, key: Key, case: Case) -> Outcome | None:
        """A case's runs, and what was recorded beside them; None if it must be run (again)."""
        record = self._manifest["problems"].get(str(key))
        if record is None:
            return None
        try:
            runs = {
                run: self._suite.files.read(file.read_bytes(), str(file), case, lambda _: None)
                for run, file in self._files(key).items()
            }
        except (FileNotFoundError, ResultError):
            return None
        if altered_runs(record, runs):
            return None
        return Outcome(self._suite.restored(key, runs, record), record)

    def create(self) -> None:
        """Make the folder and its manifest, and clear away what a kill left."""
        with self._changing():
            for leftover in self.path.glob(f".*{PARTIAL}"):
                leftover.unlink()

    def save(self, outcomes: Mapping[Key, Outcome], cases: Mapping[Key, Case]) -> None:
        versions = {package.__name__: package.__version__ for package in (mmjax, jax, np)}
        with self._changing():
            for key, (runs, record) in outcomes.items():
                for run, file in self._files(key).items():
                    data = self._suite.files.write(cases[key], runs[run])
                    write_atomically(file, data, durable=False)
                self._manifest["problems"][str(key)] = (record or {}) | {
                    "points": [len(run.points) for run in runs.values()],
                    "checksums": list(map(_checksum, runs.values())),
                    "versions": versions | {"python": _PYTHON},
                    "code": self._code,
                    "devices": f"{jax.device_count()} x {jax.devices()[0].device_kind}",
                }
