"""Runs that pause at each batch, so that anyone can evaluate it."""

import abc
from typing import Any, NamedTuple

import numpy as np

from mmjax.core.algorithm import Algorithm, Evidence, Population
from mmjax.core.box import Box
from mmjax.core.shapes import Array, Bool, Float, Int
from mmjax.drivers.driver import Run
from mmjax.drivers.stepping import DONE, OPENING
from mmjax.problems import Problem

MOVING = Run._fields[3:]
"""The parts of a run that change."""
STRAY = -1
"""The stage of a batch that was asked for by searches that a checkpoint could not bring back."""


class Pending(NamedTuple):
    """A batch that has been proposed and not yet accepted. The host loop appends to its lists."""

    points: Float[np.ndarray, "n d"]
    mask: Bool[np.ndarray, " n"]
    slopes: list[Float[np.ndarray, "m d"]]
    """The derivatives known so far, of the first rows in `mask`, if those ask for them;"""
    values: list[Any]
    """and the outputs known so far, of its other rows."""
    sloped: int = 0
    """So many leading rows ask for derivatives."""

    def told(self) -> tuple[Int[np.ndarray, " k"], Int[np.ndarray, " j"]]:
        """The rows whose derivatives are known, and those whose outputs are."""
        rows, split = np.flatnonzero(self.mask), np.count_nonzero(self.mask[: self.sloped])
        return rows[: len(self.slopes)], rows[split : split + len(self.values)]


class Position(NamedTuple):
    """A paused run. Each step makes a new one, so an interrupt never leaves one half changed."""

    state: Any
    """The solver's own."""
    accepted: int = 0
    phase: int = OPENING
    stage: int = 0
    repeats: int = 0
    pending: Pending | None = None

    @property
    def spent(self) -> int:
        """Evaluations and derivatives."""
        pending = self.pending
        return self.accepted + (len(pending.slopes) + len(pending.values) if pending else 0)


class Report(NamedTuple):
    solutions: Population
    found_at: Int[Array, " n"]
    evidence: Evidence | None
    remarks: dict[str, Bool[Array, ""]]
    stalled: Bool[Array, ""]
    satisfied: Bool[Array, ""]


class Solver(abc.ABC):
    """An algorithm in a box."""

    def __init__(
        self, algorithm: Algorithm, box: Box, max_evals: int, seed: int, problem: Problem
    ) -> None:
        self.algorithm, self.box, self.problem = algorithm, box, problem
        self._max_evals, self._seed = max_evals, seed

    @abc.abstractmethod
    def begin(self, spent: int = 0) -> Position:
        """A run that has learnt nothing."""

    @abc.abstractmethod
    def advance(self, position: Position) -> Position:
        """Accept what is known of the pending batch, if there is one, and go on to the next."""

    @abc.abstractmethod
    def report(self, position: Position) -> Report: ...

    @abc.abstractmethod
    def arrays(self, position: Position) -> dict[str, Any]:
        """The `MOVING` parts, by name."""

    @abc.abstractmethod
    def position(self, arrays: dict[str, Any], *cursor: Any) -> Position:
        """The inverse of `arrays`."""

    def asked(
        self, position: Position
    ) -> tuple[Float[np.ndarray, "k d"], Float[np.ndarray, "n d"]]:
        """The pending batch's live rows that ask for derivatives, and those that ask for values."""
        pending = position.pending
        assert pending is not None
        live, split = pending.points[pending.mask], np.count_nonzero(pending.mask[: pending.sloped])
        return live[:split], live[split:]

    def ready(self, position: Position) -> Position:
        """On to the first batch that needs values, or to the end."""
        return position if position.pending or position.phase == DONE else self.advance(position)
