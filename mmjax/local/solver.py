"""What all local solvers have in common, and the loop that runs one alone."""

import abc
import dataclasses
import enum
from collections.abc import Callable
from typing import Any

import numpy as np

from mmjax.core.backends import Array, Subset
from mmjax.core.box import Box
from mmjax.core.shapes import Bool, Float
from mmjax.local.scales import Scales


class Status(enum.IntEnum):
    """Why a search has ended. Whether its end is a solution is for `mmjax.problems` to judge."""

    RUNNING = 0
    CONVERGED = 1
    """It met a tolerance."""
    STALLED = 2
    """No step gains, though the slope remains: at a kink, on a jump, or in noise."""
    HOPELESS = 3
    """It gains too slowly ever to reach a root, a feasible point, or `Scales.cutoff`."""
    MAX_STEPS = 4
    """It ran out of steps on its way to what might have been a solution."""
    NO_VALUE = 5
    """The function was not finite at its start."""
    STOPPED = 6
    """By the caller."""


# NumPy compares an array with a plain integer several times as fast as with a member.
RUNNING, CONVERGED, STALLED, HOPELESS, MAX_STEPS, NO_VALUE, STOPPED = map(int, Status)


@dataclasses.dataclass(frozen=True)
class LocalSolver(abc.ABC):
    """A solver never calls the function. Its state, the *bank*, is a tuple of arrays with a row
    for each search, and has at least their `point`, `value` and `status`."""

    box: Box
    scales: Scales

    @abc.abstractmethod
    def init(self, starts: Float[Array, "n d"], /, *args: Any, **options: Any) -> Any:
        """The bank before any evaluation."""

    @abc.abstractmethod
    def propose(self, bank: Any, key: Any) -> tuple[Any, Float[Array, "k d"], Bool[Array, " k"]]:
        """The bank, some points, and which of those to evaluate."""

    @abc.abstractmethod
    def accept(self, bank: Any, points: Float[Array, "k d"], outputs: Float[Array, "k m"]) -> Any:
        """The next bank. The points are confined to the box, and masked rows are not finite."""


def stopped(bank: Any, rows: Bool[Array, " n"], status: Any = STOPPED) -> Any:
    """`bank` with those of the `rows` ended that were still running."""
    running = rows & (bank.status == RUNNING)
    return bank._replace(status=bank.status + running * (status - RUNNING))


def solve(
    solver: Any,
    function: Callable[[Float[Array, "k d"]], Float[Array, "k m"]],
    starts: Float[Array, "n d"],
    *,
    jacobian: Callable[[Float[Array, "k d"]], Float[Array, "k m d"]] | None = None,
    max_steps: int = 10_000,
    seed: int = 0,
    **options: Any,
) -> Any:
    """The bank at the end of a search from each start. `options` go to the solver's `init`.

    It computes with the arrays of the solver's box, NumPy's or JAX's.
    """
    box, be = solver.box, solver.box.backend
    solver = dataclasses.replace(solver, derivatives=True) if jacobian else solver

    def step(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        bank, points, mask = solver.propose(carry[1], be.key(seed, carry[0]))
        points, asked = box.confine(points), Subset.of(mask)
        outputs = be.xp.full((len(points), len(solver.scales.sizes)), np.inf, points.dtype)
        outputs = asked.put(outputs, asked.used, function(asked.take(points)))
        slopes = [jacobian(bank.trial)] if jacobian else []
        return carry[0] + 1, solver.accept(bank, points, outputs, *slopes)

    def going(carry: tuple[Array, Any]) -> Array:
        return (carry[0] < max_steps) & (carry[1].status == RUNNING).any()

    with np.errstate(all="ignore"):
        bank = be.loop(going, step, (np.int32(0), solver.init(starts, **options)))[1]
    return stopped(bank, True, MAX_STEPS)
