"""What Prospector's state keeps of checkpoints of earlier versions.

The optima, the best point and the scale carry over. The searches that were under way do not.
"""

import numpy as np

from mmjax.core.box import Box
from mmjax.niching.tolerance import CROWD, LOW
from mmjax.problems import Problem

Arrays = dict[str, np.ndarray]
_RENAMED_BY_2 = {
    **{f"pool.entries.{name}": f"pool.{name}" for name in ("found_at", "barrier", "trail.sigma")},
    **{f"terrain.{name}": name for name in ("scale.typical", "scale.epsilon")},
    **dict.fromkeys(("pool.entries.reading", "pool.entries.value"), "pool.values"),
    "pool.entries.point": "pool.points",
    "best": "pool.best",
    "tally.overflowed": "overflowed",
}
_KEPT_BY_3 = "pool.", "best", "record.", "miss.", "terrain.", "tally.", "njev"
_RENAMED_BY_4 = {  # the first beginning that fits a name
    "pool.entries.reading": "archive.known.value",
    "pool.entries.value": "archive.known.rank",
    "pool.entries.settled": "archive.known.solved",
    "pool.entries.trail.": "archive.trail.",
    "pool.entries.": "archive.known.",
    "pool.units": "archive.known.scaled",
    "pool.rank": "archive.place",
    "pool.": "archive.",
    "terrain.": "estimates.",
    "tally.winding": "estimates.winding",
    "ledger.": "credit.",
    "": "",
}
_MOVES_KEPT_BY_4 = [0, 1, 2, 3, 4, 5, 7, 8, 10, 1]  # `scan` begins with the credit of `glide`


def _from_version_1(old: Arrays, tol: float | None, local: bool) -> Arrays:
    values, best = old["pool.values"], float(old["pool.best"])
    spread = float(old["scale.typical"]) - best
    spread = max(spread, 0) if np.isfinite(spread) else 0
    rounding = float(old["scale.epsilon"]) * abs(best)
    gap = max(1e-6 * spread, 16 * rounding) if tol is None else max(tol, 4 * rounding)
    # Version 1 polished only what it reported.
    settled = (values < np.inf) & (local | (values <= best + gap))
    barrier = np.where(settled, old["pool.barrier"], np.inf)
    flat = barrier <= gap
    wear = [old[f"pool.trail.{name}"] for name in ("hops", "shifts", "fits")]
    derived = {
        "pool.entries.settled": settled,
        "pool.entries.hits": (values < np.inf).astype(np.int32),
        "pool.entries.extent": flat.astype(float),
        "pool.entries.trail.wear": np.stack(wear, 1),
        "tally.newest": old["pool.found_at"][settled].max(initial=0),
        "tally.crowded": flat.any() & ((barrier <= LOW * spread).sum() >= CROWD),
    }
    return old | {name: old[source] for name, source in _RENAMED_BY_2.items()} | derived


def _from_version_2(old: Arrays, box: Box, roots: bool) -> Arrays:
    new = {name: np.asarray(array) for name, array in old.items() if name.startswith(_KEPT_BY_3)}
    points, extent = new["pool.entries.point"], new["pool.entries.extent"]
    # Of a root, version 2 kept the distance within which another is the same as its extent.
    error = np.maximum(extent / 5, 1e-9) if roots else 0 * extent + 1e-6
    return new | {
        "pool.units": box.scaled(points),
        "pool.entries.error": error[:, None] * box.width,
        "marks.guessed": old.get("guessed", np.zeros((), np.int32)),
    }


def _from_version_3(old: Arrays, constraints: int) -> Arrays:
    new = {}
    for name, array in old.items():
        was = next(filter(name.startswith, _RENAMED_BY_4))
        kept = array[_MOVES_KEPT_BY_4] if was == "ledger." else array
        new[_RENAMED_BY_4[was] + name.removeprefix(was)] = kept
    new["archive.trail.wear"] = new["archive.trail.wear"][:, 1:]
    new["archive.trail.chance"] = new["archive.known.hits"]
    if constraints:  # one slack served all optima
        new["archive.known.slack"] = np.full((len(new["archive.lead"]), constraints), 1e-8)
    return {name: array for name, array in new.items() if not name.startswith("wave.")}


def migrated(
    version: int, old: Arrays, box: Box, tol: float | None, local: bool, problem: Problem
) -> Arrays:
    """The state's arrays by name, as far as the file has them."""
    old = _from_version_1(old, tol, local) if version == 1 else old
    old = _from_version_2(old, box, problem.name == "roots") if version <= 2 else old
    return _from_version_3(old, problem.constraints)
