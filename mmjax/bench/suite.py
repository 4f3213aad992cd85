"""What a suite tells the harness."""

import abc
import functools
import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

import mmjax
from mmjax.bench.cases import Case, Key, Measure, Run, Solver
from mmjax.bench.reports import summaries
from mmjax.bench.reports.tables import Table
from mmjax.bench.results.files import Files
from mmjax.bench.scores import Curve, Quotes, Score, quote, spans
from mmjax.bench.variants import Rival, Variant
from mmjax.core.settings import whole

DEFAULT = "cec2013"
"""The suite that the command and a manifest mean when they name none."""


class Outcome(NamedTuple):
    """One algorithm's runs on one case, by their numbers, and what our manifest has on them."""

    runs: dict[int, Run]
    record: dict[str, Any] | None


def _choose(what: str, wanted: Any, known: Sequence[Any]) -> list[Any]:
    """Those of `known` that are `wanted`: one, several, or None for all. Text may spell them."""
    if wanted is None:
        return list(known) or [None]
    if not known:
        raise ValueError(f"this suite has no choice of {what}s")
    chosen, by_text = [], {str(each).lower(): each for each in known}
    for each in [wanted] if isinstance(wanted, str) or not np.iterable(wanted) else wanted:
        number = whole(each, 0, 2**62)
        plain = each if number is None else number
        if str(plain).lower() not in by_text:
            choices = spans(known).replace("-", " to ") if known[0] == 1 else spans(known)
            raise ValueError(f"unknown {what} {each!r}; choose from {choices}")
        chosen.append(by_text[str(plain).lower()])
    return list(dict.fromkeys(chosen))


