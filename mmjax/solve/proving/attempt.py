"""When a proof is tried, and with how much effort."""

import dataclasses
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from mmjax.core.remark import Note, Remark
from mmjax.drivers.progress import progress_bar
from mmjax.proof.graph import Graph, TooLarge, Unfollowable
from mmjax.proof.recording.recorder import Unwelcome
from mmjax.solve.proving import words
from mmjax.solve.proving.formula import Formula
from mmjax.solve.proving.optima import OptimaProof
from mmjax.solve.proving.roots import RootsProof
from mmjax.solve.proving.words import Ending, Prove
from mmjax.solve.request import Request
from mmjax.solve.result import Result, noted
from mmjax.solve.seen import Seen
from mmjax.statement.calling import Caller
from mmjax.statement.constraints import Constraints
from mmjax.statement.functions import Function

# Effort is counted in operations on one interval, which take about 10 ns each. The search spends
# the time of 1,000 or more on an evaluation.
_LONG = 4_000_000_000
_SHORT, _SHORT_PER_EVALUATION = 500_000, 100
_EAGER, _EAGER_PER_EVALUATION = 20_000_000, 20_000
"""What a proof of optima that was asked for may have spent at a pause of the search."""
_AT_ONCE = 0.75  # the share of a budget that is sure to be spent, on which a short try may draw
_PER_NODE = {True: 100, False: 250}
"""What it costs to record a node, and to differentiate it along one axis: for roots, and else."""
_MOST_NODES = 200_000
_SLOW = 2e-3  # seconds for a call
_PAST_THE_SAMPLE = 70  # evaluations, after which the search has made its first descents
_FIRST_LOOK = 200  # evaluations for each axis, before a search that has found nothing is cut short


def checked(prove: Any) -> Prove:
    if prove is None or isinstance(prove, bool | np.bool_):
        return None if prove is None else bool(prove)
    if not (isinstance(prove, numbers.Real) and 0 <= float(prove) < math.inf and prove % 1 == 0):
        raise ValueError(f"prove must be True, False, None or a number of boxes, not {prove!r}")
    return int(float(prove)) or False


def was_interrupted(result: Result) -> bool:
    return Remark.PROOF_INTERRUPTED in result.remarks


@dataclasses.dataclass
class Attempt:
    """One proof, which grows with the search. Whatever goes wrong in it only ends the proof."""

    request: Request
    function: Caller
    constraints: Constraints
    prove: Prove
    seen: Seen = dataclasses.field(default_factory=Seen)

    def __post_init__(self) -> None:
        self._rooting = self.request.goal == "roots"
        self._proof: RootsProof | OptimaProof | None = None
        self._obstacle: Exception | None = None
        self._next_try = 0 if self._rooting or self.prove else _PAST_THE_SAMPLE
        self._trusted = False
        self.settled: Result | None = None
        """The result, if it was proved in a pause of the search."""

    def settles(self, spent: int, so_far: Callable[[], Result]) -> bool:
        """Whether a try, in a pause of the search, proves the list."""
        if self._obstacle or spent < self._next_try or (self._proof and not self._proof.may_settle):
            return False
        try:
            with np.errstate(all="ignore"):
                result = so_far()
                if not len(result.values) and spent < _FIRST_LOOK * self.request.box.dim:
                    return False
                eager = self.prove and not self._rooting
                effort = _EAGER + _EAGER_PER_EVALUATION * spent if eager else self._short(spent)
                proof = self._prepared(result, _LONG if eager else effort)
                proof.prover.run(min(effort / proof.prover.box_cost, self._boxes(proof, spent)))
                self._next_try = 0 if self._rooting else 2 * spent
                if proof.seems_whole:
                    amended = self._amended(result, proof, interrupted=False)
                    self.settled = amended if amended.proved else None
        except Exception as error:
            self._obstacle = error
        return self.settled is not None

    def finished(self, result: Result, progress: bool | None) -> Result:
        """The search's result, with what can be proved of it."""
        spent = result.nfev + result.njev
        try:
            if self._obstacle and not (isinstance(self._obstacle, TooLarge) and self.prove):
                raise self._obstacle
            with np.errstate(all="ignore"):
                proof = self._prepared(result, _LONG if self.prove else self._short(spent))
                most, interrupted = self._boxes(proof, spent), False
                shown = progress if self.prove and proof.prover.pending else False
                try:
                    with progress_bar("boxes", most, shown, delay=1) as show:
                        proof.prover.run(most, show)
                except KeyboardInterrupt:
                    interrupted = True
                return self._amended(result, proof, interrupted)
        except KeyboardInterrupt:
            note = Note(Remark.PROOF_INTERRUPTED, "The proof was interrupted.")
        except Exception as error:
            note = words.obstacle(error, self.prove, result.kind)
        return noted(result, [*result._notes, note])

    def derivative(self) -> Function | None:
        """That of the formula, if nothing has spoken against it."""
        return self._formula.derivative if self._proof and self._trusted else None

    def _short(self, spent: int) -> float:
        """About a tenth of the effort that the search takes, on a cheap function."""
        sure = 0 if self.request.patient or self._rooting else _AT_ONCE * self.request.max_evals
        return _SHORT + _SHORT_PER_EVALUATION * max(spent, sure)

    def _boxes(self, proof: RootsProof | OptimaProof, spent: int) -> int:
        if isinstance(self.prove, bool | None):
            return int((_LONG if self.prove else self._short(spent)) / proof.prover.box_cost)
        return self.prove

    def _prepared(self, result: Result, effort: float) -> RootsProof | OptimaProof:
        if self._proof is None:
            if not (dim := len(self.request.axes.free)):
                raise Unfollowable("every axis is fixed")
            welcome = self._rooting or bool(self.prove)
            if not welcome and self.seen.seconds > _SLOW:
                raise Unwelcome("it is slow")
            graph = Graph(min(effort // (_PER_NODE[self._rooting] * (dim + 4)), _MOST_NODES))
            self._formula = Formula(self.function, graph, may_change=welcome)
            self._formula.check_all_over()
            if len(self.seen.points):
                self._formula.check(self.seen.points, self.seen.rows)
            kind = RootsProof if self._rooting else OptimaProof
            self._proof = kind(self._formula, self.request, self.constraints, result)
        self._proof.learn(result, effort, asked=bool(self.prove))
        return self._proof

    def _amended(
        self, result: Result, proof: RootsProof | OptimaProof, interrupted: bool
    ) -> Result:
        self._trusted = False
        result = proof.amended(result, Ending(proof.prover, self.prove, interrupted))
        self._trusted = True
        return result
