"""The full search on one problem after another, each starting from the solutions of the last."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from mmjax.algorithms import Prospector
from mmjax.core.remark import Note, Status
from mmjax.families.answers import Answers
from mmjax.families.family import Family, Indices
from mmjax.solve import message, solving
from mmjax.solve.proving.attempt import was_interrupted
from mmjax.solve.request import Request
from mmjax.solve.result import Result, noted
from mmjax.statement.functions import Points
from mmjax.statement.workers import Workers

_CHUNK = 16  # problems that a worker takes in turn
_HANDED_ON = 32  # solutions
Job = tuple[Any, Points, int]
"""A problem's row, what is known of its solutions, and the evaluations that it has left."""


def _chain(request: Request, fun: Any, options: Any, jobs: Iterable[Job]) -> Iterator[Result]:
    before, axes = request.guesses[:0], request.axes
    for row, known, budget in jobs:
        own: dict[str, Any] = {"args": (row, *request.args), "max_evals": budget}
        guesses = np.concatenate([request.guesses, known, before])
        if type(request.method) is Prospector and len(guesses):
            own["x0"] = axes.coordinates(np.clip(guesses, *axes.pairs.T))
        try:
            result = solving.solve(request.goal, fun, **options | own)
            before = result._points[:_HANDED_ON] if len(result.values) else before
        except Exception as error:
            words = " ".join([f"It raised {error!r}.", *getattr(error, "__notes__", ())])
            none = message.blank(request, before[:0], np.zeros(0), 0)
            result = solving.presented(noted(none, [Note(Status.FAILED, words)]), request)
        yield result


def _listed(jobs: list[Job], chain: Callable[[list[Job]], Iterator[Result]]) -> list[Result]:
    return list(chain(jobs))


class Singly:
    def __init__(
        self, family: Family, answers: Answers, pool: Workers, show: Callable[[], None]
    ) -> None:
        self._family, self._answers, self._pool, self.show = family, answers, pool, show
        self.starts: dict[int, Points] = {}
        """What the light search has found of the problems that it left in doubt."""

    def _results(self, indices: Indices) -> Iterator[Result]:
        family, request, pool = self._family, self._family.request, self._pool
        left = request.max_evals - self._answers.nfev - self._answers.njev
        none = request.guesses[:0]
        jobs = ((family.rows(i), self.starts.get(i, none), int(left[i])) for i in indices.tolist())
        chain = functools.partial(_chain, request, family.fun, family.options)
        if not pool:
            return chain(jobs)
        listed, length = list(jobs), min(_CHUNK, -(-len(indices) // pool.count))
        chunks = [listed[at : at + length] for at in range(0, len(listed), length)]
        return (result for results in pool.map(_listed, (chain,), chunks) for result in results)

    def solve(self, indices: Indices) -> None:
        answers = self._answers
        if not len(indices):
            return
        if not answers.done.any():
            self._family.first_that_works(self._family.caller)
        for index, result in zip(indices.tolist(), self._results(indices), strict=True):
            if result.status is Status.INTERRUPTED or was_interrupted(result):
                raise KeyboardInterrupt
            nfev, njev = int(answers.nfev[index]), int(answers.njev[index])
            result = dataclasses.replace(result, found_at=result.found_at + nfev + njev)
            result = dataclasses.replace(result, nfev=result.nfev + nfev, njev=result.njev + njev)
            answers.enter_result(index, result)
            self.show()
