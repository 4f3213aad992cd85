"""Folds, Hopf points and crossings: where a test function changes its sign along a branch.

See Kuznetsov, "Elements of applied bifurcation theory". A Hopf point is found from the eigenvalues
themselves, so a neutral saddle is never taken for one.
"""

import enum
from collections.abc import Callable

import numpy as np

from mmjax.continuation.curve import Curve, Flags, Places, Points, between, joined
from mmjax.continuation.tracing import ACROSS, Path
from mmjax.core.backends import norm
from mmjax.core.shapes import Float, Int

Test = Callable[[Points, Int[np.ndarray, " n"]], Float[np.ndarray, " n"]]
"""At points in some of the steps that are searched."""
_FINEST, _REFINEMENTS, _ITERATIONS = 3e-6, 14, 20
_LEVEL = 1e-7  # a tangent that moves the parameter by less may owe that to rounding
_VANISHED = 1e-3  # of a test function at the step's ends: at a jump it does not get so small


class Kind(enum.Enum):
    FOLD = "fold"
    HOPF = "Hopf point"
    CROSSING = "crossing"


def margins(eigenvalues: np.ndarray) -> Float[np.ndarray, "n d"]:
    """The real parts that differences cannot tell from zero."""
    sizes = abs(eigenvalues)
    return 1e-7 * sizes + 1e-14 * sizes.max(1, keepdims=True, initial=0)


def _unstable(points: Points) -> Int[np.ndarray, " n"]:
    return (points.eigenvalues.real > margins(points.eigenvalues)).sum(1)


def _turns(points: Points) -> Flags:
    """The steps in which the parameter turns back."""
    slope = points.tangent[:, -1]
    clear = np.convolve(abs(slope) > _LEVEL, [1, 1, 1, 1], "full")[2:-2] > 1
    return np.diff(slope > 0) & clear


def _dips(test: Float[np.ndarray, " n"]) -> Flags:
    """The steps beside a point at which a test comes so near zero that it may cross and return."""
    sizes, alike = abs(test), np.sign(test[:-2]) * np.sign(test[2:]) > 0
    low = (sizes[1:-1] <= np.minimum(sizes[:-2], sizes[2:])) & (
        np.sign(test[1:-1]) == np.sign(test[2:])
    )
    low &= alike & (2 * sizes[1:-1] < np.maximum(sizes[:-2], sizes[2:]))
    return np.append(low, False) | np.append(False, low)


def _unresolved(points: Points) -> Flags:
    """The steps that may hold two special points, which would hide each other."""
    values, turns, crosses = points.eigenvalues, _turns(points), np.diff(points.sign) != 0
    slope = points.tangent[:, -1]
    doubtful = _dips(slope * (abs(slope) > _LEVEL)) | _dips(
        points.sign * np.exp(points.size - np.median(points.size))
    )
    if values.shape[1]:
        # This parity changes at each Hopf point and neutral saddle.
        sums = (values[:, :, None] + values[:, None]).real < -margins(values)[:, None]
        neutral, change = (
            np.diff(np.triu(sums, 1).sum((1, 2)) % 2) != 0,
            abs(np.diff(_unstable(points))),
        )
        real = turns | crosses
        doubtful |= (change > 2) | (real & (neutral | (change == 2))) | ((change == 2) & ~neutral)
        for part in (values.real * (abs(values.real) > margins(values))).T:
            doubtful |= _dips(part)
    return doubtful & ~crosses & (norm(np.diff(points.place, axis=0)) > _FINEST)


def _within(
    curve: Curve, a: Points, b: Points, share: np.ndarray, order: int
) -> tuple[Points, Flags]:
    """Across a crossing the cubic is exact enough, and Newton's method is singular."""
    places, chords = curve.box.confine(between(a, b, share)), b.place - a.place
    lengths = norm(chords)
    good, along = (lengths <= 1.1 * ACROSS) & (a.sign != b.sign), chords / lengths[:, None]
    if not good.all():
        rest = ~good
        places[rest], good[rest] = curve.corrected(places[rest], along[rest], lengths[rest])
    return curve.examined(places, along, 2 * lengths, order), good


def _inserted(path: Path, steps: Int[np.ndarray, " k"], shares: np.ndarray, new: Points) -> Path:
    order = np.argsort(np.append(np.arange(len(path.points.place)), steps + shares), kind="stable")
    return path._replace(points=joined(path.points, new).only(order))


