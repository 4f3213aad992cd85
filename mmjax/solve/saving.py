"""A search's checkpoint: saving it on the way, and resuming it only for the same problem."""

import contextlib
import functools
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from mmjax.core.shapes import Float
from mmjax.drivers import checkpoint
from mmjax.drivers.digest import full_digest
from mmjax.solve.request import Request
from mmjax.statement.calling import Caller
from mmjax.statement.constraints import Constraints
from mmjax.statement.functions import Points, block

Evaluate = Callable[[Points], Float[np.ndarray, "n m"]]
_FIRST = 2  # points that are kept as samples, besides the best
_SUMS = 64  # numbers that are kept of a long row
_REPEATS = 8  # of a noisy function at one point
_IN_USE: dict[Path | None, object] = {}


def _summary(row: Any) -> Float[np.ndarray, " s"]:
    row = np.nan_to_num(np.ravel(row), posinf=0, neginf=0)
    if len(row) <= _SUMS:
        return row
    weights = 1 + np.arange(len(row)) * 0.618034 % 1  # so that a change of order shows
    return np.bincount(np.arange(len(row)) % _SUMS, weights * row)


class Samples:
    """A few points that a search has evaluated, with what the function gave there."""

    def __init__(self, kept: Any = ()) -> None:
        self.kept: list[tuple[list[float], list[float], float]] = list(kept)
        """The point, its outputs and its value: for the first few, and last for the best."""

    def note(self, points: Points, rows: Float[np.ndarray, "n m"], values: np.ndarray) -> None:
        def sample(at: int) -> tuple[list[float], list[float], float]:
            return points[at].tolist(), _summary(rows[at]).tolist(), float(values[at])

        finite = np.flatnonzero(np.isfinite(values))
        self.kept += map(sample, finite[: max(_FIRST + 1 - len(self.kept), 0)].tolist())
        if len(finite) and values[best := finite[values[finite].argmin()]] < self.kept[-1][2]:
            self.kept[-1] = sample(best)

    def mismatch(self, evaluate: Evaluate) -> list[float] | None:
        """A point at which the function now gives something else, beyond rounding and its noise."""
        sizes = [np.abs(row) for _, row, _ in self.kept[:_FIRST]]
        for point, row, _ in self.kept:
            if not _recurs(evaluate, np.array([point]), np.array(row), np.min(sizes, axis=0)):
                return point
        return None


def _recurs(evaluate: Evaluate, point: Points, then: np.ndarray, size: np.ndarray) -> bool:
    seen: list[np.ndarray] = []
    while len(seen) < _REPEATS:
        seen.append(_summary(row := evaluate(point)))
        if seen[-1].shape != then.shape:
            return False
        # In float32, a matrix product rounds differently in a batch of another length.
        single = np.abs(row).max() < 1e38 and np.array_equal(row, row.astype(np.float32))
        rounding = 1e-5 * (abs(then) + size) if single else 1e-9 * abs(then) + 1e-13 * size
        noise = np.ptp(seen, axis=0)
        if (np.abs(np.array(seen) - then).min(0) <= rounding + 4 * noise).all():
            return True
        if len(seen) == 3 and not noise.any():
            return False
    return False


def statement(request: Request, constraints: Constraints) -> dict[str, Any]:
    """What is checked on resuming, besides the request's `setup`. Older files lack it."""
    samples, axes, loss = Samples(), request.axes, request.loss
    if constraints.size:
        points = axes.trial_points(_FIRST + 1)
        samples.note(points, constraints.values(points), np.zeros(len(points)))
    return {
        "bounds": {"bare": axes.bare, "complex": axes.complex}
        | ({"floats": True} if axes.floats else {}),
        "sigma": None if request.sigma is None else full_digest(request.sigma),
        "loss": [loss.name, loss.scale] if loss.robust else None,
        "args": request.digests[0],
        "objects": request.digests[1],
        "constraints": samples.kept,
    }


@contextlib.contextmanager
def alone(path: Path | None) -> Iterator[None]:
    """A context in which no other thread saves a search to that file."""
    mine = object()
    if path and _IN_USE.setdefault(path, mine) is not mine:
        raise checkpoint.CheckpointError(
            f"{path} is in use by another search: give each its own path"
        )
    try:
        yield
    finally:
        _IN_USE.pop(path, None)


def opened(path: Path, request: Request) -> checkpoint.Stored | None:
    """The search to resume, if there is one."""
    setup, _ = request.setup, request.digests  # before the function can change its arguments
    if not path.exists():
        return None
    checkpoint.check(stored := checkpoint.read(path), setup)
    return stored


def refuse(stored: checkpoint.Stored, other: str) -> NoReturn:
    raise checkpoint.CheckpointError(
        f"{stored.path} was made with {other}. Use the same problem to resume, or another path to "
        "start afresh"
    )


def check(stored: checkpoint.Stored, request: Request, constraints: Constraints, ask: bool) -> None:
    """Refuse another statement. Objects in `args` are read only if we cannot `ask` the function."""
    now = statement(request, constraints)
    before = now | {"bounds": {"bare": False, "complex": False}, "sigma": None, "loss": None}
    found = stored.header.get("statement", before)
    try:
        for name in "bounds", "sigma", "loss", "args", *["objects"] * (not ask):
            if found[name] != now[name]:
                refuse(stored, f"other {'args' if name == 'objects' else name}")
        samples = Samples(found["constraints"])
    except (KeyError, TypeError):
        raise checkpoint.CheckpointError(
            f"{stored.path} is damaged: its header is incomplete"
        ) from None
    if constraints.size and samples.mismatch(constraints.values):
        refuse(stored, "other constraints")


def check_function(stored: checkpoint.Stored, function: Caller) -> None:
    if point := Samples(stored.header.get("samples", ())).mismatch(
        functools.partial(block, function)
    ):
        at = np.asarray(function.plain.axes.shown(np.array(point))).tolist()
        refuse(stored, f"another function or other data: the value at {at} differs")


class Saver:
    """Writes a search to its file as often as that takes a twentieth of the time."""

    def __init__(self, path: Path, write: Callable[[], None]) -> None:
        self._path, self._write = path, write
        self._due, self._seconds, self._warned = 0.0, 0.0, False

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self) -> None:
        started = time.monotonic()
        try:
            self._write()
        finally:
            # One slow save, as the first is, says little.
            before, self._seconds = self._seconds, time.monotonic() - started
            self._due = started + max(0.25, min(20 * min(before, self._seconds), 60))

    def try_saving(self, last: bool = False) -> None:
        """A full disk must not cost the search. It is told of once, and again for the `last`."""
        try:
            self.save()
        except OSError as error:
            if last or not self._warned:
                then = "The result is whole." if last else "The search goes on."
                words = f"The checkpoint {self._path} could not be written ({error}). {then}"
                warnings.warn(words, RuntimeWarning, stacklevel=2)
            self._warned = True
