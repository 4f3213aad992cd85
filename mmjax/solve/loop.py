"""The front door's loop, with the callback, progress bar and checkpoint."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mmjax.algorithms.prospector.form import Form
from mmjax.drivers import checkpoint
from mmjax.drivers.solver import Position, Solver
from mmjax.drivers.stepping import DONE
from mmjax.solve import reporting
from mmjax.solve.request import Request
from mmjax.solve.result import Result
from mmjax.statement.functions import Compiled, Function, Raised
from mmjax.statement.problem import Problem

FUSED_FROM = 10_000_000
"""The budget that repays compiling solver and objective together, which saves about 1.5 µs an
evaluation and takes tens of seconds for each new function."""
_CHUNK_SECONDS = 0.2
_CALLBACKS = 100


class _Stopped(Exception):
    """The callback asked for the end."""


def fuses(request: Request, solver: Solver, function: Function) -> bool:
    """Decided by the request alone, never by the clock, so that a seed gives one result."""
    return (
        request.max_evals >= FUSED_FROM
        and getattr(request.method, "patience", None) is None
        and isinstance(function, Compiled)
        and function.x64
        and function.on_cpu
        and solver.form == Form()
        and request.axes.plain
    )


class Loop:
    def __init__(
        self,
        request: Request,
        solver: Solver,
        position: Position,
        problem: Problem,
        function: Function,
        callback: Callable[[Result], Any] | None,
        path: Path | None,
    ) -> None:
        self._request, self._solver, self._position = request, solver, position
        self._problem, self._function = problem, function
        self._callback, self._path = callback, path
        self._save_at, self._save_seconds, self._call_at = 0.0, 0.0, self._next_mark()

    def run(self, show: Callable[[int], None]) -> Result:
        if self._position.phase == DONE:
            return self._result("")
        self._save()  # a path that cannot be written should fail before anything is paid for
        fused = fuses(self._request, self._solver, self._function) and not self._position.pending
        try:
            (self._in_chunks if fused else self._in_batches)(show)
        except _Stopped:
            stopped = "Stopped by the callback."
        except KeyboardInterrupt:
            stopped = "Interrupted: these are the optima so far."
        except BaseException as caught:
            error = caught.args[0] if isinstance(caught, Raised) else caught
            try:
                self._save()
            except OSError as failure:
                error.add_note(f"The checkpoint could not be written: {failure}")
            if error is caught:
                raise
            raise error from None
        else:
            stopped = ""
        self._save()
        return self._result(stopped)

    def _in_chunks(self, show: Callable[[int], None]) -> None:
        """Of about a fifth of a second, so that Ctrl-C is heard."""
        assert isinstance(self._function, Compiled)
        play, stride = self._solver.fused(self._function.traced), 1
        while self._position.phase != DONE:
            started, before = time.monotonic(), self._position.spent
            self._position = play(self._position, min(before + stride, self._call_at))
            speed = (self._position.spent - before) / max(time.monotonic() - started, 1e-4)
            stride = int(speed * _CHUNK_SECONDS) + 1
            self._pause(show)

    def _in_batches(self, show: Callable[[int], None]) -> None:
        self._position = self._solver.ready(self._position)
        while pending := self._position.pending:
            sloped, valued = map(self._request.axes.to_user, self._solver.asked(self._position))
            self._collect(pending.slopes, self._problem.slopes(sloped[len(pending.slopes) :]))
            points = valued[len(pending.values) :]
            self._collect(pending.values, self._problem.outputs(points, self._function(points)))
            self._position = self._solver.advance(self._position)
            self._pause(show)

    def _collect(self, known: list[Any], rows: Any) -> None:
        for row in rows:
            known.append(row)
            if self._path and time.monotonic() >= self._save_at:
                self._save()

    def _result(self, stopped: str) -> Result:
        position, function = self._position, self._function
        if position.spent > position.accepted:
            position = self._solver.advance(position)
        jit = isinstance(function, Compiled)
        return reporting.result(
            self._request, self._solver, position, stopped, jit, function.reason
        )

    def _next_mark(self) -> int:
        """The callback goes by evaluations, never by the clock, so that it stops runs alike."""
        if self._callback is None:
            return self._request.max_evals + 1
        stride = max(self._request.max_evals // _CALLBACKS, 1)
        return (self._position.accepted // stride + 1) * stride

    def _pause(self, show: Callable[[int], None]) -> None:
        show(spent := self._position.spent)
        if self._path and time.monotonic() >= self._save_at:
            self._save()
        if self._callback and spent >= self._call_at:
            self._call_at, result = self._next_mark(), self._result("Running.")
            try:
                stop = self._callback(result)
            except StopIteration:
                stop = True
            # Not any true value: `lambda r: log.write(...)` returns a count.
            if getattr(stop, "dtype", type(stop)) == np.dtype(bool) and np.all(stop):
                raise _Stopped

    def _save(self) -> None:
        if self._path:
            started, function = time.monotonic(), self._function
            checkpoint.write(
                self._path, self._solver, self._position, self._request.setup,
                jit=isinstance(function, Compiled), reason=function.reason, size=function.size,
            )  # fmt: skip
            # Saving takes a twentieth of the time. One slow save, as the first is, says little.
            before, self._save_seconds = self._save_seconds, time.monotonic() - started
            self._save_at = started + max(0.25, min(20 * min(before, self._save_seconds), 60))