def refined(curve: Curve, path: Path) -> Path:
    for _ in range(_REFINEMENTS if len(path.points.place) > 2 else 0):
        if not len(steps := np.flatnonzero(_unresolved(path.points))):
            break
        halves = np.full(len(steps), 0.5)
        new, good = _within(curve, path.points.only(steps), path.points.only(steps + 1), halves, 2)
        if not (good := good & np.isfinite(new.tangent).all(1)).any():
            break
        path = _inserted(path, steps[good], halves[good], new.only(good))
    return path


def _zeros(curve: Curve, a: Points, b: Points, test: Test) -> tuple[Points, np.ndarray, Flags]:
    """By the secant method, kept within each step. Gives the points, their shares of the steps,
    and whether the test vanishes there."""
    rows = np.arange(len(a.place))
    shares, values = np.tile([[0.0], [1]], len(rows)), np.array([test(a, rows), test(b, rows)])
    found, good, sizes = Points(*(part.copy() for part in a)), rows >= 0, abs(values).max(0)
    brackets, first = shares.copy(), np.sign(values[0]) * (values[0] * values[1] < 0)
    for _ in range(_ITERATIONS):
        (older, old), (before, last) = shares[:, rows], values[:, rows]
        share = np.clip(
            np.nan_to_num(old - last * (old - older) / (last - before), nan=0.5), -0.05, 1.05
        )
        low, high = brackets[:, rows]
        share = np.where(
            (first[rows] != 0) & ((share < low) | (share > high)), (low + high) / 2, share
        )
        new, good[rows] = _within(curve, a.only(rows), b.only(rows), share, 4)
        for part, own in zip(found, new, strict=True):
            part[rows] = own
        shares[:, rows], values[:, rows] = (old, share), (last, now := test(new, rows))
        brackets[(np.sign(now) != first[rows]).astype(int), rows] = share
        left = abs(now * (share - old) / (now - last)) * norm((b.place - a.place)[rows])
        if not len(rows := rows[(left > 1e-11) & (now != last) & (abs(share - old) > 1e-9)]):
            break
    return found, shares[1].clip(1e-9, 1 - 1e-9), good & (abs(values[1]) <= _VANISHED * sizes)


def located(curve: Curve, path: Path) -> tuple[Path, dict[Kind, Places]]:
    """The path with its special points among its own, and those by kind."""
    points, counts = path.points, _unstable(path.points)
    crosses, turns = np.diff(points.sign) != 0, _turns(points)
    events = [(Kind.CROSSING, step, 0) for step in np.flatnonzero(crosses)]
    beside = (
        np.convolve(crosses, [1, 1, 1])[1:-1] * (norm(np.diff(points.place, axis=0)) < 3 * ACROSS)
        > 0
    )
    events += [(Kind.FOLD, step, 0) for step in np.flatnonzero(turns & ~beside & ~crosses)]
    for step in np.flatnonzero((abs(np.diff(counts)) > 1) & ~crosses):
        rank, near = counts[step : step + 2].min(), points.eigenvalues[max(step - 1, 0) : step + 3]
        if (near.real < -margins(near))[:, rank].any():  # and it has not merely left the axis
            events.append((Kind.HOPF, step, rank))
    if not events:
        return path, dict.fromkeys(Kind, points.place[:0])
    kinds, steps, ranks = map(np.array, zip(*events, strict=True))
    a, b = points.only(steps), points.only(steps + 1)

    def test(at: Points, rows: np.ndarray) -> np.ndarray:
        real = np.pad(at.eigenvalues.real, [(0, 0), (0, 1)])[np.arange(len(rows)), ranks[rows]]
        others = np.where(kinds[rows] == Kind.FOLD, at.tangent[:, -1], real)
        return np.where(
            kinds[rows] == Kind.CROSSING, at.sign * np.exp(at.size - a.size[rows]), others
        )

    new, shares, good = _zeros(curve, a, b, test)
    critical = np.pad(new.eigenvalues, [(0, 0), (0, 1)])[np.arange(len(ranks)), ranks]
    # Two real eigenvalues that pass zero together, as a symmetry makes them, mark a crossing.
    scale = np.maximum(
        *(
            abs(np.pad(end.eigenvalues, [(0, 0), (0, 1)])[np.arange(len(ranks)), ranks])
            for end in (a, b)
        )
    )
    kinds = np.where(
        (kinds == Kind.HOPF) & (abs(critical.imag) < 0.01 * scale), np.array(Kind.CROSSING), kinds
    )
    singular = (kinds == Kind.CROSSING)[:, None]
    tangents = a.tangent + shares[:, None] * (b.tangent - a.tangent)
    new = new._replace(tangent=np.where(singular, tangents, new.tangent))
    path = _inserted(path, steps[good], shares[good], new.only(good))
    return path, {kind: new.place[good & (kinds == kind)] for kind in Kind}
