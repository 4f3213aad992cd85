"""The checkpoint file: a NumPy `.npz` archive of plain arrays with a JSON header.

`docs/formats.md` describes it. The names and shapes of an algorithm's state are part of the format:
a change to one needs a new `VERSION`, and the algorithm a method `migrated`. Only the searches
under way may change freely, with `SEARCHES`.
"""

import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from mmjax.drivers.files import write_atomically
from mmjax.drivers.solver import STRAY, Pending, Position, Solver
from mmjax.drivers.stepping import DONE, GENERATION
from mmjax.problems import Minima, Problem

FORMAT, VERSION = "mmjax-checkpoint", 4
SEARCHES = 4
"""Raise it when Prospector's waves change in a way that the names of their arrays do not show."""
_WAVE = "state.wave."
_ANY_LENGTH = (
    _WAVE, "memo.", "state.line.", "state.cancelling", "state.table.", "state.climbers",
    "state.strides",
)  # fmt: skip
_MAX_BYTES = 2**31
_SETUP_SINCE_1: dict[str, Any] = {"names": None, "log": [], "x0": [], "constraints": []}


class CheckpointError(ValueError):
    """A checkpoint cannot be used. The file is left as it was."""


class Stored(NamedTuple):
    path: Path
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]


def named_arrays(moving: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    leaves, tree = jax.tree.flatten_with_path(moving)
    return {jax.tree_util.keystr(path, simple=True, separator="."): a for path, a in leaves}, tree


def _form(problem: Problem) -> dict[str, Any]:
    counts = {"outputs": problem.outputs, "equalities": problem.equalities}
    return {"kind": problem.name, **counts, "slopes": problem.derivatives}


def write(
    path: Path, solver: Solver, position: Position, setup: dict[str, Any], **extra: Any
) -> None:
    """Save a paused run with the `setup` that made it."""
    arrays = named_arrays(solver.arrays(position))[0]
    if position.pending:
        arrays |= {f"pending.{k}": np.asarray(v) for k, v in position.pending._asdict().items()}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "searches": SEARCHES,
        "setup": setup,
        "form": _form(solver.problem),
        "cursor": position[2:5],
        **extra,
    }
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, buffer.getvalue())


def read(path: Path) -> Stored:
    """A checkpoint's contents. Nothing in the file is executed."""
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > _MAX_BYTES:
                    raise ValueError("it is too large")
                held = {n.removesuffix(".npy"): archive.read(n) for n in archive.namelist()}
            arrays = {name: np.lib.format.read_array(io.BytesIO(a)) for name, a in held.items()}
            header = json.loads(arrays.pop("header").tobytes())
            if header["format"] != FORMAT or not isinstance(header["version"], int):
                raise ValueError("its header is foreign")
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, KeyError, TypeError,
                RuntimeError) as error:  # fmt: skip
            raise CheckpointError(
                f"{path} is not an mmjax checkpoint, or is cut or damaged ({error})"
            ) from None
    if header["version"] > VERSION:
        raise CheckpointError(
            f"{path} has checkpoint format {header['version']}, newer than the {VERSION} that this "
            "mmjax reads: upgrade mmjax"
        )
    cursor = header.get("cursor")
    counts = isinstance(cursor, list) and [type(count) for count in cursor] == [int] * 3
    if not isinstance(header.get("setup"), dict) or not counts:
        raise CheckpointError(f"{path} is damaged: its header is incomplete")
    if header["version"] == 1:
        header["setup"] = _SETUP_SINCE_1 | header["setup"]
    return Stored(path, header, arrays)


def check(stored: Stored, setup: dict[str, Any]) -> None:
    """Refuse a checkpoint that was made with another `setup`."""
    for name, wanted in json.loads(json.dumps(setup)).items():
        found = stored.header["setup"].get(name)
        if name == "settings" and isinstance(found, dict) and stored.header["version"] < VERSION:
            found = wanted | found  # settings have been added since
        if found != wanted:
            raise CheckpointError(
                f"{stored.path} was made with other {name}: {found}, not {wanted}. "
                "Use the same arguments to resume, or another path to start afresh"
            )


def check_problem(stored: Stored, problem: Problem) -> None:
    """Refuse a file of another type of problem, or with other numbers of outputs."""
    found, wanted = stored.header.get("form", _form(Minima())), _form(problem)
    if not isinstance(found, dict) or not found.keys() >= wanted.keys():
        raise CheckpointError(f"{stored.path} is damaged: its header is incomplete")
    if found | wanted != found:
        slopes = found["slopes"] != wanted["slopes"]
        what = "jac" if slopes else "numbers of residuals or constraints"
        raise CheckpointError(f"{stored.path} was made with other {what}: use another path")


def _fits(name: str, array: np.ndarray | None, fresh: np.ndarray) -> bool:
    if array is None or (array.ndim, array.dtype.kind) != (fresh.ndim, fresh.dtype.kind):
        return False
    return array.shape == fresh.shape or name.startswith(_ANY_LENGTH)


def _migrated(
    stored: Stored, solver: Solver, fresh: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The arrays as today's version has them."""
    migrate, version = getattr(solver.algorithm, "migrated", None), stored.header["version"]
    if version == VERSION or not migrate:
        return stored.arrays
    old = {name.removeprefix("state."): array for name, array in stored.arrays.items()}
    try:
        state = {f"state.{name}": a for name, a in migrate(version, old, solver.box).items()}
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise CheckpointError(f"{stored.path} is damaged: {error!r}") from None
    added = {name: array for name, array in fresh.items() if name.startswith("state.")}
    return stored.arrays | added | state


def _pending(stored: Stored) -> Pending | None:
    parts = [stored.arrays.get(f"pending.{name}") for name in ("points", "mask", "values")]
    points, mask, values = parts
    if points is None or mask is None or values is None:
        if any(part is not None for part in parts):
            raise CheckpointError(f"{stored.path} is damaged: its pending batch is incomplete")
        return None
    slopes = stored.arrays.get("pending.slopes", ())
    sloped: Any = stored.arrays.get("pending.sloped")
    if sloped is None:
        # Version 2 did not say. Derivatives came first, so those still due can be asked as values.
        sloped = np.flatnonzero(mask)[len(slopes) - 1] + 1 if len(slopes) else 0
    return Pending(points, mask, list(slopes), list(values), int(sloped))


def restore(stored: Stored, solver: Solver, fresh: Position) -> Position:
    """The paused run, given a `fresh` one from the same setup."""
    (named, tree), header = named_arrays(solver.arrays(fresh)), stored.header
    arrays, cursor, pending = _migrated(stored, solver, named), header["cursor"], _pending(stored)
    wave = {name: array for name, array in named.items() if name.startswith(_WAVE)}
    # NumPy's waves and JAX's have different names.
    same = header.get("searches") == SEARCHES and all(
        name in wave and _fits(name, arrays.get(name), wave[name])
        for name in arrays | wave
        if name.startswith(_WAVE)
    )
    if wave and not same:
        arrays = arrays | wave
        cursor = DONE if cursor[0] == DONE else GENERATION, STRAY if pending else 0, 0
    for name, leaf in named.items():
        if not _fits(name, arrays.get(name), leaf):
            raise CheckpointError(f"{stored.path} is damaged: {name} is missing or misshapen")
    return solver.position(tree.unflatten(arrays[name] for name in named), *cursor, pending)
