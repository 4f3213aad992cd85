"""The moves: where searches start, and on what share of the budget."""

from typing import Any, NamedTuple

from mmjax.algorithms.prospector.form import Form
from mmjax.algorithms.prospector.frame import Frame
from mmjax.algorithms.prospector.moves import images, leaders, magnitudes, scatter, survey


class Move(NamedTuple):
    name: str
    family: int
    """Its place in `FAMILIES`. The moves of a family share their code, which JAX compiles once."""
    variant: int
    share: float
    """Of the budget, while all moves yield alike."""
    price: float
    """The evaluations per axis that one start is expected to take."""
    glides: bool = False
    """Whether it starts glides, and not the evolution strategy."""


FAMILIES = survey, scatter, magnitudes, leaders, images
"""Each has `plan(scene)`, and `settle(scene, trials)` if it makes trials."""
MOVES = (
    Move("survey", 0, 0, 0.03, 100),
    Move("glide", 1, scatter.GLIDE, 0.6, 25, glides=True),
    Move("explore", 1, scatter.EXPLORE, 0.14, 200),
    Move("sweep", 1, scatter.SWEEP, 0.26, 400),
    Move("repel", 1, scatter.REPEL, 0.1, 300),
    Move("decades", 2, 0, 0.03, 25, glides=True),
    Move("hop", 3, leaders.HOP, 0.3, 150),
    Move("shift", 3, leaders.SHIFT, 0.3, 40),
    Move("fit", 3, leaders.FIT, 0.15, 150),
    Move("cross", 4, images.CROSS, 0.02, 2, glides=True),
    Move("mirror", 4, images.MIRROR, 0.02, 2, glides=True),
)
NAMES = tuple(move.name for move in MOVES)


def share_of(move: Move, frame: Frame, form: Form) -> Any:
    """A move's share, for a box and a kind of problem."""
    residuals = form.kind != "value"
    if move.name == "survey":  # it resolves narrow basins in few dimensions; in many, only funnels
        return max(move.share, 6.4 / max(frame.dim, 2) ** 4)
    if move.name == "repel":
        return max(move.share, 0.025 * min(frame.dim, 24))
    if move.name == "decades":  # likelier to matter for a quantity that has one sign
        signed = (frame.decades & ((frame.low >= 0) | (frame.high <= 0))).any()
        return 1.8 if residuals else move.share * (1 + 4 * signed)
    return move.share * (10 if residuals and move.name == "glide" else 1)
