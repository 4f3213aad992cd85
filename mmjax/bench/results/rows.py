"""The numbers in a CSV file, as people and their programs save one."""

import csv
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from mmjax.bench.cases import Warn
from mmjax.bench.results.columns import named_columns, names_axes
from mmjax.bench.results.text import ResultError

_MARKS = ";\t,| "
"""What may part cells, the surest first. Where it is no comma, a comma is a decimal one."""
_NO_NUMBER = re.compile(r"#?n/?a\b|#(num!|value!|div/0!|ref!)|(null|none)\b", re.IGNORECASE)
"""What R, spreadsheets and others write for NaN."""
_LIKE_A_NUMBER = re.compile(r"(?!\W*1/\D)\W*\d|.*\(\W*\d+\.\d")
_GROUPED = re.compile(r"[-−+]?\d{1,3}((?P<mark>[,.'\xa0\u202f])\d{3})+(?!(?P=mark))[.,]\d+")
"""Thousands, where the decimal mark leaves no doubt."""
_PROSE = frozenset(["and", "at", "by", "for", "from", "in", "of", "on", "per", "the", "with"])
_MOST_HEADERS = 3


class _Line(NamedTuple):
    number: int
    mark: str
    cells: list[str]
    commented: bool = False


def _number(cell: str) -> float | None:
    if grouped := _GROUPED.fullmatch(cell):
        cell = cell.replace(grouped["mark"], "")
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan if _NO_NUMBER.match(cell) else None


def _count(cells: Iterable[str]) -> int:
    return sum(_number(cell) is not None for cell in cells)


def _is_finite(row: _Line, column: int) -> bool:
    number = _number(row.cells[column]) if column < len(row.cells) else None
    return number is not None and math.isfinite(number)


