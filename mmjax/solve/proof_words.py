"""What a result's message says of a proof."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmjax.core.remark import Note, Remark
from mmjax.proof.graph import TooLarge, Unfollowable
from mmjax.proof.provers.roots import MOST_ROOTS, Prover
from mmjax.proof.provers.verdict import Doubt, Verdict
from mmjax.solve.result import Result
from mmjax.statement.axes import Axes
from mmjax.statement.functions import Points

FEWER = "with fewer equations than unknowns, roots come as curves or surfaces"
_NO_PROOF = "There is no proof that no root is missing"
_LIKELY = {
    Doubt.FACE: "a root lies on a face of the box or just outside: widen the box a little",
    Doubt.SURPLUS: (
        "there is at most one root in each, but with more equations than unknowns it cannot be "
        "shown to exist"
    ),
    Doubt.BREAK: "the function may have a jump, a pole or an edge of its domain",
    Doubt.SINGULAR: "there is likely a multiple root, or a curve of roots",
    Doubt.ROUNDING: "the equations nearly vanish, but as they are written have no exact root",
}
_PLACES = 3


class Ending(NamedTuple):
    prover: Prover
    prove: bool | int | None
    interrupted: bool


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith("x") else "s")


def _places(points: Points, axes: Axes) -> str:
    def spelled(point: np.ndarray) -> str:
        text = ", ".join(f"{x + 0:.6g}" for x in axes.coordinates(point))
        return text if axes.bare else f"[{text}]"

    more = f" and {len(points) - _PLACES} more" if len(points) > _PLACES else ""
    return ", ".join(map(spelled, points[:_PLACES])) + more


def _added(count: int) -> list[Note]:
    words = f"The proof added {_counted(count, 'root')} to those of the search."
    return [Note(Remark.PROOF_ADDED, words)] * bool(count)


def obstacle(error: Exception, prove: bool | int | None) -> Note:
    why = f", since the attempt raised {type(error).__name__}"
    if isinstance(error, TooLarge) and not prove:
        why = ": the function is too large for a short try, so try prove=True"
    elif isinstance(error, Unfollowable):
        why = f", since {error}"
    return Note(Remark.NO_PROOF, f"{_NO_PROOF}{why}.")


def proved(
    result: Result, count: int, feasible: int | None, added: int, dropped: Points, axes: Axes
) -> list[Note]:
    """The search's doubts no longer apply. How it ended does, and its nearest miss."""
    claim = f"exactly {_counted(count, 'root')} in the box" if count else "none is in the box"
    if count and feasible is not None:
        claim += f", of which {feasible} {'is' if feasible == 1 else 'are'} feasible"
    (ending, *rest), empty = result._notes, not (len(result.values) or added)
    notes = [ending, *(note for note in rest if empty or note.topic is Remark.NOT_COMPILED)]
    if len(dropped):
        words = f"The search had taken a near miss for a root, at {_places(dropped, axes)}."
        notes.append(Note(Remark.PROOF_REMOVED, words))
    if not count and not empty:
        notes.append(Note(Remark.NO_ROOT, "No root is left."))
    return [*notes, Note(Remark.PROVED, f"It is proved: {claim}."), *_added(added)]


def _unfinished(ending: Ending) -> str:
    prover, boxes = ending.prover, f"{ending.prover.count:,} boxes"
    if ending.interrupted:
        return f"the proof was interrupted after {boxes}"
    if prover.roots.regions.shape[-1] > MOST_ROOTS:
        return f"the proof stopped at {MOST_ROOTS:,} roots: try a smaller box"
    if not ending.prove:
        return f"a short try ended after {boxes}: try prove=True"
    return f"the proof ended after {boxes}: try a smaller box, or prove={10 * prover.count:_}"


def unproved(
    result: Result,
    found: Verdict,
    undecided: Float[np.ndarray, "m full 2"],
    unlisted: int,
    added: int,
    ending: Ending,
    axes: Axes,
) -> list[Note]:
    notes = result._notes[
        : 1 if added and not len(result.values) else None
    ]  # it has found some now
    why = "the function's value at one of the formula's roots is beyond tol, or not finite"
    if found.complete:
        return [*notes, Note(Remark.NO_PROOF, f"{_NO_PROOF}, since {why}."), *_added(added)]
    certain = int(found.certain.sum())
    known = f"{_counted(certain, 'root')} {'is' if certain == 1 else 'are'} certain, and any other"
    sentences = [
        f"The proof is not complete: {known if certain else 'any root'} lies in "
        f"{_counted(len(undecided), 'undecided box')}."
    ]
    for doubt in dict.fromkeys(found.doubts):
        boxes = undecided[[each is doubt for each in found.doubts]]
        if doubt is Doubt.UNFINISHED:
            sentences.append(f"For {len(boxes)} of them, {_unfinished(ending)}.")
        else:
            centres = np.where(boxes.prod(2) <= 0, 0, boxes.mean(2))
            fewer = doubt is Doubt.SINGULAR and ending.prover.system.surplus < 0
            sentences.append(
                f"Near {_places(centres, axes)}, {FEWER if fewer else _LIKELY[doubt]}."
            )
    if unlisted:
        sentences.append(f"In {_counted(unlisted, 'further box')}, {why}.")
    topic = Remark.PROOF_INTERRUPTED if ending.interrupted else Remark.PROOF_INCOMPLETE
    return [*notes, Note(topic, " ".join(sentences)), *_added(added)]
