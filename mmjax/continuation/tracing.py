"""Pseudo-arclength continuation of many seeds at once (Keller, "Numerical solution of bifurcation
and nonlinear eigenvalue problems").

Each seed has two ports, one for each direction. A lane sets out from every port, and ends at a
face, at a break, or at another port. So the lanes link the seeds into whole branches.
"""

import enum
from typing import NamedTuple

import numpy as np

from mmjax.continuation.curve import Curve, Flags, Places, Points, between, joined
from mmjax.core.backends import dot, norm
from mmjax.core.shapes import Float, Int

LONGEST, SHORTEST = 0.04, 1e-9
_ALONG_PARAMETER = 0.02
_TURN = 0.3  # radians in one step, at most; half of that is aimed at
ACROSS = 1e-4
"""The longest step over a crossing. Branches that only come near are told apart down to this."""
_TOWARDS_FACE, _AT_FACE = 0.9, 1e-6
_CONE = 0.3  # a seed that is this near to straight ahead may be on the same branch


class End(enum.Enum):
    FACE = enum.auto()
    BREAK = enum.auto()
    """A kink, a pole, or the edge of the function's domain."""
    OPEN = enum.auto()
    """The work was stopped."""


class Path(NamedTuple):
    """A branch. A closed one has its first point again as its last, and no `ends`."""

    points: Points
    ends: tuple[End, ...]

    @property
    def steps(self) -> tuple[Points, Points]:
        return self.points.only(np.s_[:-1]), self.points.only(np.s_[1:])


def on_paths(places: Places, paths: list[Path]) -> Flags:
    """Whether each lies on a step of one, as closely as the cubic follows the curve."""
    found = np.zeros(len(places), bool)
    for a, b in (path.steps for path in paths):
        chords = b.place - a.place
        squares = dot(chords, chords)
        shares = (places @ chords.T - dot(a.place, chords)) / squares
        gaps = dot(places, places)[:, None] - 2 * places @ a.place.T + dot(a.place, a.place)
        row, step = np.nonzero((abs(shares - 0.5) < 0.6) & (gaps < 2 * squares + 1e-13))
        off = between(a.only(step), b.only(step), shares[row, step]) - places[row]
        off -= chords[step] * (dot(off, chords[step]) / squares[step])[:, None]
        found[row[norm(off) < 2e-3 * squares[step] ** 0.5 + 1e-9]] = True
    return found


