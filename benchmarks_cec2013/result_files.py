"""One run's file, in the competition's format: `x1 x2 ... = value @ evaluations ms action`."""

import codecs
import re
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from benchmarks_cec2013.problems import Problem
from benchmarks_cec2013.scoring import Reported

NAME = re.compile(r"problem(\d{1,4})run(\d{1,6})\.dat", re.IGNORECASE)
_SLACK = 1e-9  # of the box's width: a face may have been printed with few digits


class ResultError(ValueError):
    """Result files cannot be read, or a result folder cannot be continued."""


def file_name(problem: int, run: int) -> str:
    """Runs count from 1."""
    return f"problem{problem:03d}run{run:03d}.dat"


def format_run(reported: Reported, values: Float[np.ndarray, " m"]) -> bytes:
    """A final set as a file. The clock column is 0, so that the same run gives the same bytes."""
    template = " ".join(["%.17g"] * reported.points.shape[1]) + " = %.17g @ %d 0 1\n"
    rows = np.column_stack([reported.points, values, reported.added])
    return "".join(template % tuple(row) for row in rows.tolist()).encode()


def decode(data: bytes) -> str:
    """Text as editors save it: UTF-8 or UTF-16, with or without a byte-order mark."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    return data.decode("utf-8-sig", "replace")


def _is_header(line: str) -> bool:
    try:
        float(line.split()[0].replace(",", "."))
    except ValueError:
        return not re.match(r"\W*\d", line) and not re.search(r"@\s*\d", line)
    return False


def _table(text: str, name: str, dim: int) -> tuple[Float[np.ndarray, "lines columns"], list[int]]:
    """Each line's coordinates, evaluations and action, and the line numbers."""
    rows: list[list[float]] = []
    numbers: list[int] = []
    width, headed = 0, False
    for number, line in enumerate(text.replace("\x1a", "").splitlines(), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        if not rows and not headed and _is_header(line):
            headed = True
            continue
        left, _, rest = line.partition("=")
        value, _, right = rest.partition("@")
        point, tail = left.split(), right.split()
        width = width or len(tail)
        if not value.strip() or len(tail) not in (2, 3) or len(tail) != width:
            fault = (
                "the line is cut or malformed; expected 'x1 ... = value @ evaluations ms action'"
            )
        elif len(point) != dim:
            fault = f"{len(point)} coordinates, but the problem has {dim}"
        else:
            try:
                rows.append(
                    [*map(float, point), float(tail[0]), float(tail[2]) if width == 3 else 1]
                )
                numbers.append(number)
                continue
            except ValueError as error:
                fault = str(error)
        raise ResultError(f"{name}, line {number}: {fault}")
    if headed and not rows and "=" not in text:
        raise ResultError(f"{name}, line 1: there is text, but no result line")
    return np.array(rows).reshape(len(rows), dim + 2), numbers


def parse_run(data: bytes, name: str, problem: Problem, warn: Callable[[str], None]) -> Reported:
    """Read one run. The values in the file are ignored: entries disagree on their meaning."""
    table, numbers = _table(decode(data), name, problem.dim)
    if not numbers:
        warn(f"{name} is empty: it counts as a run that found nothing")
    points, times, actions = table[:, :-2], table[:, -2], table[:, -1]
    low, high = np.array(problem.bounds).T
    slack = _SLACK * (high - low)
    for faulty, fault in (
        (~np.isfinite(table).all(1), "a number is NaN or infinite"),
        (((points < low - slack) | (points > high + slack)).any(1), "the point is outside the box"),
        (times < 0, "the evaluation count is negative"),
        ((actions != 1) & (actions != 0) & (actions != -1), "the action is not 1, 0 or -1"),
    ):
        if faulty.any():
            raise ResultError(f"{name}, line {numbers[faulty.argmax()]}: {fault}")
    order = np.argsort(times, kind="stable")
    if (late := times > problem.max_evals).any():
        warn(
            f"{name}: left out {late.sum()} line(s) past the budget, "
            f"from line {numbers[late.argmax()]}"
        )
        order = order[~late[order]]
    removed = np.full(len(times), np.inf)
    if (actions != 1).any():
        standing: dict[bytes, list[int]] = {}
        for row in order:
            key = (points[row] + 0.0).tobytes()
            if actions[row] == 0:
                removed[[each for rows in standing.values() for each in rows]] = times[row]
                standing.clear()
            if actions[row] >= 0:
                standing.setdefault(key, []).append(row)
            elif standing.get(key):
                removed[standing[key].pop()] = times[row]
            else:
                warn(f"{name}, line {numbers[row]}: removes a point that is not in the set")
    kept = order[actions[order] >= 0]
    return Reported(np.clip(points[kept], low, high), times[kept], removed[kept])
