"""Whether a glide on residuals has stalled only because they are down to their own noise.

The noise is read from the differences of a row of points, as in Moré and Wild, "Estimating
computational noise". That tells a root that rounding hides from a jump, a pole or a near miss.
Only the front door has residuals, so this is plain NumPy.
"""

import math

import numpy as np
from jaxtyping import Bool, Float

from mmjax.algorithms.prospector.brief import Brief
from mmjax.core.backends import dot
from mmjax.local.descent import ADRIFT, CONVERGED, GAVE_UP, STALLED, Glides
from mmjax.local.fitting import floor_of
from mmjax.local.marquardt import length
from mmjax.local.newton import underflowed

POINTS = 8
_SPACING = 1e-6  # of each coordinate


def suspects(bank: Glides, brief: Brief) -> Bool[np.ndarray, " n"]:
    here, verdict = bank.here, bank.aim.verdict
    ended = np.isin(verdict, (STALLED, GAVE_UP, ADRIFT)) & (here.value < np.inf)
    if brief.form.kind == "fit":
        sloped = here.jacobian.any(1).all(1)  # differences that failed have left zeros
        return ended & (verdict == STALLED) & (here.value <= 1.01 * brief.hope) & sloped
    ended &= ~underflowed(here, brief)
    small = np.maximum(1e-4 * brief.terrain.sizes, 5 * brief.terrain.noise)
    # A root's own noise says how well it is known.
    return (verdict == CONVERGED) | (ended & (abs(here.outputs) <= small).all(1))


def row_behind(
    point: Float[np.ndarray, "n d"], ahead: Float[np.ndarray, "n d"], brief: Brief
) -> Float[np.ndarray, "k d"]:
    """Points behind each, where a jump that lies `ahead` does not reach."""
    frame, ahead = brief.frame, np.nan_to_num(ahead)
    size = np.minimum(abs(point), frame.width) * max(_SPACING, 100 * brief.level.epsilon)
    step = np.maximum(size, np.minimum(3 * abs(ahead), 1e-13 * frame.width)) * np.where(
        ahead > 0, -1, 1
    )
    last = point + POINTS * step
    step = np.where((last < frame.low) | (last > frame.high), -step, step)
    return (point[:, None] + np.arange(1, POINTS + 1)[:, None] * step[:, None]).reshape(
        -1, frame.dim
    )


def _scatter(outputs: Float[np.ndarray, "n points m"], order: int) -> Float[np.ndarray, "n m"]:
    differences = np.diff(outputs, order, 1).mT
    return length(differences, np) / math.sqrt(differences.shape[2] * math.comb(2 * order, order))


def noise_in(outputs: Float[np.ndarray, "n points m"], random: bool) -> Float[np.ndarray, "n m"]:
    """A smooth function's differences dwindle with their order, and those of noise do not."""
    noise, rougher = _scatter(outputs, 4), _scatter(outputs, 3)
    noise = np.where(noise > rougher / 4, np.maximum(noise, rougher), 0)
    return np.maximum(noise, _scatter(outputs, 1)) if random else noise


def revised(bank: Glides, outputs: Float[np.ndarray, "k m"], brief: Brief) -> Glides:
    """Given the outputs behind the suspects."""
    here, weights, outputs = (
        bank.here,
        bank.memory.weights,
        outputs.reshape(len(bank.age), POINTS, -1),
    )
    noise = noise_in(outputs, brief.terrain.random)
    blur = bank.memory.blur - brief.terrain.noise + noise
    if brief.form.kind == "fit":
        change = dot(here.jacobian, bank.aim.bottom[:, None])
        cleared = dot(change, change) <= 3 * floor_of(here.outputs, blur)
    else:
        residuals = outputs.mean(1) if brief.terrain.random else here.outputs
        allowed = 2 if brief.terrain.random else 5
        cleared = (abs(residuals) <= allowed * blur).all(1)
        if brief.terrain.noise.any():  # one equation's noise keeps the others from being met
            miss, reach = (length(weights * each, np) for each in (residuals, blur))
            cleared |= (weights > 0).all(1) & (miss <= allowed * reach)
        cleared |= bank.aim.verdict == CONVERGED
    cleared &= np.isfinite(outputs).all((1, 2))
    aim = bank.aim._replace(verdict=np.where(cleared, CONVERGED, bank.aim.verdict))
    memory = bank.memory._replace(blur=np.where(cleared[:, None], blur, bank.memory.blur))
    return bank._replace(aim=aim, memory=memory)
