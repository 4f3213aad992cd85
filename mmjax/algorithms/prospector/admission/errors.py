"""How well the roots and fits that glides have reached are known. Only the front door has
residuals, so this is plain NumPy."""

import numpy as np
from jaxtyping import Bool, Float

from mmjax.algorithms.prospector.brief import Brief
from mmjax.algorithms.prospector.state import Ends
from mmjax.core.backends import take
from mmjax.local.descent import Glides
from mmjax.local.marquardt import length
from mmjax.niching.tolerance import APART

_DWINDLED = 1e-4  # of the largest coordinate


def _response(
    jacobian: Float[np.ndarray, "n m d"], scale: Float[np.ndarray, "n d"], weakest: float
) -> tuple[Float[np.ndarray, "n d m"], Bool[np.ndarray, " n"]]:
    """How points move when their residuals do, and whether they are free to move without that."""
    rows, columns = np.ones(jacobian.shape[:2]), scale
    for _ in range(3):  # balanced, so that no unit matters
        rows = 1 / np.where(
            (sizes := length(jacobian * columns[:, None], np)) > 1e-300, sizes, np.inf
        )
        sizes = length((jacobian * rows[..., None]).mT, np)
        columns = np.where(sizes > 1e-300, 1 / sizes, scale)
    balanced = np.nan_to_num(rows[..., None] * jacobian * columns[:, None], posinf=0, neginf=0)
    left, strengths, right = np.linalg.svd(balanced, full_matrices=False)
    firm = strengths > weakest
    inverse = (right.mT * np.where(firm, 1 / strengths, 0)[:, None]) @ left.mT
    return columns[..., None] * inverse * rows[:, None], firm.sum(1) < jacobian.shape[2]


def _weakest(brief: Brief) -> float:
    return 1e-9 if brief.form.slopes else 3e-7


def appraise_fits(own: Ends, bank: Glides, brief: Brief) -> Ends:
    """An axis is measured by no less than the way along it that would double the residuals."""
    way = bank.here.value[:, None] ** 0.5 / length(bank.here.jacobian.mT, np)
    scale, singular = (
        np.fmin(np.maximum(bank.aim.scale, way), brief.frame.width),
        own.settled.copy(),
    )
    if singular.any():
        slopes = bank.here.jacobian[singular] * scale[singular][:, None]
        singular[own.settled] = _response(slopes, 0 * scale[singular] + 1, _weakest(brief))[1]
    return own._replace(scale=scale, error=1e-6 * scale, singular=singular)


def appraise_roots(own: Ends, bank: Glides, brief: Brief) -> Ends:
    """With the errors of the glides that have converged."""
    rows = np.flatnonzero(own.settled)
    if not len(rows):
        return own._replace(scale=bank.aim.scale)
    here, aim, memory = take((bank.here, bank.aim, bank.memory), rows)
    slack, order = np.maximum(memory.blur, abs(here.outputs)), memory.more.order
    response, singular = _response(here.jacobian, aim.scale, _weakest(brief))
    # At a root of multiplicity k, the Newton step is a kth of the way.
    error = (abs(response) * slack[:, None]).sum(2) * order[:, None] + np.spacing(abs(here.point))
    multiple = (order > 1.5) & ~brief.terrain.noise.any()
    error = np.maximum(error, multiple[:, None] * np.minimum(aim.nudge, abs(here.point)))
    # Where the slopes leave a root free, a coordinate that has dwindled is as good as zero.
    sizes = abs(here.point) / aim.scale
    dwindled = singular[:, None] & (sizes < _DWINDLED * sizes.max(1, keepdims=True))
    error = np.maximum(error, dwindled * abs(here.point))
    error = np.fmin(error, np.where(brief.terrain.random, 0.02, APART) * aim.scale)
    new = error, slack, singular | multiple
    error, slack, singular = brief.frame.be.put(
        (own.error, own.slack, own.singular), rows, rows >= 0, new
    )
    return own._replace(scale=bank.aim.scale, error=error, slack=slack, singular=singular)
