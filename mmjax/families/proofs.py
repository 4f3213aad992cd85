"""Proofs for a family of systems: first for all at once, and then for single ones."""

import dataclasses
from collections.abc import Callable

import numpy as np

from mmjax.families.family import Family, Indices, spread
from mmjax.families.results import Ledger, Solved, result_of
from mmjax.proof.family import FamilyProver
from mmjax.proof.recording import Recording
from mmjax.solve import formula, proving
from mmjax.solve.solving import presented
from mmjax.statement.calling import Caller
from mmjax.statement.constraints import Constraints
from mmjax.statement.functions import Points, block

_MOST_NUMBERS, _MOST_NODES = 32, 2000  # in a row; and in a formula that gets a short try
_PILOT, _BLOCK = 4, 256  # systems that show whether a proof is to be had; and those in one batch
_SHORT, _LONG = 500_000, 100_000_000  # operations on one interval, for each system


def _numbers(family: Family, indices: Indices) -> np.ndarray:
    return np.hstack(
        [array[indices].reshape(len(indices), -1) for array in family.arrays], dtype=float
    )


def _held(
    family: Family, function: Caller, graph: Recording, owners: Indices, points: Points
) -> np.ndarray:
    """The real function's sums of squares, once the graph has been held to them."""
    plain, shared = function.plain, family.request.args
    rows = [
        block(dataclasses.replace(plain, args=(family.rows(owner), *shared)), points[at : at + 1])
        for at, owner in enumerate(owners.tolist())
    ]
    given = np.c_[points[:, plain.axes.free], _numbers(family, owners)]
    if not graph.agrees(given, outputs := np.concatenate(rows)):
        raise ValueError("the formula gives other values than the function")
    return np.square(outputs).sum(1)


def prove_together(
    family: Family, ledger: Ledger, prove: bool | int | None, show: Callable[[], None]
) -> None:
    """The prover finds the roots itself, so these systems need no search. Any fault only ends it."""
    request, axes, everyone = family.request, family.request.axes, ledger.open
    plain = not (request.constraints or axes.periodic) and family.holds("f")
    if not plain or sum(array[0].size for array in family.arrays) > _MOST_NUMBERS:
        return
    try:
        function = family.first_that_works(family.caller)
        graph = formula.recording(
            function, _MOST_NODES * (100 if prove else 1), bool(prove), family=True
        )
        log = tuple(np.flatnonzero(np.isin(axes.free, axes.log)).tolist())
        prover, sound = (
            FamilyProver(graph, axes.pairs[axes.free], log),
            _numbers(family, spread(everyone, 8)),
        )
        tried = spread(everyone, 8)[np.isfinite(sound).all(1)]
        _held(family, function, graph, tried, axes.trial_points(len(tried)))
        most = (
            (_LONG if prove else _SHORT) / prover.box_cost
            if isinstance(prove, bool | None)
            else prove
        )
        many = len(everyone) > _BLOCK // 2
        if many and not prover.prove(_numbers(family, spread(everyone, _PILOT)), most).proved.any():
            return
        for indices in np.array_split(everyone, -(-len(everyone) // _BLOCK)):
            proved, found, owners = prover.prove(_numbers(family, indices), most)
            points, none = np.tile(axes.pairs[:, 0], (len(found), 1)), np.zeros(len(found), int)
            points[:, axes.free] = found
            values = (
                _held(family, function, graph, indices[owners], points)
                if len(found)
                else none * 1.0
            )
            proved[owners[~(values <= (np.inf if request.tol is None else request.tol))]] = False
            solved = Solved(
                indices[owners], points, values, none, none, np.zeros((len(found), 0, 0))
            )
            has_roots = np.isin(np.flatnonzero(proved), owners)
            ledger.enter(
                indices[proved], Solved(*(a[proved[owners]] for a in solved)), has_roots, True
            )
            show()
    except Exception:
        ledger.forget(everyone)


def prove_singly(
    family: Family, ledger: Ledger, prove: bool | int | None, show: Callable[[int], None]
) -> None:
    """What the light search has solved. Short tries end when they keep failing."""
    light, failures = np.flatnonzero(ledger.done & ~ledger.proved), 0
    light, solved = light[~np.isin(light, list(ledger.whole))], ledger.solved()
    first = spread(light, _PILOT)
    for count, index in enumerate([*first.tolist(), *np.setdiff1d(light, first).tolist()]):
        if failures == count >= _PILOT and not prove:
            return
        start, stop = np.searchsorted(solved.owners, [index, index + 1])
        result = result_of(ledger, index, Solved(*(array[start:stop] for array in solved)))
        try:
            function, none = family.caller(index), Constraints([], family.request.axes)
        except Exception:
            continue
        result = proving.Attempt(family.request, function, none, prove).finished(result, False)
        ledger.enter_result(index, presented(result, family.request))
        if proving.was_interrupted(result):
            raise KeyboardInterrupt
        failures += not result.proved
        show(count + 1)
