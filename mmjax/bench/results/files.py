"""One run's file, unless a suite has a format of its own: a CSV row per point, then its value."""

import re

import numpy as np

from mmjax.bench.cases import Case, Key, Run, Warn
from mmjax.bench.results.rows import read_rows
from mmjax.bench.results.text import checked_points, decode


class Files:
    """How a suite's runs are named, written and read."""

    pattern = re.compile(
        r"(?P<problem>.+?)(_instance(?P<instance>\d{1,9}))?(_dim(?P<dim>\d{1,9}))?"
        r"_run(?P<run>\d{1,6})\.csv",
        re.IGNORECASE,
    )
    suspect = re.compile(r"run.?\d.*\.csv", re.IGNORECASE)
    """Names that were perhaps meant to match."""

    def name(self, key: Key, run: int) -> str:
        """Runs count from 1."""
        instance = "" if key.instance is None else f"_instance{key.instance:02d}"
        dim = "" if key.dim is None else f"_dim{key.dim}"
        return f"{key.problem}{instance}{dim}_run{run:03d}.csv"

    def write(self, case: Case, run: Run) -> bytes:
        assert run.values is not None
        rows = np.column_stack([run.points, -run.values if case.maximised else run.values])
        return "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist()).encode()

    def read(self, data: bytes, name: str, case: Case, warn: Warn) -> Run:
        """The values in the file are not used: points are judged afresh."""
        rows = read_rows(decode(data), name, case.dim, warn)
        table = np.array(list(rows.values())).reshape(len(rows), case.dim + 1)
        return Run(checked_points(table, case.box, name, list(rows)))
