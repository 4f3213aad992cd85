"""One run's file, in the competition's format: `x1 x2 ... = value @ evaluations ms action`."""

import re

import numpy as np

from mmjax.bench.cases import Case, Key, Run, Warn
from mmjax.bench.results.files import Files
from mmjax.bench.results.text import ResultError, checked_points, decode
from mmjax.core.shapes import Float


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


def _parse(data: bytes, name: str, case: Case, warn: Warn) -> Run:
    table, numbers = _table(decode(data), name, case.dim)
    times, actions = table[:, -2], table[:, -1]
    faults = (
        (times < 0, "the evaluation count is negative"),
        ((actions != 1) & (actions != 0) & (actions != -1), "the action is not 1, 0 or -1"),
    )
    points = checked_points(table, case.box, name, numbers, faults)
    order = np.argsort(times, kind="stable")
    if (late := times > case.max_evals).any():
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
    return Run(points[kept], found_at=times[kept], dropped_at=removed[kept])


class CompetitionFiles(Files):
    pattern = re.compile(r"problem(?P<problem>\d{1,4})run(?P<run>\d{1,6})\.dat", re.IGNORECASE)
    suspect = re.compile(r"problem\d+.?run\d|\.dat$", re.IGNORECASE)

    def name(self, key: Key, run: int) -> str:
        return f"problem{key.problem:03d}run{run:03d}.dat"

    def write(self, case: Case, run: Run) -> bytes:
        """The clock column is 0, so that the same run gives the same bytes."""
        assert run.values is not None and run.found_at is not None
        template = " ".join(["%.17g"] * case.dim) + " = %.17g @ %d 0 1\n"
        rows = np.column_stack([run.points, -run.values, run.found_at])
        return "".join(template % tuple(row) for row in rows.tolist()).encode()

    def read(self, data: bytes, name: str, case: Case, warn: Warn) -> Run:
        """The values in the file are ignored: entries disagree on their meaning."""
        return _parse(data, name, case, warn)
