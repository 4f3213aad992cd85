"""The search's loop, with the callback, progress bar and checkpoint."""

import dataclasses
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mmjax.core.remark import Note, Remark, Status
from mmjax.core.shapes import Float
from mmjax.drivers import checkpoint
from mmjax.drivers.compiled import CompiledSolver
from mmjax.drivers.stepping import DONE
from mmjax.solve import message, posing, saving, stability, uncertainty
from mmjax.solve.finiteness import NeverFinite, Watch
from mmjax.solve.request import Request
from mmjax.solve.result import Result, noted
from mmjax.solve.seen import Seen
from mmjax.statement.calling import Caller
from mmjax.statement.compiled import Compiled
from mmjax.statement.constraints import Constraints
from mmjax.statement.functions import Points, Row, as_rows
from mmjax.statement.outputs import Outputs, derivative_of
from mmjax.statement.readers import Fit, Vector, vector_of

_CHUNK_SECONDS = 0.2
_CALLBACKS = 100
INTERRUPTED = Note(Status.INTERRUPTED, "Interrupted: these are the optima so far.")
_SETTLED = Note(Status.PROVED, "Stopped early, as the proof was quick.")

Settles = Callable[[int, Callable[[], Result]], bool]
"""Whether there is nothing left to find, given what is spent and a way to get the result so far."""


class Call(NamedTuple):
    """A request with the user's functions, and the options that say how to call them."""

    request: Request
    function: Caller
    constraints: Constraints
    jac: Any = None
    jit: bool | None = None
    workers: int = 1
    callback: Callable[[Result], Any] | None = None
    path: Path | None = None


class _Stopped(Exception):
    """The callback or a proof has ended the search, with a note."""


class Loop:
    """Its results are on the real axes of the search. `header` goes into the checkpoint."""

    def __init__(self, call: Call, stored: checkpoint.Stored | None) -> None:
        request, function, constraints, jac, jit, workers, self._callback, self._path = call
        derivative, read = derivative_of(function, jac, jit), function.plain.read
        rooting = request.goal == "roots"
        outputs = Outputs(request.axes, constraints, function.size, derivative, rooting)
        header: dict[str, Any] = {"reserve": 0}
        if stored:
            kept = stored.header.keys() & {"reserve", "samples", "errors", "absolute", "wave_ended"}
            header |= {name: stored.header[name] for name in kept}
        elif request.fits:
            sloped = derivative is not None or callable(jac)
            header["reserve"] = uncertainty.reserve(
                request.max_evals, request.axes.continuous, sloped
            )
        elif rooting:
            header["reserve"] = stability.reserve(request.max_evals, request.axes, bool(derivative))
        if call.path:
            header |= {"setup": request.setup, "statement": saving.statement(request, constraints)}
        search = dataclasses.replace(request, max_evals=request.max_evals - header["reserve"])
        self._fusible = posing.fusible(request, function)
        problem = posing.problem_for(request, outputs)
        solver = posing.solver_for(search, problem, workers, bool(self._fusible))
        position = solver.begin(0 if function.compiled else min(function.calls, search.max_evals))
        if memo := getattr(solver, "memo", None):
            for point, returned in function.prepared:
                own = as_rows(read(returned, function.plain.one, np))
                rows = np.reshape([*outputs.rows(point[None], iter(own))], (1, -1))
                memo.add(request.axes.to_search(point[None]), rows)
        if stored:
            checkpoint.check_problem(stored, solver.problem)
            position = checkpoint.restore(stored, solver, position)
        self._request, self._solver, self._position = search, solver, position
        self.derivative = derivative
        self._outputs, self._function, self.header, self._watch = outputs, function, header, None
        if isinstance(read, Vector | Fit) and not (stored and header.get("samples", True)):
            self._watch = Watch(read, request.max_evals, request.fits)
        self._call_at, self._samples = self._next_mark(), saving.Samples(header.get("samples", ()))
        self.saver = saving.Saver(call.path, self._write) if call.path else None
        self._compiled = False  # when it made this search, though it may be refuted since
        self.had_ended, self.seen = position.phase == DONE, Seen()
        self.stopped: Note | None = None
        """Why the search ended early, if it did."""

    def run(self, show: Callable[[int], None], settles: Settles | None = None) -> Result:
        """To the end or to a stop. The last save is left to the caller, who may add to `header`."""
        if self.had_ended:
            return self._result(None)
        if self.saver:
            self.saver.save()  # a path that cannot be written should fail before anything is paid
        try:
            if (
                self._fusible
                and isinstance(self._solver, CompiledSolver)
                and not self._position.pending
            ):
                self._in_chunks(show, self._solver, self._fusible)
            else:
                self._in_batches(show, settles)
        except _Stopped as stop:
            self.stopped = stop.args[0]
        except KeyboardInterrupt:
            self.stopped = INTERRUPTED
        except NeverFinite:
            self.stopped = Note(Status.NEVER_FINITE, "Stopped early.")
        except BaseException as error:
            try:
                if self.saver:
                    self.saver.save()
            except OSError as failure:
                error.add_note(f"The checkpoint could not be written: {failure}")
            raise
        result, watch = self._result(self.stopped), self._watch
        if watch and watch.suspects and Remark.NO_VALUE in result.remarks:
            return noted(result, [result._notes[0], Note(Remark.NO_VALUE, watch.words())])
        return result

    def values(self, own: Float[np.ndarray, "n m"]) -> Float[np.ndarray, " n"]:
        """The numbers to minimise, from the function's `own` rows."""
        with np.errstate(all="ignore"):
            return self._solver.problem.value(own)

    def _in_chunks(
        self, show: Callable[[int], None], solver: CompiledSolver, compiled: Compiled
    ) -> None:
        """Of about a fifth of a second, so that Ctrl-C is heard."""
        trials = self._request.axes.trial_points(3)
        self._sample(trials, list(compiled(trials)))
        play, stride = solver.fused(compiled.traced), 1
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
            if settles and between_waves and settles(before.spent, lambda: self._result(_SETTLED)):
                raise _Stopped(_SETTLED)
            sloped, valued = map(self._request.axes.to_user, self._solver.asked(self._position))
            self._collect(pending.slopes, self._outputs.slopes(sloped[len(pending.slopes) :]))
            points = valued[len(pending.values) :]
            rows = self._function(points)
            if not self.seen.full:
                rows = self.seen.over(points, rows)
            if self._watch and self._watch.suspects:
                rows = self._watch.over(rows)
            self._collect(pending.values, self._outputs.rows(points, rows))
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
            rows = np.reshape(outputs, (len(outputs), -1))[:, : self._outputs.size]
            self._samples.note(points, rows, self.values(rows))

    def _result(self, stopped: Note | None) -> Result:
        position, function = self._position, self._function
        if position.spent > position.accepted:
            position = self._solver.advance(position)
        self._compiled = function.compiled is not None
        how = self._compiled, function.reason
        return message.result(self._request, self._solver, position, stopped, *how)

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
            self._call_at = self._next_mark()
            result = self._result(Note(Status.RUNNING, "Running."))
            try:
                stop = self._callback(result)
            except StopIteration:
                stop = True
            # Not any true value: `lambda r: log.write(...)` returns a count.
            if getattr(stop, "dtype", type(stop)) == np.dtype(bool) and np.all(stop):
                raise _Stopped(Note(Status.CALLBACK, "Stopped by the callback."))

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
