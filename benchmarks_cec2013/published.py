"""Peak ratios and success rates as the papers print them, and the competitions' best entries."""

import csv
import functools
from importlib import resources

import mmjax
from mmjax.algorithms import spelling

RECORD = "RS-CMSA-ESII (CEC 2020)"

_ABLATIONS = {
    ("distribution", "gaussian"): "Gaussian only",
    ("distribution", "cauchy"): "Cauchy only",
    ("strategy", "lbest"): "lbest only",
    ("strategy", "rand"): "rand only",
} | {("niche_size", (m, m)): f"niche size {m}" for m in (2, 4, 5, 6, 8, 10)}


@functools.cache
def peak_ratios() -> dict[tuple[str, int, float], float]:
    """By published name, problem and accuracy."""
    text = (resources.files("benchmarks_cec2013") / "data" / "published.csv").read_text("utf-8")
    return {
        (row["algorithm"], int(row["problem"]), float(row["accuracy"])): float(row["peak_ratio"])
        for row in csv.DictReader(text.splitlines())
    }


def counterpart(algorithm: type[mmjax.Algorithm], changes: dict[str, object]) -> str | None:
    """The published name of an algorithm with these settings changed, if it has one."""
    name = RECORD if algorithm is mmjax.Prospector else spelling(algorithm)
    if changes and name != RECORD:
        name += f" ({', '.join(_ABLATIONS.get(change, '?') for change in changes.items())})"  # type: ignore[arg-type]
    return name if any(key[0] == name for key in peak_ratios()) else None