def _cells(text: str, mark: str, more: Iterable[str] = ()) -> list[str]:
    """A quoted cell may go on in `more` lines."""
    text = " ".join(text.split()) if mark == " " else text
    lines = itertools.chain([text], more)
    cells = next(csv.reader(lines, delimiter=mark, skipinitialspace=True), [])
    cells = [cell.strip().strip(",") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _mark(text: str, dim: int) -> str:
    """The mark that parts a line into a point, or else into most cells. A note may hold others."""
    marks = [mark for mark in _MARKS if mark in text.strip()] or [" "]
    for mark in marks:
        if _count(_cells(text, mark)) > dim:
            return mark
    return next((mark for mark in marks[:-1] if len(_cells(text, mark)) > dim), marks[0])


def _lines(text: str, name: str, dim: int) -> Iterator[_Line]:
    """The lines that are not blank."""
    numbered = enumerate(text.replace("\x1a", "").splitlines(), 1)

    def rest_of_cell(mark: str) -> Iterator[str]:
        for _, line in numbered:
            if _count(_cells(line, mark)) > dim:
                break
            yield line
        raise csv.Error("a quote is not closed")

    for number, line in numbered:
        bare = line.strip()
        if not bare or re.fullmatch(r'(?i)"?sep=.?"?|```\w*', bare):
            continue
        commented = bare[0] in "#%" and not _NO_NUMBER.match(bare)
        line = bare.lstrip("#% ") if commented else line
        try:
            mark = _mark(line, dim)
            cells = _cells(line, mark, () if commented else rest_of_cell(mark))
        except csv.Error as error:
            raise ResultError(f"{name}, line {number}: {error}") from None
        if cells:
            yield _Line(number, mark, cells, commented)


def _numbered(dim: int) -> list[str]:
    return [str(column) for column in range(dim + 1)]


def _is_header(line: _Line, dim: int) -> bool:
    """Names or units, or the column numbers that pandas writes in their place."""
    if line.cells[-dim - 1 :] == _numbered(dim) and not _count(line.cells[: -dim - 1]):
        return True
    return _count(filter(None, line.cells)) < sum(map(bool, line.cells)) and not any(
        map(_LIKE_A_NUMBER.match, line.cells)
    )


def _first_point(lines: Sequence[_Line], dim: int) -> int:
    """Where the first line is that has the numbers of a point. Only a header allows many words."""
    widths = dict.fromkeys(_MARKS, 0)
    for at, line in enumerate(lines):
        count, width, headed = _count(line.cells), len(line.cells), widths[line.mark]
        allowed = max(2 * count - 1, headed if line.mark != " " else 0)
        # Below a header, `0,1,2` is a point.
        if _is_header(line, dim) and not (headed > dim and count == width):
            widths[line.mark] = max(headed, width)
        elif not line.commented and count > dim and width <= allowed:
            return at
    return len(lines)


def _start(lines: Sequence[_Line], dim: int) -> int:
    """Where the rows start, below any titles and headers. A damaged row must not pass for one."""
    first = _first_point(lines, dim)
    marks = lines[first].mark if first < len(lines) else _MARKS.strip()
    above = {at: line for at, line in enumerate(lines[:first]) if not line.commented}
    alike = {at: line for at, line in above.items() if line.mark in marks}
    headers = [at for at, line in alike.items() if _is_header(line, dim) and len(line.cells) > dim]
    for at, line in above.items():
        count, width = _count(line.cells), len(line.cells)
        like_a_row = headers or width > dim or count >= dim or _count(line.cells[:1])
        below = at in alike and at > max(headers, default=-1)
        if not _is_header(line, dim) and (count == width or (below and like_a_row)):
            return at
    return first


def _names_columns(line: _Line, row: _Line, dim: int) -> bool:
    """Whether a line may be the header of `row`. Words between spaces are more often a title."""
    alike, fits = line.mark == row.mark and not line.commented, len(line.cells) == len(row.cells)
    if line.mark != " ":
        return _is_header(line, dim) and (alike or fits)
    prose = not alike or _PROSE.intersection(map(str.lower, line.cells))
    return _is_header(line, dim) and fits and (not prose or names_axes(line.cells, dim))


def _layout(above: Sequence[_Line], rows: Sequence[_Line], dim: int) -> tuple[list[int], int]:
    """The columns of the coordinates and the value, and how many cells a row may have."""
    headers = [line.cells for line in above if _names_columns(line, rows[0], dim)]
    width = max(map(len, headers), default=0)
    if width <= dim:
        return list(range(dim + 1)), dim + 1
    numeric = {at for at in range(width) if any(_is_finite(row, at) for row in rows)}
    padded = [cells + [""] * (width - len(cells)) for cells in headers if len(cells) >= dim]
    columns = named_columns(padded, dim, numeric)
    return (columns, width) if columns else (list(range(dim + 1)), dim + 1)


def read_rows(text: str, name: str, dim: int, warn: Warn) -> dict[int, list[float]]:
    """The coordinates and the value in each line that holds a point, by line number."""
    lines = list(_lines(text, name, dim))
    start = _start(lines, dim)
    above, rows = lines[:start], [line for line in lines[start:] if not line.commented]
    for line in above:
        if line.cells == _numbered(dim) and not line.commented:
            warn(
                f"{name}, line {line.number}: {','.join(line.cells)} is taken for pandas' header, "
                "and left out; if it is a point, write its 0 as 0.0"
            )
    if not rows:
        words = [line for line in above if not line.commented]
        if words and not 0 < sum(len(line.cells) > dim for line in words) <= _MOST_HEADERS:
            raise ResultError(f"{name}, line {words[0].number}: there is text, but no result line")
        return {}
    columns, width = _layout(above, rows, dim)
    table = {}
    for number, _, cells, _ in rows:
        if not max(columns) < len(cells) <= width:
            fault = f"{len(cells)} columns, but the problem has {dim} coordinates and a value"
            if width > dim + 1:
                fault = f"{len(cells)} columns, but the header has {width}"
            elif len(cells) > width:
                names = "x1" if dim == 1 else f"x1 to x{dim}"
                fault += f"; if they are among these, name them {names} and value in a header"
            raise ResultError(f"{name}, line {number}: {fault}")
        numbers = [_number(cells[at]) for at in columns]
        if None in numbers:
            cell = cells[columns[numbers.index(None)]]
            raise ResultError(f"{name}, line {number}: {cell[:40]!r} is not a number")
        table[number] = [each for each in numbers if each is not None]
    return table
