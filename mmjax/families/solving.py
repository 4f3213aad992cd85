"""A call with `over` in four steps: prove together, search side by side, search one by one, prove."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mmjax.algorithms import Prospector
from mmjax.core.remark import Note, Status
from mmjax.drivers.progress import progress_bar
from mmjax.families import proofs
from mmjax.families.batch import Unbatchable
from mmjax.families.family import Family, Indices
from mmjax.families.light import Light
from mmjax.families.results import Ledger, Results
from mmjax.solve import message, proving, solving
from mmjax.solve.request import PATIENCE, Request
from mmjax.solve.result import Result, noted
from mmjax.statement.workers import Workers

_FEW = 8  # problems, whose full searches take no longer than compiling the light one
_CHUNK, _NEIGHBOURLY = (
    16,
    32,
)  # problems that a worker takes in turn; and guesses that are handed on
Job = tuple[Any, np.ndarray, int]
"""A problem's row, what is known of its solutions, and the evaluations that it has left."""


def solve_all(goal: str, fun: Callable[..., Any], over: Any, **options: Any) -> Results:
    for name in "callback", "checkpoint":
        if options[name] is not None:
            raise ValueError(f"{name} does not go with over: split the rows into several calls")
    if (
        goal in ("minimize", "maximize")
        and options["method"] is None
        and options["patience"] is None
    ):
        options["patience"] = PATIENCE
    request, pool, prove = solving.checked(goal, fun, options)
    family = Family.of(
        request, fun, over, options | {"workers": 1, "progress": False, "prove": prove}
    )
    ledger, starts = Ledger(request, len(family)), dict[int, np.ndarray]()
    if not len(family):
        return Results(ledger)
    with (
        contextlib.suppress(KeyboardInterrupt),
        contextlib.closing(pool),
        np.errstate(all="ignore"),
    ):
        with progress_bar("problems", len(family), options["progress"], delay=2) as bar:

            def show() -> None:
                bar(np.count_nonzero(ledger.done))

            def fully(indices: Indices) -> None:
                for index, result in zip(
                    indices.tolist(), _in_turn(family, ledger, indices, starts, pool), strict=False
                ):
                    spent = {
                        "nfev": result.nfev + int(ledger.nfev[index]),
                        "njev": result.njev + int(ledger.njev[index]),
                    }
                    if result.status is Status.INTERRUPTED or proving.was_interrupted(result):
                        raise KeyboardInterrupt
                    ledger.enter_result(index, dataclasses.replace(result, **spent))
                    show()

            if prove is not False:
                proofs.prove_together(family, ledger, prove, show)
            if len(ledger.open) > _FEW:
                try:
                    _check_batchable(family, pool)
                    light = Light(family, ledger, fully, show)
                    starts = light.starts
                    light.run()
                except Unbatchable as reason:
                    ledger.reason = str(reason)
            fully(ledger.open)
        if prove is not False:
            with progress_bar(
                "proofs", int((~ledger.proved).sum()), options["progress"], delay=2
            ) as bar:
                proofs.prove_singly(family, ledger, prove, bar)
    return Results(ledger)


def _check_batchable(family: Family, pool: Workers) -> None:
    request, options = family.request, family.options
    obstacles = {
        "workers were given": bool(pool),
        "jit is False": options["jit"] is not None and not options["jit"],
        "jac is False": options["jac"] is False,
        "a method was given": options["method"] is not None,
        "there are constraints": bool(request.constraints),
        "local is True": request.local,
        "their rows are not plain arrays of numbers": not family.holds("biufc"),
    }
    for reason in filter(obstacles.get, obstacles):
        raise Unbatchable(reason)


def _in_turn(
    family: Family, ledger: Ledger, indices: Indices, starts: dict[int, np.ndarray], pool: Workers
) -> Iterator[Result]:
    request, none = family.request, family.request.guesses[:0]
    if len(indices) and not ledger.done.any():
        family.first_that_works(family.caller)
    left = request.max_evals - ledger.nfev - ledger.njev
    jobs = ((family.rows(i), starts.get(i, none), int(left[i])) for i in indices.tolist())
    chain = functools.partial(_chain, request, family.fun, family.options)
    if not pool:
        return chain(jobs)
    listed, length = list(jobs), min(_CHUNK, -(-len(indices) // pool.count) or 1)
    chunks = [listed[at : at + length] for at in range(0, len(listed), length)]
    return (result for results in pool.map(_listed, (chain,), chunks) for result in results)


def _listed(jobs: list[Job], chain: Callable[[list[Job]], Iterator[Result]]) -> list[Result]:
    return list(chain(jobs))


def _chain(
    request: Request, fun: Callable[..., Any], options: dict[str, Any], jobs: Any
) -> Iterator[Result]:
    """Full searches, each of which also starts from the solutions of the one before."""
    before = request.guesses[:0]
    for row, known, budget in jobs:
        own = {"args": (row, *request.args), "max_evals": budget}
        if type(request.method) is Prospector and len(
            guesses := np.concatenate([request.guesses, known, before])
        ):
            own["x0"] = request.axes.coordinates(np.clip(guesses, *request.axes.pairs.T))
        try:
            result = solving.solve(request.goal, fun, **options | own)
            before = result._points[:_NEIGHBOURLY] if len(result.values) else before
        except Exception as error:
            note = Note(
                Status.FAILED, " ".join([f"It raised {error!r}.", *getattr(error, "__notes__", ())])
            )
            result = solving.presented(
                noted(message.blank(request, before[:0], np.zeros(0), 0), [note]), request
            )
        yield result
