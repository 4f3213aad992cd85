"""What a result's message says of a proof."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmjax.proof.graph import TooLarge, Unfollowable
from mmjax.proof.prover import MOST_ROOTS, Prover
from mmjax.proof.verdict import Doubt, Verdict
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


def _added(count: int) -> list[str]:
    return [f"The proof added {_counted(count, 'root')} to those of the search."] * bool(count)


def obstacle(error: Exception, prove: bool | int | None) -> str:
    if isinstance(error, TooLarge) and not prove:
        return f"{_NO_PROOF}: the function is too large for a short try, so try prove=True."
    if isinstance(error, Unfollowable):
        return f"{_NO_PROOF}, since {error}."
    return f"{_NO_PROOF}, since the attempt raised {type(error).__name__}."


def proved(
    result: Result, count: int, feasible: int | None, added: int, dropped: Points, axes: Axes
) -> str:
    """The search's doubts no longer apply. How it ended does, and its nearest miss."""
    claim = f"exactly {_counted(count, 'root')} in the box" if count else "none is in the box"
    if count and feasible is not None:
        claim += f", of which {feasible} {'is' if feasible == 1 else 'are'} feasible"
    first, *rest = re.split(r"(?<=\.) (?=[A-Z0-9])", result.message)
    empty = not (len(result.values) or added)
    sentences = [first, *(s for s in rest if empty or "not compiled" in s)]
    if len(dropped):
        sentences.append(
            f"The search had taken a near miss for a root, at {_places(dropped, axes)}."
        )
    if not count and not empty:
        sentences.append("No root is left.")
    return " ".join([*sentences, f"It is proved: {claim}.", *_added(added)])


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
) -> str:
    sentences = [result.message]
    if added and not len(result.values):
        sentences = [result.message.partition(" No ")[0]]  # root was found
    why = "the function's value at one of the formula's roots is beyond tol, or not finite"
    if found.complete:
        return " ".join([*sentences, f"{_NO_PROOF}, since {why}.", *_added(added)])
    certain = int(found.certain.sum())
    known = f"{_counted(certain, 'root')} {'is' if certain == 1 else 'are'} certain, and any other"
    sentences.append(
        f"The proof is not complete: {known if certain else 'any root'} lies in "
        f"{_counted(len(undecided), 'undecided box')}."
    )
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
    return " ".join([*sentences, *_added(added)])