class Lanes:
    def __init__(self, curve: Curve, seeds: Points) -> None:
        self._curve, self._seeds, count = curve, seeds, len(seeds.place)
        self._here = joined(seeds, seeds.turned().only(np.s_[::-1]))
        self._ports, self._steps = np.arange(2 * count), np.full(2 * count, LONGEST / 4)
        self._laid = [(self._ports, self._here)]
        self._ends: dict[int, End | int] = dict.fromkeys(range(2 * count), End.OPEN)
        """For each port: how its lane ended, or the port that it met."""
        self._arrived: set[int] = set()

    def run(self) -> None:
        while len(self._ports):
            self._advance()

    def _room(self) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, " n"]]:
        """The way to the next face, and the longest step that is safe."""
        box, real, (place, tangent, *_) = self._curve.box, self._curve.real, self._here
        ways = (np.where(tangent > 0, box.high, box.low) - place) / tangent
        ways = np.where(abs(tangent) > 1e-7, ways, np.inf).min(1)
        # Beside zero, a quantity of one sign may do anything on a small scale.
        signed = real.decades & ((box.low >= 0) | (box.high <= 0))
        growth = np.where(signed, (3 * abs(place) + _AT_FACE) / abs(tangent), np.inf).min(1)
        longest = np.minimum(
            LONGEST * max(box.dim / 4, 1) ** 0.5, _ALONG_PARAMETER / abs(tangent[:, -1])
        )
        return ways, np.minimum.reduce([_TOWARDS_FACE * ways, growth, longest])

    def _ahead(self, steps: np.ndarray) -> tuple[Int[np.ndarray, " n"], Float[np.ndarray, " n"]]:
        """The nearest seed that each lane may pass in its step, and the way to it; or +inf."""
        offsets = self._seeds.place - self._here.place[:, None]
        along = dot(offsets, self._here.tangent[:, None])
        near = (along > SHORTEST) & (along < 1.2 * steps[:, None])
        along = np.where(near & (norm(offsets) < np.hypot(1, _CONE) * along), along, np.inf)
        return along.argmin(1), along.min(1)

    def _advance(self) -> None:
        curve, here, (ways, longest) = self._curve, self._here, self._room()
        if (out := ways < _AT_FACE).any():
            last = curve.box.confine(here.place + ways[:, None] * here.tangent)
            self._lay(out & (ways > 0), here._replace(place=last))
            return self._end(out, End.FACE)
        seed, way = self._ahead(steps := np.minimum(self._steps, longest))
        steps = np.where(way < np.inf, way, steps)
        guesses = here.place + steps[:, None] * here.tangent
        places, good = curve.corrected(guesses, here.tangent, steps)
        good &= norm(places - guesses) < _TURN * steps
        new = Points(*(part.copy() for part in here))
        if good.any():
            found = curve.examined(places[good], here.tangent[good], steps[good])
            for part, own in zip(new, found, strict=True):
                part[good] = own
        turns = np.arccos(np.minimum(dot(new.tangent, here.tangent), 1))
        good &= turns < _TURN
        # A change of orientation is a crossing, or else a jump to another branch.
        flips = good & (new.sign != here.sign) & (steps > ACROSS)
        short = np.maximum(0.8 * steps / (1 + np.exp(new.size - here.size)), 0.99 * ACROSS)
        good &= ~flips
        grown = np.maximum(self._steps * (way < np.inf), steps * np.minimum(2.5, _TURN / 2 / turns))
        self._steps = np.where(good, np.minimum(grown, 1), np.where(flips, short, steps / 3))
        met = (
            good
            & (way < np.inf)
            & (norm(new.place - self._seeds.place[seed]) < 1e-4 * steps + 1e-10)
        )
        self._lay(good & ~met, new)
        self._here = Points(
            *(
                np.where(good.reshape(-1, *[1] * (a.ndim - 1)), a, b)
                for a, b in zip(new, here, strict=True)
            )
        )
        facing = dot(new.tangent, self._seeds.tangent[seed]) > 0
        over = self._linked(met, seed + len(self._seeds.place) * facing)
        broken = ~over & (self._steps < SHORTEST)
        near_face = np.minimum(here.place - curve.box.low, curve.box.high - here.place)
        at_face = (np.where(abs(here.tangent) > 1e-7, near_face, 1) < 10 * _AT_FACE).any(1)
        for port, face in zip(self._ports[broken].tolist(), at_face[broken], strict=True):
            self._ends[port] = End.FACE if face else End.BREAK
        self._keep(~over & ~broken)

    def _linked(self, met: Flags, ports: Int[np.ndarray, " n"]) -> Flags:
        """The lanes that are over: those that have arrived, and those that set out from there."""
        for own, other in zip(self._ports[met].tolist(), ports[met].tolist(), strict=True):
            if isinstance(self._ends[own], int):
                continue
            if isinstance(self._ends[other], int) or other == own:
                self._ends[own] = End.BREAK
            else:
                self._ends[own], self._ends[other] = other, own
                self._arrived.add(own)
        return np.array([self._ends[port] is not End.OPEN for port in self._ports.tolist()])

    def _lay(self, rows: Flags, points: Points) -> None:
        self._laid.append((self._ports[rows], points.only(rows)))

    def _end(self, rows: Flags, end: End) -> None:
        self._ends.update(dict.fromkeys(self._ports[rows].tolist(), end))
        self._keep(~rows)

    def _keep(self, rows: Flags) -> None:
        self._ports, self._steps, self._here = (
            self._ports[rows],
            self._steps[rows],
            self._here.only(rows),
        )

    def paths(self) -> list[Path]:
        """As far as they have been traced."""
        count, ports = len(self._seeds.place), np.concatenate([own for own, _ in self._laid])
        laid, left, paths = joined(*(points for _, points in self._laid)), set(range(count)), []

        def onward(port: int) -> tuple[Points, End | None]:
            """From that port's seed on. None if it comes back there."""
            parts, first = [], port
            while isinstance(other := self._ends[port], int):
                parts.append(laid.only(ports == port))
                if port not in self._arrived:
                    parts[-1] = joined(
                        parts[-1].only(np.s_[:1]),
                        laid.only(ports == other).only(np.s_[1:]).turned(),
                    )
                left.discard(other % count)
                if (port := (other + count) % (2 * count)) == first:
                    return joined(*parts, laid.only([first])), None
            return joined(*parts, laid.only(ports == port)), other

        while left:
            points, end = onward(seed := left.pop())
            if end is None:
                paths.append(Path(points, ()))
                continue
            before, start = onward(seed + count)
            paths.append(Path(joined(before.turned(), points.only(np.s_[1:])), (start or end, end)))
        return [path for path in paths if np.ptp(path.points.place, axis=0).max() > 100 * SHORTEST]
