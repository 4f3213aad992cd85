"""Proofs for a family of systems: first for all at once, and at the end for single ones."""

import contextlib
import dataclasses
from collections.abc import Callable

import numpy as np

from mmjax.core.shapes import Bool, Float
from mmjax.families.answers import Answers, Solved
from mmjax.families.family import Family, Indices, spread
from mmjax.proof.graph import Graph
from mmjax.proof.provers.family import FamilyProver
from mmjax.solve.loop import Call
from mmjax.solve.proving import formula
from mmjax.solve.proving.attempt import Attempt, was_interrupted
from mmjax.solve.proving.rows import among_free, on_all_axes
from mmjax.solve.proving.words import Prove
from mmjax.solve.solving import presented, with_errors
from mmjax.statement.constraints import Constraints
from mmjax.statement.functions import Points, block

_MOST_NUMBERS = 32  # in a row, since each is an axis of every box
_PILOT, _BLOCK = 4, 256  # systems that show whether a proof is to be had; and those in one batch
_SHORT, _LONG = (2000, 500_000), (200_000, 100_000_000)
"""The most nodes of a formula, and the operations on one interval for each system."""


class _Together:
    def __init__(self, family: Family, prove: Prove) -> None:
        self._family, axes = family, family.request.axes
        nodes, effort = _LONG if prove else _SHORT
        self._function = family.first_that_works(family.caller)
        self._graph = formula.recording(self._function, Graph(nodes), True, family=True)
        log = among_free(axes, axes.log)
        self._prover = FamilyProver(self._graph, axes.pairs[axes.free], log)
        self._boxes = effort / self._prover.box_cost if isinstance(prove, bool | None) else prove

    def _numbers(self, indices: Indices) -> Float[np.ndarray, "n given"]:
        return np.hstack(
            [a[indices].reshape(len(indices), -1) for a in self._family.arrays], dtype=float
        )

    def _held(self, owners: Indices, points: Points) -> tuple[np.ndarray, Bool[np.ndarray, " k"]]:
        """The real function's sums of squares, to which the graph is held; and where it raised."""
        plain, family = self._function.plain, self._family
        outputs = np.full((len(points), plain.read.size), np.nan)
        raised = np.ones(len(points), bool)
        for at, owner in enumerate(owners.tolist()):
            own = dataclasses.replace(plain, args=(family.rows(owner), *family.request.args))
            with contextlib.suppress(Exception):
                outputs[at], raised[at] = block(own, points[at : at + 1]), False
        if not self._graph.agrees(
            np.c_[points[:, plain.axes.free], self._numbers(owners)], outputs
        ):
            raise ValueError("the formula gives other values than the function")
        return np.square(outputs).sum(1), raised

    def prove(self, indices: Indices) -> tuple[Indices, Solved]:
        """The systems that are proved, and their roots."""
        axes, tol = self._family.request.axes, self._family.request.tol
        proved, found, owners = self._prover.prove(self._numbers(indices), self._boxes)
        points, none = on_all_axes(axes, found), np.zeros(len(found), int)
        # Each system is tried at one more point, as it may have no root.
        tried = np.r_[indices[owners], indices], np.r_[points, axes.trial_points(len(indices))]
        values, raised = self._held(*tried)
        values, proved = values[: len(found)], proved & ~raised[len(found) :]
        proved[owners[~(values <= (np.inf if tol is None else tol))]] = False
        solved = Solved(indices[owners], points, values, none, none, np.zeros((len(found), 0, 0)))
        return indices[proved], solved.only(proved[owners])


def prove_together(
    family: Family, answers: Answers, prove: Prove, show: Callable[[], None]
) -> None:
    """The prover finds the roots itself, so these systems need no search. A fault only ends it."""
    request, everyone = family.request, answers.open
    plain = not (request.constraints or request.axes.periodic) and family.holds("f")
    if not plain or sum(array[0].size for array in family.arrays) > _MOST_NUMBERS:
        return
    try:
        together = _Together(family, prove)
        if not len(together.prove(spread(everyone, _PILOT))[0]):
            return
        for indices in np.array_split(everyone, -(-len(everyone) // _BLOCK)):
            proved, solved = together.prove(indices)
            answers.enter(proved, solved, np.isin(proved, solved.owners), proved=True)
            show()
    except Exception:
        answers.forget(everyone)


def prove_singly(
    family: Family, answers: Answers, prove: Prove, show: Callable[[int], None]
) -> None:
    """What the light search has solved. Short tries end if the first few fail."""
    light, solved, failures = answers.light, answers.solved(), 0
    first = spread(light := light[family.is_finite(light)], _PILOT)
    for count, index in enumerate([*first.tolist(), *np.setdiff1d(light, first).tolist()]):
        if failures == count >= _PILOT and not prove:
            return
        try:
            function, none = family.caller(index), Constraints([], family.request.axes)
        except Exception:
            continue
        attempt = Attempt(family.request, function, none, prove)
        result = attempt.finished(answers.result(index, solved.of(index)), progress=False)
        if family.request.fits:
            result = with_errors(result, Call(family.request, function, none), {})
        answers.enter_result(index, presented(result, family.request))
        if was_interrupted(result):
            raise KeyboardInterrupt
        failures += not result.proved
        show(count + 1)
