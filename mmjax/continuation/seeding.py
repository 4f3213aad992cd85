"""Points of the curve, from starts that are not on it."""

import numpy as np

from mmjax import local
from mmjax.continuation.curve import Curve, Places, Points
from mmjax.continuation.tracing import ACROSS
from mmjax.core.backends import norm
from mmjax.local.starts import over_decades, smooth
from mmjax.statement.compiled import Compiled

_STEPS = 24  # of Newton's method: a start that takes longer is seldom of use
_MANY_AXES = 8
_SINGULAR, _SURFACE = 1e-7, 0.25  # a balanced singular value; and the share of such seeds
_RADII = 1e-3, 1e-2


class Surface(ValueError):
    def __str__(self) -> str:
        return (
            "the solutions form a surface and no curves, or are all multiple: the equations are "
            "not independent. If they conserve a quantity, put its total in the place of one"
        )


def anywhere(curve: Curve, count: int, random: np.random.Generator) -> Places:
    """Uniform; on a logarithmic scale; smooth along the axes; and at the origin, where many models
    have a trivial branch."""
    box, real = curve.box, curve.real
    starts, kind = box.from_unit(random.random((count, box.dim))), random.random((count, 1))
    decades = real.scaled(over_decades(real, random.random((count, 3 * box.dim + 2))))
    starts = np.array(np.where(kind < 0.25, decades, starts))
    if box.dim > _MANY_AXES:
        fields = real.scaled(smooth(real, random.random((count, box.dim + 3))))
        starts[:, :-1] = np.where(kind > 0.3, fields, starts)[:, :-1]
    starts[:2, :-1] = 0
    return starts


def clear_of_crossings(curve: Curve, seeds: Points) -> Points:
    """A lane could not step over one that is right beside a seed."""
    for side in (-ACROSS, ACROSS):
        if len(seeds.place):
            slopes = curve.jacobian(curve.box.confine(seeds.place + side * seeds.tangent))
            signs, sizes = np.linalg.slogdet(np.concatenate([slopes, seeds.tangent[:, None]], 1))
            seeds = seeds.only((signs == seeds.sign) | np.isnan(sizes))
    return seeds


def around(curve: Curve, places: Places, random: np.random.Generator) -> Places:
    """Near points from which other branches may set out: in the plane of the Jacobian's two
    weakest directions, which at a crossing holds both branches."""
    slopes = np.nan_to_num(curve.jacobian(places), posinf=0, neginf=0)
    plane = np.linalg.svd(slopes)[2][:, None, -2:]
    angles = (np.arange(8) + random.random()) * np.pi / 4
    ways = np.stack([np.cos(angles), np.sin(angles)], 1)[..., None]
    offsets = np.multiply.outer(_RADII, (ways * plane).sum(2))
    return curve.box.confine((places[:, None] + offsets).reshape(-1, curve.box.dim))


def pulled(curve: Curve, starts: Places) -> Places:
    """The ends of Newton's method that are solutions. Its steps are the shortest that will do."""
    scales = local.Scales.of(curve.values(starts[:32]))
    exact = curve.jacobian if isinstance(curve.function.derivative, Compiled) else None
    solver = local.DampedNewton(curve.box, scales)
    ends = local.solve(solver, curve.values, starts, jacobian=exact, max_steps=_STEPS)
    small = (abs(ends.here.outputs) <= 1e-6 * np.maximum(ends.memory.usual, scales.sizes)).all(1)
    return ends.point[small & (ends.value < np.inf)]


def regular(curve: Curve, places: Places, anywhere: bool = False) -> Points:
    """Those at which the curve is smooth. If many from `anywhere` are not, there is no curve."""
    if not len(places):
        return curve.none
    slopes = curve.jacobian(places)
    places, slopes = (a[np.isfinite(slopes).all((1, 2))] for a in (places, slopes))
    slopes /= norm(slopes)[..., None] + 1e-300
    columns = 1 / np.maximum(norm(slopes.mT), 1e-4)
    _, sizes, directions = np.linalg.svd(slopes * columns[:, None])
    firm, tangents = sizes[:, -1] > _SINGULAR, directions[:, -1] * columns
    if anywhere and len(np.unique(places[~firm].round(2), axis=0)) > max(_SURFACE * len(firm), 3):
        raise Surface
    tangents = (tangents / norm(tangents)[:, None])[firm]
    if not firm.any():
        return curve.none
    places, converged = curve.corrected(places[firm], tangents, 1e-3)
    if not converged.any():
        return curve.none
    points = curve.examined(places[converged], tangents[converged])
    return points.only(np.isfinite(points.tangent).all(1))
