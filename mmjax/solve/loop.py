"""The front door's loop, with the callback, progress bar and checkpoint."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mmjax.algorithms.prospector.form import Form
from mmjax.drivers import checkpoint
from mmjax.drivers.solver import Position, Solver
from mmjax.drivers.stepping import DONE
from mmjax.solve import message as reporting
from mmjax.solve.finiteness import NeverFinite, Watch
from mmjax.solve.request import Request
from mmjax.solve.result import Result
from mmjax.solve.saving import Samples, Saver
from mmjax.statement.calling import Caller
from mmjax.statement.functions import Points, Row
from mmjax.statement.outputs import Problem
from mmjax.statement.readers import vector_of

FUSED_FROM = 10_000_000
"""The budget that repays compiling solver and objective together, which saves about 1.5 µs an
evaluation and takes tens of seconds for each new function."""
INTERRUPTED = "Interrupted: these are the optima so far."
NEVER_FINITE = "Stopped early."
_CHUNK_SECONDS = 0.2
_CALLBACKS = 100


Settles = Callable[[Callable[[], Result]], bool]
"""Whether there is nothing left to find, given a way to get the result so far."""
_SETTLED = "Stopped early, as the proof was quick."


class _Stopped(Exception):
    """The callback or a proof has ended the search, for the reason given."""


def fuses(request: Request, solver: Solver, function: Caller) -> bool:
    """Decided by the request alone, never by the clock, so that a seed gives one result."""
    return (
        request.max_evals >= FUSED_FROM
        and getattr(request.method, "patience", None) is None
        and function.compiled is not None
        and function.compiled.x64
        and function.compiled.on_cpu
        and solver.form == Form()
        and request.axes.plain
    )


class Loop:
    """Its results are on the real axes of the search. `header` goes into the checkpoint."""

    def __init__(
        self,
        request: Request,
        solver: Solver,
        position: Position,
        problem: Problem,
        function: Caller,
        callback: Callable[[Result], Any] | None,
        path: Path | None,
        header: dict[str, Any],
        watch: Watch | None,
    ) -> None:
        self._request, self._solver, self._position = request, solver, position
        self._problem, self._function, self._watch = problem, function, watch
        self._callback, self._path, self.header = callback, path, header
        self._call_at, self._samples = self._next_mark(), Samples(header.get("samples", ()))
        self.saver = Saver(path, self._write) if path else None
        self._compiled = False  # when it made this search, though it may be refuted since
        self.had_ended = position.phase == DONE
        self.stopped = ""
        """Why the search ended early, if it did."""

    def run(self, show: Callable[[int], None], settles: Settles | None = None) -> Result:
        """To the end or to a stop. The last save is left to the caller, who may add to `header`."""
        if self.had_ended:
            return self._result("")
        if self.saver:
            self.saver.save()  # a path that cannot be written should fail before anything is paid
        fused = fuses(self._request, self._solver, self._function) and not self._position.pending
        try:
            if fused:
                self._in_chunks(show)
            else:
                self._in_batches(show, settles)
        except _Stopped as stop:
            self.stopped = str(stop)
        except KeyboardInterrupt:
            self.stopped = INTERRUPTED
        except NeverFinite:
            self.stopped = NEVER_FINITE
        except BaseException as error:
            try:
                if self.saver:
                    self.saver.save()
            except OSError as failure:
                error.add_note(f"The checkpoint could not be written: {failure}")
            raise
        return self._result(self.stopped)

    def _in_chunks(self, show: Callable[[int], None]) -> None:
        """Of about a fifth of a second, so that Ctrl-C is heard."""
        compiled = self._function.compiled
        assert compiled is not None
        trials = self._request.axes.trial_points(3)
        self._sample(trials, list(compiled(trials)))
        play, stride = self._solver.fused(compiled.traced), 1
        while self._position.phase != DONE:
            started, before = time.monotonic(), self._position.spent
            self._position = play(self._position, min(before + stride, self._call_at))
            speed = (self._position.spent - before) / max(time.monotonic() - started, 1e-4)
            stride = int(speed * _CHUNK_SECONDS) + 1
            self._pause(show)

    def _in_batches(self, show: Callable[[int], None], settles: Settles | None) -> None:
        self._position = self._solver.ready(self._position)
        while pending := self._position.pending:
            before = self._position
            between_waves = self.header.get("wave_ended") and before.spent == before.accepted
            if settles and between_waves and settles(lambda: self._result(_SETTLED)):
                raise _Stopped(_SETTLED)
            sloped, valued = map(self._request.axes.to_user, self._solver.asked(self._position))
            self._collect(pending.slopes, self._problem.slopes(sloped[len(pending.slopes) :]))
            points = valued[len(pending.values) :]
            rows = self._function(points)
            if self._watch and self._watch.suspects:
                rows = self._watch.over(rows)
            self._collect(pending.values, self._problem.outputs(points, rows))
            if self.saver:
                self._sample(valued, pending.values)
            self._position = after = self._solver.advance(self._position)
            if settles:  # it is saved, so that a search that is resumed stops where this one does
                place = after.stage, after.repeats
                self.header["wave_ended"] = bool(place <= (before.stage, before.repeats))
            self._pause(show)

    def _collect(self, known: list[Any], rows: Iterator[Row]) -> None:
        if self.saver is None:
            known.extend(rows)  # which keeps the rows that came before an exception
            return
        for row in rows:
            known.append(row)
            if self.saver.due:
                self.saver.try_saving()

    def _sample(self, points: Points, outputs: list[Row]) -> None:
        if outputs:
            rows = np.reshape(outputs, (len(outputs), -1))[:, : self._problem.size]
            self._samples.note(points, rows, self._problem.values(rows))

    def _result(self, stopped: str) -> Result:
        position, function = self._position, self._function
        if position.spent > position.accepted:
            position = self._solver.advance(position)
        self._compiled = function.compiled is not None
        return reporting.result(
            self._request, self._solver, position, stopped, self._compiled, function.reason
        )

    def _next_mark(self) -> int:
        """The callback goes by evaluations, never by the clock, so that it stops runs alike."""
        if self._callback is None:
            return self._request.max_evals + 1
        stride = max(self._request.max_evals // _CALLBACKS, 1)
        return (self._position.accepted // stride + 1) * stride

    def _pause(self, show: Callable[[int], None]) -> None:
        show(spent := self._position.spent)
        if self.saver and self.saver.due:
            self.saver.try_saving()
        if self._callback and spent >= self._call_at:
            self._call_at, result = self._next_mark(), self._result("Running.")
            try:
                stop = self._callback(result)
            except StopIteration:
                stop = True
            # Not any true value: `lambda r: log.write(...)` returns a count.
            if getattr(stop, "dtype", type(stop)) == np.dtype(bool) and np.all(stop):
                raise _Stopped("Stopped by the callback.")

    def _write(self) -> None:
        assert self._path is not None
        function, position = self._function, self._position
        if position.pending and position.pending.values:
            points = self._request.axes.to_user(self._solver.asked(position)[1])
            self._sample(points, position.pending.values)
        vector = vector_of(function.plain.read)
        now: dict[str, Any] = {
            "jit": None if function.undecided else self._compiled or bool(function.compiled),
            "reason": function.reason,
            "layout": vector and vector.layout(),
            "samples": self._samples.kept,
        }
        checkpoint.write(self._path, self._solver, position, **self.header | now)