class Suite(abc.ABC):
    """Problems and a scoring rule. A suite sets the first five attributes and writes two methods.

    The other members are how our own suites bring file formats, rivals and tables. They may change.
    """

    problems: Sequence[int] | Sequence[str]
    measures: Sequence[Measure]
    """The first is the main one, a share from 0 to 1."""
    dims: Sequence[int] = ()
    instances: Sequence[int] = ()
    runs: int = 1
    """On each instance, unless the user asks for another number."""

    @abc.abstractmethod
    def case(self, key: Key) -> Case:
        """What to minimise."""

    @abc.abstractmethod
    def measure(self, key: Key, run: Run) -> Mapping[str, float]:
        """Each of `measures`, by its name, for one run."""

    files: Files = Files()
    rivals: Mapping[str, Solver] = {}
    """What `run` takes beside the algorithms."""
    accuracies: Sequence[float] = ()
    """Those that `at` takes,"""
    accuracy: float | None = None
    """and the one at which this measures."""
    leaders: Sequence[str] = ()
    """Those of `quotes` that tables show unasked."""
    pictured: Mapping[int, Sequence[Any]] = {}
    """The problems that a figure of one or of three shows unasked."""

    def __init__(self, name: str | None = None) -> None:
        self.name = name or type(self).__name__.lower()
        if not (getattr(self, "problems", ()) and getattr(self, "measures", ())):
            raise TypeError(f"suite {self.name} must set `problems` and `measures`")
        spelled = [str(problem).lower() for problem in self.problems]
        fit = all(re.fullmatch(r"\w[\w.+-]*", each) for each in spelled)
        if not fit or len(set(spelled)) < len(spelled):
            raise ValueError(
                f"suite {self.name}'s problems name files, so they must differ in more than case, "
                "and have only letters, digits and _.+-"
            )

    def keys(self, problems: Any = None, dims: Any = None, instances: Any = None) -> list[Key]:
        """The chosen cases, by default all, with the instances of a problem side by side."""
        choices = (
            _choose("problem", problems, self.problems),
            _choose("dimension", dims, self.dims),
            _choose("instance", instances, self.instances),
        )
        return [
            Key(problem, instance, dim) for problem, dim, instance in itertools.product(*choices)
        ]

    def at(self, accuracy: float | None) -> Self:
        """The suite as it measures at `accuracy`, if it has such a choice."""
        if accuracy is not None:
            raise ValueError(f"suite {self.name} has no choice of --accuracy")
        return self

    def rescored(self, score: Score) -> Score:
        """A score that was made at another accuracy, at this suite's."""
        return score

    def solver(self, algorithm: mmjax.Algorithm) -> Solver | None:
        """How an algorithm is run, if not as `run_many` does."""
        return None

    def watched(self, key: Key, runs: Sequence[Run]) -> dict[str, Any]:
        """What the manifest keeps of fresh runs, since their files do not."""
        times = [
            None if run.found_at is None else run.found_at.astype(int).tolist() for run in runs
        ]
        return {"evaluations": [run.nfev for run in runs], "found_at": times}

    def restored(self, key: Key, runs: dict[int, Run], record: dict[str, Any]) -> dict[int, Run]:
        """The runs as they were read, with what `watched` kept."""
        times = [None if each is None else np.array(each, float) for each in record["found_at"]]
        return {
            number: run._replace(nfev=record["evaluations"][number - 1], found_at=times[number - 1])
            for number, run in runs.items()
        }

    def shapes(self, key: Key, record: dict[str, Any]) -> list[tuple[Any, tuple[int, ...]]]:
        """The arrays of numbers that `watched` put in a record, and the shapes that they need."""
        times = zip(record["found_at"], record["points"], strict=True)
        timed = [(each, (count,)) for each, count in times if each is not None]
        return [(record["evaluations"], np.shape(record["points"])), *timed]

    def _curve(self, runs: list[tuple[Key, Run]]) -> Curve:
        def so_far(key: Key, run: Run, mark: float) -> float:
            assert run.found_at is not None
            return self.measure(key, Run(run.points[run.found_at <= mark]))[self.measures[0].name]

        budget = self.case(runs[0][0]).max_evals
        marks = np.geomspace(max(budget // 1000, 1), budget, 19).round()
        return marks, np.array([np.mean([so_far(*each, mark) for each in runs]) for mark in marks])

    def score(self, label: str, outcomes: Mapping[Key, Outcome]) -> Score:
        """One algorithm's score on the instances of one problem in one dimension."""
        runs = [(key, run) for key, outcome in outcomes.items() for run in outcome.runs.values()]
        rows, names = [self.measure(*each) for each in runs], [each.name for each in self.measures]
        if absent := [name for name in names if any(name not in row for row in rows)]:
            raise ValueError(f"suite {self.name}'s `measure` gave no {absent[0]}")
        per_run = {name: np.array([row[name] for row in rows], float) for name in names}
        timed = all(run.found_at is not None for _, run in runs)
        problem, _, dim = runs[0][0]
        return Score(
            label, problem, dim, per_run, tuple(key.instance for key, _ in runs),
            curve=functools.partial(self._curve, runs) if timed else None,
        )  # fmt: skip

    def quotes(self) -> Quotes:
        return {}

    def quoted(self, beside: Sequence[Score], names: Iterable[str] | None = None) -> list[Score]:
        """Quoted rivals' scores; by default those of the leaders that have no runs of their own."""
        quotes, ran = self.quotes(), {score.algorithm for score in beside}
        if names is None:
            return quote(
                quotes, [name for name in self.leaders if name in quotes.keys() - ran], beside
            )
        known = {**quotes, **{name: {} for at in self.accuracies for name in self.at(at).quotes()}}
        return quote(known | dict(quotes), _choose("quoted rival", names, list(known)), beside)

    def record(self, score: Score, timed: bool) -> dict[str, Any]:
        """What `--json` prints of a score."""
        return summaries.record(score, self.measures, timed)

    def rows(self, scores: Sequence[Score]) -> Table:
        """What `--format csv` prints."""
        return summaries.rows(scores, self.measures)

    def tables(self, scores: Sequence[Score], ran: Sequence[Variant | Rival] = ()) -> list[Table]:
        """What `score` prints, and `run`, which tells who `ran`."""
        return summaries.tables([*scores, *self.quoted(scores)], self.measures)

    def title(self, measure: Measure) -> str:
        """A measure as headings name it."""
        return measure.words

    def listing(self) -> Table:
        """What `list` prints."""
        instance = self.instances[0] if self.instances else None
        cases = {key: self.case(key) for key in self.keys(instances=instance)}
        return summaries.listing(cases, self.instances, self.runs)

    def speed_parts(self) -> Mapping[str, Callable[[float], Table]]:
        """The speed benchmarks on this suite's problems. Each takes a factor on its work."""
        return {}
