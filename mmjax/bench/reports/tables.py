"""Tables for the terminal, Markdown, CSV and LaTeX. Text stays text in each."""

import csv
import enum
import io
import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text


class Format(enum.StrEnum):
    TERMINAL = "terminal"
    MARKDOWN = "markdown"
    CSV = "csv"
    LATEX = "latex"


class Table(NamedTuple):
    """The first column is set left, the others right."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    groups: Sequence[tuple[str, int]] = ()
    """Headings above the header, each with the number of its columns."""
    rules: Sequence[int] = ()
    """The rows that LaTeX draws a line above."""


class Bold(str):
    """A cell whose first word is set in bold, where the format has that."""


_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}", "±": r"$\pm$", "≈": r"$\approx$", "−": "$-$", "²": "$^2$",
}  # fmt: skip
_PLAIN = str.maketrans({"±": "+-", "≈": "=", "−": "-"})  # so that the source is ASCII


def figure(number: float, spec: str) -> str:
    """A number's cell. NaN is left blank."""
    return "" if math.isnan(number) else format(number, spec)


def printable(text: str) -> str:
    """On one line, without the control characters that a file's name may hold."""
    return "".join(c if c.isprintable() else " " for c in text)


def _styled(cell: str, escape: Callable[[str], str], bold: str) -> str:
    first, space, rest = cell.partition(" ")
    return (
        bold.format(escape(first)) + escape(space + rest)
        if isinstance(cell, Bold)
        else escape(cell)
    )


def _terminal(table: Table) -> str:
    grid = RichTable(box=None, pad_edge=False)
    for index, name in enumerate(table.header):
        grid.add_column(Text(name), justify="right" if index else "left")
    for row in table.rows:
        grid.add_row(*map(Text, row))
    # Wide enough never to cut a number short.
    console = Console(file=(buffer := io.StringIO()), width=10_000, color_system=None)
    console.print(grid)
    return "\n".join([table.title, *map(str.rstrip, buffer.getvalue().splitlines()), *table.notes])


def _markdown(table: Table) -> str:
    def escape(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", text)

    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(_styled(cell, escape, "**{}**") for cell in cells) + " |"

    rule = line(["---", *["---:"] * (len(table.header) - 1)])
    grid = "\n".join([line(table.header), rule, *map(line, table.rows)])
    return "\n\n".join(filter(None, [escape(table.title), grid, *map(escape, table.notes)]))


def _csv(table: Table) -> str:
    def escape(text: str) -> str:
        """A spreadsheet would run a name that starts like a formula."""
        formula = re.match(r"\s*[=+@-]", text) and not re.fullmatch(
            r"[-+]?[\d.]+(e[-+]?\d+)?", text
        )
        return "'" + text if formula else text

    buffer = io.StringIO()
    rows = (map(escape, row) for row in (table.header, *table.rows))
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue().rstrip("\n")


def _latex(table: Table) -> str:
    def escape(text: str) -> str:
        return "".join(_LATEX.get(c, c) for c in text)

    def line(cells: Sequence[str]) -> str:
        return " & ".join(_styled(cell, escape, r"\textbf{{{}}}") for cell in cells) + r" \\"

    groups = [
        rf"\multicolumn{{{span}}}{{c}}{{{escape(printable(name))}}}" for name, span in table.groups
    ]
    lines = [f"% {text}".translate(_PLAIN) for text in (table.title, *table.notes)]
    lines += [r"\begin{tabular}{l" + "r" * (len(table.header) - 1) + "}", r"\hline"]
    lines += [*[" & ".join(groups) + r" \\"] * bool(groups), line(table.header)]
    for index, row in enumerate(table.rows):
        lines += [r"\hline"] * (not index or index in table.rules) + [line(row)]
    return "\n".join([*lines, r"\hline", r"\end{tabular}"])


def render(table: Table, style: Format = Format.TERMINAL) -> str:
    """The table as text. CSV has no place for the title and the notes."""
    header = table.header
    if table.groups and style != Format.LATEX:
        above = [name for name, span in table.groups for _ in range(span)]
        header = [" ".join(pair).strip() for pair in zip(above, header, strict=True)]
    head, *rows = [[type(c)(printable(c)) for c in row] for row in (header, *table.rows)]
    title, *notes = map(printable, [table.title, *table.notes])
    write = {"terminal": _terminal, "markdown": _markdown, "csv": _csv, "latex": _latex}[style]
    return write(table._replace(title=title, header=head, rows=rows, notes=notes))
