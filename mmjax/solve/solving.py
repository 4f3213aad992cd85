"""From a checked request and the user's functions to a result."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from mmjax.core import versions
from mmjax.drivers import checkpoint as checkpoints
from mmjax.drivers.files import real_file
from mmjax.drivers.objective import as_args
from mmjax.drivers.progress import progress_bar
from mmjax.solve import proving, saving, uncertainty
from mmjax.solve.finiteness import Watch
from mmjax.solve.loop import INTERRUPTED, NEVER_FINITE, Loop
from mmjax.solve.posing import solver_for
from mmjax.solve.request import EVALS_PER_AXIS, Request
from mmjax.solve.result import Result, presented
from mmjax.statement.calling import Caller
from mmjax.statement.constraints import Constraints
from mmjax.statement.functions import Plain, Raised, block
from mmjax.statement.outputs import Problem, derivative_of
from mmjax.statement.readers import Fit, Reader, Value, Vector, vector_of
from mmjax.statement.workers import Workers

COMPILED_FROM = 200_000
"""The budget that repays starting JAX and compiling plain code, if it was asked for and is sure to
be spent: that takes about as long as 100,000 calls of a cheap function."""
_PATIENT_EVALS = 5_000  # about what a search with patience takes


def _check(fun: Any, callback: Any, jit: Any, jac: Any, pool: Workers) -> None:
    if not callable(fun):
        raise TypeError(f"fun must be a function, not {type(fun).__name__}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {type(callback).__name__}")
    if jit not in (None, True, False):
        raise ValueError(f"jit must be True, False or None, not {jit!r}")
    if not (
        jac is None or jac is False or callable(jac) or (isinstance(jac, str) and jac == "auto")
    ):
        raise ValueError(f'jac must be "auto", a function, or False for differences; not {jac!r}')
    if jit and pool:
        raise ValueError("workers call a function from Python, so they do not go with jit=True")


def _reader(request: Request, jac: Any) -> tuple[Literal["value", "fit", "roots"], Reader]:
    residuals = Vector("the function's residuals", sigma=request.sigma)
    if request.goal == "roots":
        return "roots", residuals
    if request.goal != "least_squares":
        return "value", Value(request.sign)
    if not request.constraints:
        return "fit", Fit(residuals, request.loss, False) if request.loss.robust else residuals
    if callable(jac):
        raise ValueError(
            'with constraints, least_squares takes jac="auto" or False, not a function'
        )
    return "value", Fit(residuals, request.loss, True)


def _caller(request: Request, plain: Plain, jit: bool | None, jac: Any, header: Any) -> Caller:
    """The choice follows the request, never the clock. A search that is resumed keeps its own."""
    budget, vector = request.max_evals, vector_of(plain.read)
    patient = getattr(request.method, "patience", None) is not None
    long = not patient and budget >= max(COMPILED_FROM, EVALS_PER_AXIS * request.box.dim + 1)
    auto, was = isinstance(jac, str), header.get("jit")
    function = Caller(
        plain,
        False if plain.workers or was is False else jit,
        evals=min(budget, _PATIENT_EVALS) if patient else budget,
        repays=long or auto or bool(was),
        sloped=auto or (jac is None and vector is not None),
        reason=header.get("reason", "workers were given" if plain.workers and jit is None else ""),
    )
    if vector and was is False and (jit is False or "layout" not in header):
        with contextlib.suppress(KeyError):  # an older file has the size of the outputs
            vector.adopt(
                *header.get("layout") or [[header["size"]] if vector is plain.read else None]
            )
    elif vector or function.jit or function.repays:
        function.prepare(request.guesses, most=max(budget // 2, 1))
    return function


@dataclasses.dataclass
class _Search:
    """One call of the front door."""

    request: Request
    kind: Literal["value", "fit", "roots"]
    function: Caller
    constraints: Constraints
    jac: Any
    jit: bool | None
    pool: Workers
    callback: Callable[[Result], Any] | None
    path: Any
    progress: bool | None
    prove: bool | int | None

    def run(self, stored: checkpoints.Stored | None) -> Result:
        """If the real functions disagree at the optima, it is made again without compiling."""
        while True:
            loop, problem, watch = self._loop(stored)
            result = self._searched(loop)
            unchanged = loop.had_ended and "errors" in loop.header
            try:
                callers = self.function, *self.constraints.callers
                if sum(caller.refuted_at(result.optima) for caller in callers):
                    if loop.stopped != INTERRUPTED:
                        stored = None
                        continue
                    return self._shown(self._corrected(result, problem))
                empty = result.nfev and not len(result.values)  # a proof may have added roots
                if watch and watch.suspects and empty and loop.stopped != INTERRUPTED:
                    result = dataclasses.replace(result, message=watch.words())
                return self._shown(result, self._errors(result, loop))
            except KeyboardInterrupt:
                return self._shown(result)
            finally:
                if loop.saver and not (unchanged or (loop.had_ended and not self._fits)):
                    loop.saver.try_saving(last=True)

    def _searched(self, loop: Loop) -> Result:
        """With a proof, if one is wanted. A quick one spares the search its patience."""
        request = self.request
        attempt = proving.Attempt(request, self.function, self.constraints, self.prove)
        patient = getattr(request.method, "patience", None) is not None
        with progress_bar("evaluations", request.max_evals, self.progress, delay=2) as show:
            result = loop.run(
                show, attempt.settles if patient and self.prove is not False else None
            )
        if attempt.settled:
            return attempt.settled
        if self.prove is False or loop.stopped not in ("", NEVER_FINITE):
            return result
        return attempt.finished(result, self.progress)

    @property
    def _fits(self) -> bool:
        return self.request.goal == "least_squares"

    def _loop(self, stored: checkpoints.Stored | None) -> tuple[Loop, Problem, Watch | None]:
        request, function, count = self.request, self.function, self.pool.count
        derivative = derivative_of(function, self.jac, self.jit)
        problem = Problem(self.kind, request.axes, self.constraints, function.size, derivative)
        header: dict[str, Any] = {"reserve": 0}
        if stored:
            kept = stored.header.keys() & {"reserve", "samples", "errors", "wave_ended"}
            header |= {name: stored.header[name] for name in kept}
        elif self._fits:
            sloped = derivative is not None or callable(self.jac)
            header["reserve"] = uncertainty.reserve(request.max_evals, request.axes, sloped)
        if self.path:
            header |= {
                "setup": request.setup,
                "statement": saving.statement(request, self.constraints),
            }
        search = dataclasses.replace(request, max_evals=request.max_evals - header["reserve"])
        form = dataclasses.replace(problem.form(count), summed=self._fits and self.kind == "value")
        solver = solver_for(search, form, count)
        calls = 0 if function.compiled else min(function.calls, search.max_evals)
        position = solver.begin(calls)
        if stored:
            checkpoints.check_form(stored, form)
            position = checkpoints.restore(stored, solver, position)
        watch, read = None, function.plain.read
        if isinstance(read, Vector | Fit) and not (stored and header.get("samples", True)):
            watch = Watch(read, request.max_evals, self._fits)
        callback = self.callback and (lambda result: self.callback(self._shown(result)))  # type: ignore[misc]
        parts = search, solver, position, problem, function, callback, self.path, header, watch
        return Loop(*parts), problem, watch

    def _corrected(self, result: Result, problem: Problem) -> Result:
        """After Ctrl-C there is no time for another search, but the values can be true."""
        values = problem.values(block(self.function, result.optima))
        message = f"{result.message} They are those of a compiled form that proved to differ."
        return dataclasses.replace(result, values=self.request.sign * values, message=message)

    def _errors(self, result: Result, loop: Loop) -> uncertainty.Errors | None:
        """Not for a search that may go on, since they spend its budget."""
        if not self._fits or loop.stopped == INTERRUPTED or (loop.stopped and self.path):
            return None
        if "errors" in loop.header:
            covariance, *rest = loop.header["errors"]
            shape = *result.optima.shape, result.optima.shape[1]
            return uncertainty.Errors(np.reshape(covariance, shape), *rest)
        left = self.request.max_evals - result.nfev - result.njev
        parts = self.function, self.jac, self.request.loss, self.constraints, left
        errors = uncertainty.Estimator(*parts).errors(result.optima, result.values)
        if self.path:
            loop.header["errors"] = [errors.covariance.tolist(), *errors[1:]]
        return errors

    def _shown(self, result: Result, errors: uncertainty.Errors | None = None) -> Result:
        request, (count, full) = self.request, result.optima.shape
        if self._fits:
            errors = errors or uncertainty.Errors(np.full((count, full, full), np.nan), [])
            result = dataclasses.replace(
                result,
                nfev=result.nfev + errors.nfev,
                njev=result.njev + errors.njev,
                message=" ".join([result.message, *errors.remarks]),
                covariance=errors.covariance,
                _sigma=request.sigma,
                _loss=request.loss,
            )
        message = " ".join([result.message, *request.remarks])
        return presented(dataclasses.replace(result, message=message), request.axes)


def solve(
    goal: str,
    fun: Callable[..., Any],
    *,
    args: Any,
    jac: Any,
    vectorized: bool,
    jit: bool | None,
    workers: Any,
    callback: Callable[[Result], Any] | None,
    progress: bool | None,
    checkpoint: str | os.PathLike[str] | None,
    prove: Any = False,
    **options: Any,
) -> Result:
    versions.refuse_fork()
    pool, request = Workers(workers), Request.checked(goal, args=as_args(args), **options)
    _check(fun, callback, jit, jac, pool)
    jit = jit if jit is None else bool(jit)
    prove = proving.checked(prove)
    if prove is None and (jit is False or pool):
        prove = False  # the function is then called exactly `nfev` times, and only with numbers
    request.needs_prospector("jac", jac)
    path, stored = None if checkpoint is None else real_file(checkpoint), None
    if path:
        setup, _ = request.setup, request.digests  # before the function can change its arguments
        if path.exists():
            checkpoints.check(stored := checkpoints.read(path), setup)
    kind, read = _reader(request, jac)
    plain = Plain(fun, request.args, request.axes, vectorized, read, pool)
    function = _caller(request, plain, jit, jac, stored.header if stored else {})
    by_jax = function.compiled is not None and (function.sloped or callable(jac))
    constraints = Constraints(request.constraints, request.axes, jit and None, by_jax)
    with contextlib.closing(pool), Raised.unwrapped():
        if stored:
            saving.check(stored, request, constraints, ask=jit is not False)
            samples = saving.Samples(stored.header.get("samples", ()) if jit is not False else ())
            if point := samples.mismatch(functools.partial(block, function)):
                at = np.asarray(request.axes.shown(np.array(point))).tolist()
                saving.refuse(stored, f"another function or other data: the value at {at} differs")
        parts = request, kind, function, constraints, jac, jit, pool, callback, path
        return _Search(*parts, progress, prove).run(stored)
