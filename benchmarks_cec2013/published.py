"""Peak ratios and success rates as the papers print them, and the competitions' best entries."""

import csv
import functools
from importlib import resources

import mmjax
from mmjax.algorithms import spelling
from mmjax.bench import Key
from mmjax.bench.scores import Quotes

RECORD = "RS-CMSA-ESII (CEC 2020)"
_STRONGEST = mmjax.MOMMOP, mmjax.NMMSO, mmjax.RSCMSA

_ABLATIONS = {
    ("distribution", "gaussian"): "Gaussian only",
    ("distribution", "cauchy"): "Cauchy only",
    ("strategy", "lbest"): "lbest only",
    ("strategy", "rand"): "rand only",
} | {("niche_size", (m, m)): f"niche size {m}" for m in (2, 4, 5, 6, 8, 10)}


@functools.cache
def _rows() -> list[dict[str, str]]:
    text = (resources.files("benchmarks_cec2013") / "data" / "published.csv").read_text("utf-8")
    return list(csv.DictReader(text.splitlines()))


@functools.cache
def peak_ratios() -> dict[tuple[str, int, float], float]:
    """By published name, problem and accuracy."""
    return {
        (row["algorithm"], int(row["problem"]), float(row["accuracy"])): float(row["peak_ratio"])
        for row in _rows()
    }


def quotes(accuracy: float) -> Quotes:
    """The peak ratios and success rates of the strongest rivals, and of those that we lack."""
    ours = {spelling(cls) for cls in mmjax.ALGORITHMS.values() if cls not in _STRONGEST}
    rivals: dict[str, dict[Key, dict[str, float]]] = {}
    for row in _rows():
        if float(row["accuracy"]) == accuracy and row["algorithm"].split(" (")[0] not in ours:
            figures = {
                name: float(row[name]) for name in ("peak_ratio", "success_rate") if row[name]
            }
            rivals.setdefault(row["algorithm"], {})[Key(int(row["problem"]))] = figures
    return rivals


def counterpart(algorithm: type[mmjax.Algorithm], changes: dict[str, object]) -> str | None:
    """The published name of an algorithm with these settings changed, if it has one."""
    name = RECORD if algorithm is mmjax.Prospector else spelling(algorithm)
    if changes and name != RECORD:
        name += f" ({', '.join(_ABLATIONS.get(change, '?') for change in changes.items())})"  # type: ignore[arg-type]
    return name if any(key[0] == name for key in peak_ratios()) else None
