"""What a result's message says of a proof."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmjax.core.remark import Note, Remark, Status
from mmjax.core.shapes import Float
from mmjax.proof.graph import TooLarge, Unfollowable
from mmjax.proof.provers.branching import MOST_SOLUTIONS, Prover
from mmjax.proof.provers.optimality import Minima
from mmjax.proof.provers.verdict import Doubt, Verdict
from mmjax.proof.recording.recorder import Unwelcome
from mmjax.solve.request import Request
from mmjax.solve.result import Result, counted
from mmjax.statement.axes import Axes
from mmjax.statement.functions import Points

Prove = bool | int | None
Undecided = Float[np.ndarray, "m full 2"]
FEWER = "with fewer equations than unknowns, roots come as curves or surfaces"
_BEYOND_TOL = "the function's value at one of the formula's roots is beyond tol, or not finite"
_LIKELY = {
    Doubt.FACE: "a root lies on a face of the box or just outside: widen the box a little",
    Doubt.SURPLUS: (
        "there is at most one root in each, but with more equations than unknowns it cannot be "
        "shown to exist"
    ),
    Doubt.BREAK: "the function may have a jump, a pole or an edge of its domain",
    Doubt.SINGULAR: "there is likely a multiple root, or a curve of roots",
    Doubt.ROUNDING: "the equations nearly vanish, but as they are written have no exact root",
    Doubt.PLATEAU: "optima may fill a curve or a plateau, or be too flat to place",
    Doubt.STEEP: "the values change by more than tol within rounding, or none is surely feasible",
    Doubt.NO_MINIMUM: "a point is good enough, but may be no optimum",
}
_PLACES = 3


class Ending(NamedTuple):
    prover: Prover
    prove: Prove
    interrupted: bool

    def __str__(self) -> str:
        count = self.prover.count
        if self.interrupted:
            return f"the proof was interrupted after {count:,} boxes"
        if self.prover.roots.regions.shape[-1] > MOST_SOLUTIONS:
            return f"the proof stopped at {MOST_SOLUTIONS:,} solutions: try a smaller box"
        if not self.prove:
            return f"a short try ended after {count:,} boxes: try prove=True"
        return f"the proof ended after {count:,} boxes: try a smaller box, or prove={10 * count:_}"

    def note(self, *sentences: str) -> Note:
        topic = Remark.PROOF_INTERRUPTED if self.interrupted else Remark.PROOF_INCOMPLETE
        return Note(topic, " ".join(sentences))


def boxes(count: int, kind: str) -> str:
    return f"{count:,} {kind} box" + "es" * (count != 1)


def _places(points: Points, axes: Axes) -> str:
    def spelled(point: np.ndarray) -> str:
        text = ", ".join(f"{x + 0:.6g}" for x in axes.coordinates(point))
        return text if axes.bare else f"[{text}]"

    more = f" and {len(points) - _PLACES} more" if len(points) > _PLACES else ""
    return ", ".join(map(spelled, points[:_PLACES])) + more


def _doubts(doubts: list[Doubt], undecided: Undecided, ending: Ending, axes: Axes) -> Iterator[str]:
    for doubt in dict.fromkeys(doubts):
        own = undecided[[each is doubt for each in doubts]]
        if doubt is Doubt.UNFINISHED:
            yield f"For {len(own)} of them, {ending}."
        else:
            centres = np.where(own.prod(2) <= 0, 0, own.mean(2))
            fewer = doubt is Doubt.SINGULAR and ending.prover.system.surplus < 0
            yield f"Near {_places(centres, axes)}, {FEWER if fewer else _LIKELY[doubt]}."


def obstacle(error: Exception, prove: Prove, kind: str) -> Note:
    why = f", since the attempt raised {type(error).__name__}"
    if isinstance(error, TooLarge) and not prove:
        why = ": the function is too large for a short try, so try prove=True"
    elif isinstance(error, Unfollowable):
        why = f", since {error}" + ": try prove=True" * isinstance(error, Unwelcome)
    return Note(
        Remark.NO_PROOF, f"There is no proof that no {counted(1, kind)[2:]} is missing{why}."
    )


def amended(
    result: Result, sentence: Note, count: int, added: int, removed: Points, axes: Axes
) -> list[Note]:
    """How the search ended still applies. Its doubts do while its rows stand unproved, and its
    nearest miss does while nothing is found."""
    (ending, *rest), kind = result._notes, result.kind
    stand = sentence.topic is not Remark.PROVED and len(removed) < len(result.values)
    empty = not (len(result.values) or added)
    notes = [ending, *(n for n in rest if stand or empty or n.topic is Remark.NOT_COMPILED)]
    if len(removed) and (kind == "roots" or result.status is not Status.PROVED):
        words = f"The search had taken a near miss for a root, at {_places(removed, axes)}."
        if kind != "roots":
            words = f"The proof ruled out {len(removed)} of the search's rows."
        notes.append(Note(Remark.PROOF_REMOVED, words))
    if not count and not empty and kind == "roots":
        notes.append(Note(Remark.NO_ROOT, "No root is left."))
    words = f"The proof added {counted(added, kind)} to those of the search."
    return [*notes, sentence, *[Note(Remark.PROOF_ADDED, words)] * bool(added)]


def roots_proved(count: int, feasible: int | None, on_equalities: bool) -> Note:
    claim = f"exactly {counted(count, 'roots')} in the box" if count else "none is in the box"
    claim += " and on the equality constraints" * on_equalities
    if count and feasible is not None:
        claim += f", of which {feasible} {'is' if feasible == 1 else 'are'} feasible"
    return Note(Remark.PROVED, f"It is proved: {claim}.")


def roots_unproved(
    found: Verdict, undecided: Undecided, unlisted: int, ending: Ending, axes: Axes
) -> Note:
    if found.complete:
        return obstacle(Unfollowable(_BEYOND_TOL), ending.prove, "roots")
    certain = int(found.certain.sum())
    known = f"{counted(certain, 'roots')} {'is' if certain == 1 else 'are'} certain, and any other"
    return ending.note(
        f"The proof is not complete: {known if certain else 'any root'} lies in "
        f"{boxes(len(undecided), 'undecided')}.",
        *_doubts(found.doubts, undecided, ending, axes),
        *[f"In {boxes(unlisted, 'further')}, {_BEYOND_TOL}."] * bool(unlisted),
    )


def optima_proved(found: Minima, request: Request) -> Note:
    count, kind = len(found.points), "fits" if request.fits else "optima"
    claim = f"exactly {counted(count, kind)} in the box, "
    if not count:
        claim = f"no {'feasible ' * bool(request.constraints)}point of the box has a value"
    elif request.local:
        claim += "local ones included"
    else:
        claim += f"to within {found.tol + found.rounding:.1g} of the best value"
    return Note(Remark.PROVED, f"It is proved: {claim}.")


def optima_unproved(found: Minima, undecided: Undecided, ending: Ending, request: Request) -> Note:
    side, bound = "below" if request.sign > 0 else "above", request.sign * found.bound + 0.0
    limit = f"no value is {side} {bound:.9g}, and " * bool(np.isfinite(bound))
    return ending.note(
        f"The proof is not complete: {limit}any {'fit' if request.fits else 'optimum'} that is "
        f"not certain lies in {boxes(len(undecided), 'undecided')}.",
        *_doubts(found.doubts, undecided, ending, request.axes),
    )
