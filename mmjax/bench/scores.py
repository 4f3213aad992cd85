"""An algorithm's measures on a problem, in the form that all suites share."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mmjax.bench.cases import Key, Measure
from mmjax.core.shapes import Float

Curve = tuple[Float[np.ndarray, " marks"], Float[np.ndarray, " marks"]]
Quotes = Mapping[str, Mapping[Key, Mapping[str, float]]]
"""Figures for which we have no runs, by algorithm, case and measure."""


class Cell(NamedTuple):
    """A row of a table: a problem in one dimension, with all its instances."""

    problem: Any
    dim: Any = None

    def __str__(self) -> str:
        name = f"F{self.problem}" if isinstance(self.problem, int) else self.problem
        return name if self.dim is None else f"{name} D{self.dim}"


@dataclasses.dataclass(frozen=True)
class Score:
    """One algorithm's measures on one problem in one dimension, over its instances and runs."""

    algorithm: str
    problem: int | str
    dim: int | None
    per_run: dict[str, Float[np.ndarray, " runs"]]
    """By measure. NaN where a run does not tell."""
    instances: tuple[int | None, ...]
    """Each run's."""
    missing_runs: tuple[int, ...] = ()
    missing_instances: tuple[int, ...] = ()
    seconds: float | None = None
    compile_seconds: float | None = None
    quoted: bool = False
    """Whether `per_run` holds quoted means, one per instance, and not runs."""
    curve: Callable[[], Curve] | None = dataclasses.field(default=None, repr=False)
    """Gives evaluation counts, and the mean of the suite's first measure by each."""
    detail: Any = dataclasses.field(default=None, repr=False)
    """Whatever more the suite's own tables need."""

    @property
    def cell(self) -> Cell:
        return Cell(self.problem, self.dim)

    @property
    def runs(self) -> int:
        return len(self.instances)

    @property
    def label(self) -> str:
        return f"{self.algorithm} (quoted)" if self.quoted else self.algorithm

    def mean(self, measure: str) -> float:
        """A measure averaged over the runs that tell it; NaN if none does."""
        return known_mean(self.per_run.get(measure, ()))


def known_mean(values: Any) -> float:
    numbers = np.asarray(values, float)
    known = numbers[~np.isnan(numbers)]
    return float(known.mean()) if len(known) else np.nan


def by_algorithm(scores: Iterable[Score]) -> dict[str, dict[Cell, Score]]:
    """Scores by their label and then by their cell."""
    groups: dict[str, dict[Cell, Score]] = {}
    for score in scores:
        groups.setdefault(score.label, {})[score.cell] = score
    return groups


def cells(scores: Iterable[Score]) -> list[Cell]:
    """Numbered problems in rising order, named ones as they come."""
    found = list(dict.fromkeys(score.cell for score in scores))
    return sorted(found) if all(isinstance(cell.problem, int) for cell in found) else found


def find_measure(measures: Sequence[Measure], name: str | None) -> Measure:
    """The measure called `name`, or by default the first."""
    for measure in measures:
        if name in (None, measure.name):
            return measure
    choices = ", ".join(measure.name for measure in measures)
    raise ValueError(f"unknown measure {name!r}; choose from {choices}")


def quote(quotes: Quotes, names: Iterable[str], beside: Sequence[Score]) -> list[Score]:
    """Quoted figures, on the problems and instances of the scores that they stand beside."""
    instances: dict[Cell, dict[int | None, None]] = {}
    for score in beside:
        instances.setdefault(score.cell, dict.fromkeys(score.instances))
    scores = []
    for name in names:
        for (problem, dim), own in instances.items():
            rows = [quotes[name].get(Key(problem, instance, dim), {}) for instance in own]
            if all(rows):
                per_run = {each: np.array([row[each] for row in rows]) for each in rows[0]}
                scores.append(Score(name, problem, dim, per_run, tuple(own), quoted=True))
    return scores


def spans(items: Iterable[Any]) -> str:
    """Rising numbers in short, as in 1-3, 7; or names."""
    listed = list(items)
    if not all(isinstance(item, int) for item in listed):
        return ", ".join(map(str, listed))
    known = set(listed)
    starts, ends = ([n for n in sorted(known) if n + side not in known] for side in (-1, 1))
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True))


def gaps(scores: Sequence[Score]) -> list[str]:
    """A sentence for each kind of missing run or instance."""
    places: dict[tuple[str, str, tuple[int, ...]], list[Cell]] = {}
    for score in scores:
        for what, missing in ("run", score.missing_runs), ("instance", score.missing_instances):
            if missing:
                places.setdefault((score.algorithm, what, missing), []).append(score.cell)
    counts = {label: len(own) for label, own in by_algorithm(scores).items()}
    return [
        f"{algorithm} lacks {what}(s) {spans(missing)} of "
        + ("every problem." if len(where) == counts[algorithm] > 1 else f"{spans(where)}.")
        for (algorithm, what, missing), where in places.items()
    ]
